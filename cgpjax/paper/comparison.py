"""Paired comparisons of two methods' runs, and a verdict on several of them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.stats import binom

from cgpjax.display import text

MARGIN = 1.05  # a ratio within this factor of 1 is a tie
_TAIL = 0.025  # of the probability, on each side of a 95% interval
TextRow = list[str | float | None]  # a row of `text.table`


class MedianRatio(NamedTuple):
    """A median of ratios, and the ends of its 95% interval."""

    median: float
    low: float
    high: float


class Comparison(NamedTuple):
    """The claim that `first` is below `second`, or that they are within the factor `alike`."""

    row: str
    column: str
    first: Float[np.ndarray, "runs"]
    second: Float[np.ndarray, "runs"]
    alike: float | None = None

    def interval(self) -> MedianRatio:
        """Bound the median ratio by order statistics. Fewer than six runs bound nothing."""
        with np.errstate(all="ignore"):
            ratios = np.sort(np.where(self.first == self.second, 1, self.first / self.second))
        rank = int(binom.ppf(_TAIL, len(ratios), 0.5))
        low, high = (ratios[rank - 1], ratios[-rank]) if rank else (0, np.inf)
        return MedianRatio(float(np.median(ratios)), low, high)

    def mark(self) -> str:
        """Return "yes", "no" or "tie", or "?" where the runs do not decide."""
        _, low, high = self.interval()
        factor = self.alike or MARGIN
        if 1 / factor <= low <= high <= factor:
            return "yes" if self.alike else "tie"
        if high < 1 / factor:
            return "no" if self.alike else "yes"
        return "no" if low > factor else "?"

    def ratio(self) -> str:
        """Return the median and its interval as text."""
        median, low, high = map(_ratio_text, self.interval())
        return f"{median} [{low}, {high}]"

    def __str__(self) -> str:
        mark = self.mark()
        return f"{self.ratio()} " + (f"**{mark}**" if mark in ("yes", "no") else mark)


def _ratio_text(ratio: float) -> str:
    """Keep two significant digits, or three near 1, where they decide a tie."""
    digits = 3 if 0.9 < ratio < 1.2 else 2
    rounded = float(f"{ratio:.{digits}g}")
    return f"{rounded:g}"


class AllOf(NamedTuple):
    """The claim that every one of some comparisons holds."""

    comparisons: list[Comparison]

    def mark(self) -> str:
        marks = {each.mark() for each in self.comparisons}
        return next(mark for mark in ("no", "tie", "?", "yes") if mark in marks)


Marked = Comparison | AllOf


def by_row(comparisons: Sequence[Comparison]) -> list[AllOf]:
    rows = dict.fromkeys(each.row for each in comparisons)
    return [AllOf([each for each in comparisons if each.row == row]) for row in rows]


def verdict(comparisons: Sequence[Marked]) -> str:
    marks = {each.mark() for each in comparisons}
    if "yes" not in marks:
        return "Fails" if marks & {"no", "tie"} else "Not shown"
    if "no" in marks:
        return "Mixed"
    return "Holds" if marks == {"yes"} else "Holds in part"


def tally(comparisons: Sequence[Marked]) -> str:
    counts = Counter(each.mark() for each in comparisons)
    words = {"yes": "for", "no": "against", "tie": "tied", "?": "open"}
    return ", ".join(f"{counts[mark]} {word}" for mark, word in words.items() if counts[mark])


def matrix(comparisons: Sequence[Comparison]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for each in comparisons:
        rows.setdefault(each.row, {})[each.column] = str(each)
    return text.table(*text.grid(rows))
