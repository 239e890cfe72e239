"""How well a regression does: scores on held-back rows, and a figure."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any  # noqa: TID251  (options are passed on)

import numpy as np
from numpy.typing import ArrayLike

from cgpjax.display import text
from cgpjax.display.warn import quietly
from cgpjax.fitting.fit import fit
from cgpjax.prepare import checks
from cgpjax.regression.model import Model
from cgpjax.scoring import baselines, scores

if TYPE_CHECKING:
    import pandas as pd

_MOST_DRAWN = 2000  # rows
_CURVE_POINTS = 500  # at which the band is drawn along a single input


def held_back_scores(
    X: pd.DataFrame | np.ndarray, Y: pd.DataFrame | np.ndarray, share: float, **options: Any
) -> str:
    """Fit without a random `share` of the rows, and score there beside a linear regression."""
    inputs, outputs = checks.read(X, "X"), checks.read(Y, "Y")
    rows = len(inputs.values)
    held_back = np.random.default_rng(0).permutation(rows) < share * rows
    with quietly():  # the last fit will say it
        model = fit(X[~held_back], Y[~held_back], **options)
    measured = outputs.values[held_back]
    found = scores.score(measured, *model.predict(X[held_back]))
    scaled_X = model.learnt.inputs.apply(inputs.values)
    linear = baselines.least_squares(scaled_X, outputs.values, held_back)
    columns = {
        "output": outputs.names,
        "RMSE": found.rmse,
        "RMSE of a linear fit": scores.rmse(measured, linear),
        "fit %": found.fit.round(1),
        "in 95% band": found.coverage.round(1),
    }
    table = text.table(list(columns), list(zip(*columns.values(), strict=True)))
    return f"Scores on {held_back.sum()} random rows that a first fit did not see:\n\n{table}"


def plot(model: Model, X: ArrayLike, Y: ArrayLike, path: str | os.PathLike[str]) -> None:
    """Draw each output's measurements and band: along the input if there is one, or row by row."""
    from cgpjax.display import drawing  # matplotlib is slow to import

    inputs = checks.read(X, "X", model.input_names).values
    outputs = checks.read(Y, "Y", model.output_names).values
    rows = np.unique(np.linspace(0, len(inputs) - 1, _MOST_DRAWN).astype(int))
    if inputs.shape[1] == 1:
        predicted_at = np.linspace(inputs.min(), inputs.max(), _CURVE_POINTS)
        band_x, measured_x = predicted_at, inputs[rows, 0]
        x_label = drawing.literal(model.input_names[0])
    else:
        predicted_at = inputs[rows]
        band_x, measured_x = rows, rows
        x_label = "Row"
    low, median, high = (model.quantile(predicted_at, level) for level in (0.025, 0.5, 0.975))
    figure, axes = drawing.panels(len(model.output_names), 1, height=2.6, width=9)
    for d, (name, panel) in enumerate(zip(model.output_names, axes[:, 0], strict=True)):
        drawing.band(panel, band_x, low[:, d], median[:, d], high[:, d], 0, "Model, 95% band")
        panel.plot(measured_x, outputs[rows, d], ".", color="black", markersize=3, label="Measured")
        panel.set_xlabel(x_label)
        panel.set_ylabel(drawing.literal(name))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    drawing.save(figure, path)
