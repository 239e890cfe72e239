"""Paired comparisons of two methods' runs, and a verdict on several of them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from cgpjax.display import text

MARGIN = 1.05  # a ratio within this factor of 1 is a tie


class Comparison(NamedTuple):
    """The claim that `first` is below `second`, or that they are within the factor `alike`."""

    row: str
    column: str
    first: np.ndarray
    second: np.ndarray
    alike: float | None = None

    def interval(self) -> tuple[float, float, float]:
        """The median ratio and its 95% interval. Fewer than six runs bound nothing."""
        with np.errstate(all="ignore"):
            ratios = np.sort(np.where(self.first == self.second, 1, self.first / self.second))
        rank = int(binom.ppf(0.025, len(ratios), 0.5))
        low, high = (ratios[rank - 1], ratios[-rank]) if rank else (0, np.inf)
        return float(np.median(ratios)), low, high

    def mark(self) -> str:
        """One of "yes", "no" and "tie", or "?" where the runs do not decide."""
        (_, low, high), factor = self.interval(), self.alike or MARGIN
        below, above, within = high < 1 / factor, low > factor, 1 / factor <= low <= high <= factor
        if self.alike:
            return "yes" if within else "no" if below or above else "?"
        return "yes" if below else "no" if above else "tie" if within else "?"

    def ratio(self) -> str:
        """The median and its interval, as text."""
        median, low, high = (f"{float(f'{x:.{2 + (0.9 < x < 1.2)}g}'):g}" for x in self.interval())
        return f"{median} [{low}, {high}]"

    def __str__(self) -> str:
        mark = self.mark()
        return f"{self.ratio()} " + (f"**{mark}**" if mark in ("yes", "no") else mark)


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
    return "Mixed" if "no" in marks else "Holds" if marks == {"yes"} else "Holds in part"


def tally(comparisons: Sequence[Marked]) -> str:
    counts = Counter(each.mark() for each in comparisons)
    words = {"yes": "for", "no": "against", "tie": "tied", "?": "open"}
    return ", ".join(f"{counts[mark]} {word}" for mark, word in words.items() if counts[mark])


def matrix(comparisons: Sequence[Comparison]) -> str:
    rows: dict[str, dict[str, str]] = {}
    for each in comparisons:
        rows.setdefault(each.row, {})[each.column] = str(each)
    return text.table(*text.grid(rows))
