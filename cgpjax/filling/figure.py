"""A figure of filled stretches and forecasts, with their bands."""

import os
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from cgpjax.display import drawing
from cgpjax.filling.fill import Filled
from cgpjax.times.gaps import runs

_MOST_OUTPUTS, _MOST_STRETCHES = 6, 2
_LEAST_CONTEXT = 12  # rows on each side of a stretch


def plot(filled: Filled, path: str | os.PathLike[str]) -> None:
    """The longest gaps of the outputs with most gaps, beside any forecast."""
    ahead, order = filled.ahead, np.flatnonzero(~filled.times.isna())
    order = order[filled.times[order].argsort(kind="stable")]
    readings, past = filled.readings[order], len(order) - ahead
    missing = np.isnan(readings[:past]).sum(axis=0)
    count = min(len(missing) if ahead or not missing.any() else np.sum(missing > 0), _MOST_OUTPUTS)
    stretches = {}
    for d in sorted(np.argsort(-missing, kind="stable")[:count]):
        starts, lengths = runs(np.isnan(readings[:past, d]))
        longest = sorted(np.argsort(-lengths, kind="stable")[: _MOST_STRETCHES - bool(ahead)])
        stretches[d] = [(starts[i], lengths[i]) for i in longest] or [(0, past)]
        stretches[d] += [(past, ahead)] * bool(ahead)
    figure, axes = drawing.panels(count, max(map(len, stretches.values())), height=2.3, width=6)
    times = filled.times[order]
    band = [filled.model.quantile(times.to_frame(), level) for level in (0.025, 0.975)]
    for panels, (d, spans) in zip(axes, stretches.items(), strict=True):
        panels[0].set_ylabel(drawing.literal(filled.model.output_names[d]))
        for panel, (start, length) in zip(panels, spans, strict=False):
            context = max(length, _LEAST_CONTEXT)
            rows = slice(max(start - context, 0), start + length + context)
            lines = readings, filled.values[order], *band
            draw_stretch(panel, times[rows], *(line[rows, d] for line in lines))
        for unused in panels[len(spans) :]:
            unused.set_visible(False)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    drawing.save(figure, path)


def draw_stretch(
    panel: Any, times: pd.Index, readings: Any, values: Any, low: Any, high: Any
) -> None:
    """The fill reaches to the reading on each side, so that a gap of one row shows."""
    gaps = np.isnan(readings)
    near = gaps | np.append(gaps[1:], False) | np.append(False, gaps[:-1])
    lines = (np.where(near, np.where(gaps, line, readings), np.nan) for line in (low, values, high))
    low, middle, high = lines
    drawing.band(panel, times, low, middle, high, 0, "Filled, 95% band")
    panel.plot(times, readings, ".-", color="black", markersize=3, linewidth=0.6, label="Measured")
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=9)
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    else:
        panel.set_xlabel(drawing.literal(str(times.name)))
