"""The figure of a report. A panel with nothing to show is left out."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cgpjax.display import drawing, text
from cgpjax.scoring.scores import Z95

_ACROSS = 3  # small panels in a row
_LEAST_RESIDUALS = 40  # below which their correlations are all chance


def draw(report: Any, path: str | os.PathLike[str]) -> None:
    small = panels(report)
    rows = [small[first : first + _ACROSS] for first in range(0, len(small), _ACROSS)]
    figure, axes = drawing.panels(len(report.names) + len(rows), 1, height=2.6, width=10)
    for d in range(len(report.names)):
        _free_run(report, d, axes[d, 0])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    for row, whole in zip(rows, axes[len(report.names) :, 0], strict=True):
        places = whole.get_subplotspec().subgridspec(1, len(row)).subplots(squeeze=False)
        whole.remove()
        for panel, place in zip(row, places.flat, strict=True):
            place.spines[["top", "right"]].set_visible(False)
            panel(place)
    drawing.save(figure, path)


def panels(report: Any) -> list[Callable[[Axes], None]]:
    """The small ones, below the free runs."""
    answers = np.flatnonzero(np.abs(report.step_responses.mean).max(axis=(0, 1)) > 0)
    found: list[Any] = [partial(_steps, report, d) for d in answers.tolist()]
    if np.sum(~np.isnan(report.measured), axis=0).max() >= _LEAST_RESIDUALS:
        found += [partial(_autocorrelation, report)] * bool(report.autocorrelation.any())
        found += [partial(_input_correlation, report)] * bool(report.input_correlation.any())
    return found + [partial(_search, report)] * (len(np.unique(report.history.round(2))) > 1)


def _free_run(report: Any, d: int, axes: Axes) -> None:
    rows, moments = (
        report.start + np.arange(len(report.mean)),
        (report.mean[:, d], report.variance[:, d]),
    )
    drawing.gaussian_band(axes, rows, *moments, 0, "Free run, 95% band")
    axes.plot(rows, report.measured[:, d], ".", color="black", markersize=2, label="Measured")
    axes.set(xlabel="Row", ylabel=drawing.literal(report.names[d]))


def _steps(report: Any, d: int, axes: Axes) -> None:
    for k, (name, size, mean, variance) in enumerate(zip(*report.step_responses, strict=True)):
        label, style = f"{drawing.literal(name)} + {text.number(size)}", k % len(drawing.COLOURS)
        drawing.gaussian_band(axes, np.arange(len(mean)), mean[:, d], variance[:, d], style, label)
    title = f"Step response of {drawing.literal(report.names[d])}"
    axes.set(xlabel="Rows after the step", ylabel="Change", title=title)
    axes.legend(frameon=False)


def _autocorrelation(report: Any, axes: Axes) -> None:
    _by_output(report, report.autocorrelation, 1, axes)
    chance = Z95 / np.sqrt(len(report.mean))
    axes.axhspan(-chance, chance, color="0.9")
    axes.set(xlabel="Lag", ylabel="Autocorrelation", title="One-step residuals")


def _input_correlation(report: Any, axes: Axes) -> None:
    _by_output(report, np.abs(report.input_correlation).max(axis=2), 0, axes)
    axes.set(xlabel="Lag", ylabel="Most correlation with u", title="Free-run residuals")


def _by_output(report: Any, values: np.ndarray, first: int, axes: Axes) -> None:
    for d, name in enumerate(report.names):
        look: Any = {
            "color": drawing.COLOURS[d % len(drawing.COLOURS)],
            "label": drawing.literal(name),
        }
        axes.plot(first + np.arange(len(values)), values[:, d], ".-", **look)
    axes.legend(frameon=False)


def _search(report: Any, axes: Axes) -> None:
    axes.plot(1 + np.arange(len(report.history)), report.history, "k.-")
    axes.set(xlabel="Stage", ylabel="Log held-back MSE", title="Search")
