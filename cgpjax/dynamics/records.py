"""A plant's experiments end to end, and parts of them."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cgpjax.times.gaps import interpolate

START = 10  # rows that are always enough to start a run, unless the user asks for longer lags
Counts = int | Sequence[int] | None
Experiments = Sequence[tuple[np.ndarray, np.ndarray]]


class Record(NamedTuple):
    """In scaled units, with each input already held back by its dead time."""

    u: Any  # (T, p)
    y: Any  # (T, m) with gaps interpolated
    seen: Any  # (T, m) False at a gap
    age: Any  # (T,) rows since the experiment began
    given: Any  # (T,) True on the rows that start an experiment, which are never predicted

    @classmethod
    def of(cls, experiments: Experiments, start: int) -> "Record":
        parts = [(u, interpolate(y), ~np.isnan(y), np.arange(len(y))) for u, y in experiments]
        u, y, seen, age = map(np.concatenate, zip(*parts, strict=True))
        return cls(u, y, seen, age, age < start)

    @property
    def counted(self) -> Any:
        return self.seen & ~self.given[:, None]

    @property
    def first(self) -> Any:
        return self.age == 0

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(np.flatnonzero(self.first), append=len(self.y))

    def part(self, rows: np.ndarray) -> "Record":
        """The marked rows. Each stretch of them becomes an experiment."""
        first = (self.first | ~np.append(False, rows[:-1]))[rows]
        age = np.arange(len(first)) - np.flatnonzero(first)[np.cumsum(first) - 1]
        start = self.age[self.given].max(initial=-1) + 1
        return Record(self.u[rows], self.y[rows], self.seen[rows], age, age < start)

    def excerpt(self, most: int) -> "Record":
        return self.part(stretches(np.ones(len(self.y), bool), most, 4))


def shortest_part(lags: Iterable[Counts]) -> int:
    """Rows that a part of a log needs, to start a run with any given lags and then be of use."""
    given = [np.max(each, initial=0) for each in lags if each is not None]
    return START + 2 + int(sum(each for each in given if isinstance(each, Integral)))


def stretches(rows: np.ndarray, most: int, count: int) -> np.ndarray:
    """At most `most` of the marked rows, in `count` stretches spread over them."""
    if rows.sum() <= most:
        return rows
    length, chosen = most // count, np.zeros(len(rows), bool)
    firsts = np.linspace(0, rows.sum() - length, count).astype(int)
    chosen[np.flatnonzero(rows)[firsts[:, None] + np.arange(length)]] = True
    return chosen


def delay(u: Any, rows: Sequence[int]) -> Any:
    """Each column of u that many rows later. Row 0 stands for those before it."""
    earlier = np.maximum(np.arange(len(u))[:, None] - np.array(rows, int), 0)
    return u[earlier, np.arange(len(rows))[None]]


def horizons(seen: np.ndarray, steps: int = 1) -> np.ndarray:
    """(T, m) rows since the last measurement that is at least `steps` rows back."""
    rows = np.arange(len(seen))[:, None]
    last = np.maximum.accumulate(np.where(seen, rows, -1), axis=0)
    return rows - np.pad(last, [(steps, 0), (0, 0)], constant_values=-1)[: len(seen)]
