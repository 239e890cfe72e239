"""Which of several methods is best, and which of the others cannot be told from it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.paper.comparison import MARGIN, Comparison

LEGEND = (
    "Medians decide, because a few bad runs dominate a mean. Each method is compared with the "
    f'**best** run by run: a "tie" is within {MARGIN - 1:.0%} of it, "?" means that the runs do '
    "not decide, and a method with no mark is worse."
)


class Standing(NamedTuple):
    mark: str  # "best", "tie", "?", or empty if it is shown to be worse
    over_best: Comparison | None  # None for the best itself

    @property
    def ratio(self) -> str | None:
        return None if self.over_best is None else self.over_best.ratio()


def standings(errors: Mapping[str, Float[np.ndarray, "runs"]]) -> dict[str, Standing]:
    """Compare each method with the one whose median error is least. A lone method has no mark."""
    if len(errors) < 2:
        return dict.fromkeys(errors, Standing("", None))
    best = min(errors, key=lambda label: np.median(errors[label]))
    found = {}
    for label, runs in errors.items():
        ratio = Comparison("", label, runs, errors[best])
        mark = {"no": "", "tie": "tie"}.get(ratio.mark(), "?")
        found[label] = Standing("best", None) if label == best else Standing(mark, ratio)
    return found


def or_worst(runs: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Give a failed run the value inf, so that it spoils a mean and ranks last."""
    return np.where(np.isfinite(runs), runs, np.inf)


def median_and_mean(runs: Float[np.ndarray, "runs"], mark: str = "") -> tuple[str, str]:
    """Write the median with its mark, and the mean, as two cells of a table.

    >>> median_and_mean(np.array([1, 2, 9.0]), "best"), median_and_mean(np.array([1, 2, np.inf]))
    (('**2** best', '4'), ('2', '1 failed'))
    """
    median = short(float(np.median(runs)))
    failed = np.isinf(runs).sum()
    marked = f"**{median}** best" if mark == "best" else f"{median} {mark}".strip()
    return marked, f"{failed} failed" if failed else short(runs.mean())


def short(value: float) -> str:
    """Write three significant digits, or a whole number."""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
