"""How well a regression does: scores on held-back rows, and a figure."""

import os
import warnings
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.display.warn import FitWarning
from cgpjax.fitting.fit import fit
from cgpjax.prepare import checks
from cgpjax.regression.model import Model
from cgpjax.scoring.scores import score

_MOST_DRAWN = 2000  # rows


def held_back_scores(X: Any, Y: Any, share: float, **options: Any) -> str:
    """Fit without a random `share` of the rows, and score there beside a linear regression."""
    inputs, outputs = checks.read(X, "X"), checks.read(Y, "Y")
    held = np.random.default_rng(0).permutation(len(inputs.values)) < share * len(inputs.values)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the last fit will say it
        model = fit(X[~held], Y[~held], **options)
    measured = outputs.values[held]
    ours = score(measured, *model.predict(X[held]))
    design = np.column_stack([model.learnt.inputs.apply(inputs.values), np.ones(len(held))])
    lines = []
    for y in outputs.values.T:
        rows = ~held & ~np.isnan(y)
        lines.append(design[held] @ np.linalg.lstsq(design[rows], y[rows])[0])
    linear = score(measured, np.column_stack(lines), 1)
    columns = outputs.names, ours.rmse, linear.rmse, ours.fit.round(1), ours.coverage.round(1)
    header = ["output", "RMSE", "RMSE of a linear fit", "fit %", "in 95% band"]
    table = text.table(header, list(zip(*columns, strict=True)))
    return f"Scores on {held.sum()} random rows that a first fit did not see:\n\n{table}"


def plot(model: Model, X: Any, Y: Any, path: str | os.PathLike[str]) -> None:
    """Each output's measurements and band: along the input if there is one, or else row by row."""
    from cgpjax.display import drawing

    inputs = checks.read(X, "X", model.input_names).values
    outputs = checks.read(Y, "Y", model.output_names).values
    single = inputs.shape[1] == 1
    rows = np.unique(np.linspace(0, len(inputs) - 1, _MOST_DRAWN).astype(int))
    places = np.linspace(inputs.min(), inputs.max(), 500) if single else inputs[rows]
    low, middle, high = (model.quantile(places, level) for level in (0.025, 0.5, 0.975))
    figure, axes = drawing.panels(len(model.output_names), 1, height=2.6, width=9)
    for d, (name, (panel,)) in enumerate(zip(model.output_names, axes, strict=True)):
        line = low[:, d], middle[:, d], high[:, d]
        drawing.band(panel, places if single else rows, *line, 0, "Model, 95% band")
        along = inputs[rows, 0] if single else rows
        panel.plot(along, outputs[rows, d], ".", color="black", markersize=3, label="Measured")
        panel.set_xlabel(drawing.literal(model.input_names[0]) if single else "Row")
        panel.set_ylabel(drawing.literal(name))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    drawing.save(figure, path)
