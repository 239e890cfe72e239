"""Drawing the median and quartiles of many runs, and how their best fitness falls."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Real
from matplotlib.axes import Axes

from cgpjax.display import drawing
from cgpjax.paper.saved import Outcome
from cgpjax.paper.standings import or_worst


def quartiles(
    axes: Axes,
    x: Real[np.ndarray, "points"],
    runs: Float[np.ndarray, "runs points"],
    style: int,
    label: str,
) -> None:
    low, median, high = np.quantile(
        or_worst(runs), [0.25, 0.5, 0.75], axis=0, method="inverted_cdf"
    )
    drawing.band(axes, x, low, median, high, style % len(drawing.COLOURS), label)


def histories(axes: Axes, fitness: str, outcomes: Mapping[str, Outcome]) -> None:
    for style, (label, outcome) in enumerate(outcomes.items()):
        quartiles(axes, outcome["iterations"], outcome["history"], style, label)
    axes.set_ylabel(f"Best {fitness.upper()}: median and quartiles")
    if fitness == "mse":
        axes.set_yscale("log")
    else:
        _skip_the_start(axes, [outcome["history"] for outcome in outcomes.values()])


def _skip_the_start(axes: Axes, histories: list[np.ndarray]) -> None:
    """The first NLLs are so large that they would flatten the rest."""
    later = np.array([history[:, history.shape[1] // 10 :] for history in histories])
    lower_quartiles, upper_quartiles = np.quantile(
        later, [0.25, 0.75], axis=1, method="inverted_cdf"
    )
    low, high = lower_quartiles.min(), upper_quartiles.max()
    if np.isfinite(high) and low < high:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))
