"""A figure of filled stretches and forecasts, with their bands."""

import os

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from cgpjax.display import drawing
from cgpjax.filling.model import FillModel
from cgpjax.filling.table import Filled, in_time_order
from cgpjax.fitting import assess
from cgpjax.times.gaps import runs

_MOST_OUTPUTS, _MOST_STRETCHES = 6, 2
_LEAST_CONTEXT = 12  # rows on each side of a stretch
Line = Float[np.ndarray, "T"]


def plot(filled: Filled, path: str | os.PathLike[str]) -> None:
    """Draw the longest gaps of the outputs with most gaps, beside any forecast.

    With several inputs there are no stretches, so it draws the model row by row.
    """
    chosen = filled.chosen
    if not isinstance(filled.model, FillModel):
        complete, _ = chosen.complete_rows("are not drawn")
        X, Y = chosen.frame(chosen.inputs), chosen.frame(chosen.outputs)
        assess.plot(filled.model, X[complete], Y[complete], path)
        return

    order = in_time_order(filled.rows)
    times, readings, values = filled.rows.times[order], filled.readings[order], filled.values[order]
    low, high = (filled.model.quantile(level).to_numpy() for level in (0.025, 0.975))
    stretches = _choose_stretches(np.isnan(readings), filled.rows.ahead)

    columns = max(map(len, stretches.values()))
    figure, axes = drawing.panels(len(stretches), columns, height=2.3, width=6)
    for panels, (d, own) in zip(axes, stretches.items(), strict=True):
        panels[0].set_ylabel(drawing.literal(filled.model.output_names[d]))
        for panel, rows in zip(panels, own, strict=False):
            lines = readings[rows, d], values[rows, d], low[rows, d], high[rows, d]
            draw_stretch(panel, times[rows], *lines)
        for unused in panels[len(own) :]:
            unused.set_visible(False)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    drawing.save(figure, path)


def draw_stretch(
    panel: Axes, times: pd.Index, readings: Line, values: Line, low: Line, high: Line
) -> None:
    """Draw readings and fill. The fill reaches the reading on each side, so one row's gap shows."""
    gaps = np.isnan(readings)
    beside_gap = np.append(gaps[1:], False) | np.append(False, gaps[:-1])

    def in_gaps(line: Line) -> Line:
        return np.select([gaps, beside_gap], [line, readings], np.nan)

    drawing.band(panel, times, in_gaps(low), in_gaps(values), in_gaps(high), 0, "Filled, 95% band")
    panel.plot(times, readings, ".-", color="black", markersize=3, linewidth=0.6, label="Measured")
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=9)
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        panel.set_xlabel(drawing.literal(str(times.name)))


def _choose_stretches(gaps: Bool[np.ndarray, "T m"], ahead: int) -> dict[int, list[slice]]:
    """Choose the outputs to draw, and for each the rows of its panels."""
    past = len(gaps) - ahead
    counts = gaps[:past].sum(axis=0)
    outputs = np.argsort(-counts, kind="stable")
    if counts.any() and not ahead:
        outputs = outputs[counts[outputs] > 0]
    most_gaps = _MOST_STRETCHES - 1 if ahead else _MOST_STRETCHES
    stretches = {}
    for d in sorted(outputs[:_MOST_OUTPUTS]):
        starts, lengths = runs(gaps[:past, d])
        longest = sorted(np.argsort(-lengths, kind="stable")[:most_gaps])
        stretches[d] = [_with_context(starts[i], lengths[i]) for i in longest]
        if not longest:
            stretches[d].append(_with_context(0, past))
        if ahead:
            stretches[d].append(_with_context(past, ahead))
    return stretches


def _with_context(start: int, length: int) -> slice:
    context = max(length, _LEAST_CONTEXT)
    return slice(max(start - context, 0), start + length + context)
