"""The figure of a report. A panel with nothing to show is left out."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cgpjax.display import drawing
from cgpjax.dynamics.response_panels import response_panels
from cgpjax.dynamics.responses import Responses
from cgpjax.scoring.scores import Z95, band_95

_ACROSS = 3  # small panels in a row
_LEAST_RESIDUALS = 40  # below which their correlations are all chance


class DrawnReport(Protocol):
    """What the figure reads of a `Report`."""

    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def start(self) -> int: ...
    @property
    def history(self) -> Float[np.ndarray, "stages"]: ...
    @property
    def measured(self) -> Float[np.ndarray, "T m"]: ...
    @property
    def mean(self) -> Float[np.ndarray, "T m"]: ...
    @property
    def variance(self) -> Float[np.ndarray, "T m"]: ...
    @property
    def responses(self) -> Responses: ...
    @property
    def is_free_run(self) -> bool: ...
    @property
    def autocorrelation(self) -> Float[np.ndarray, "lags m"]: ...
    @property
    def input_correlation(self) -> Float[np.ndarray, "lags+1 m p"]: ...


def draw(report: DrawnReport) -> Figure:
    """Draw each output's free run across the page, and rows of small panels below them."""
    outputs = len(report.names)
    small = panels(report)
    rows = [small[first : first + _ACROSS] for first in range(0, len(small), _ACROSS)]
    figure, axes = drawing.panels(outputs + len(rows), 1, height=2.6, width=10)
    for d in range(outputs):
        _draw_free_run(report, d, axes[d, 0])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    for row, whole in zip(rows, axes[outputs:, 0], strict=True):
        places = whole.get_subplotspec().subgridspec(1, len(row)).subplots(squeeze=False)
        whole.remove()
        for panel, place in zip(row, places.flat, strict=True):
            place.spines[["top", "right"]].set_visible(False)
            panel(place)
    return figure


def panels(report: DrawnReport) -> list[Callable[[Axes], None]]:
    """Return a function that draws each of the small panels."""
    found = response_panels(report.responses)
    residuals = np.sum(~np.isnan(report.measured), axis=0).max()
    if residuals >= _LEAST_RESIDUALS:
        if report.autocorrelation.any():
            found.append(partial(_draw_autocorrelation, report))
        if report.input_correlation.any():
            found.append(partial(_draw_input_correlation, report))
    if len(np.unique(report.history.round(2))) > 1:
        found.append(partial(_draw_search, report))
    return found


def _draw_free_run(report: DrawnReport, d: int, axes: Axes) -> None:
    rows = report.start + np.arange(len(report.mean))
    mean = report.mean[:, d]
    low, high = band_95(mean, report.variance[:, d])
    label = "Free run" if report.is_free_run else "One step ahead"
    drawing.band(axes, rows, low, mean, high, 0, f"{label}, 95% band")
    axes.plot(rows, report.measured[:, d], ".", color="black", markersize=2, label="Measured")
    axes.set(xlabel="Row", ylabel=drawing.literal(report.names[d]))


def _draw_autocorrelation(report: DrawnReport, axes: Axes) -> None:
    _draw_by_lag(report.names, report.autocorrelation, axes, first_lag=1)
    chance = Z95 / np.sqrt(len(report.mean))
    axes.axhspan(-chance, chance, color="0.9")
    axes.set(xlabel="Lag", ylabel="Autocorrelation", title="One-step residuals")


def _draw_input_correlation(report: DrawnReport, axes: Axes) -> None:
    _draw_by_lag(report.names, np.abs(report.input_correlation).max(axis=2), axes, first_lag=0)
    axes.set(xlabel="Lag", ylabel="Most correlation with u", title="Free-run residuals")


def _draw_by_lag(
    names: tuple[str, ...], values: Float[np.ndarray, "lags m"], axes: Axes, first_lag: int
) -> None:
    lags = first_lag + np.arange(len(values))
    for d, name in enumerate(names):
        colour = drawing.COLOURS[d % len(drawing.COLOURS)]
        axes.plot(lags, values[:, d], ".-", color=colour, label=drawing.literal(name))
    axes.legend(frameon=False)


def _draw_search(report: DrawnReport, axes: Axes) -> None:
    axes.plot(1 + np.arange(len(report.history)), report.history, "k.-")
    axes.set(xlabel="Stage", ylabel="Log held-back MSE", title="Search")
