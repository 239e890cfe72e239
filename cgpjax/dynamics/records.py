"""A plant's experiments end to end, and parts of them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple, TypeVar, cast

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.arrays import AnyArray
from cgpjax.times.gaps import interpolate

START = 10  # rows that are always enough to start a run, unless the user asks for longer lags
Counts = int | Sequence[int] | None  # one number for all channels, or one for each
Experiments = Sequence[tuple[Float[np.ndarray, "_ p"], Float[np.ndarray, "_ m"]]]
Inputs = TypeVar("Inputs", bound=AnyArray)  # (T, p), in JAX or NumPy


class Record(NamedTuple):
    """Experiments end to end, in scaled units, with each input already delayed by its dead time.

    A single row of a record is a record too, whose fields lack the axis T.
    """

    u: Float[AnyArray, "*T p"]
    y: Float[AnyArray, "*T m"]  # with its gaps interpolated
    seen: Bool[AnyArray, "*T m"]  # False at a gap
    age: Int[AnyArray, "*T"]  # rows since the experiment began
    given: Bool[AnyArray, "*T"]  # the rows that start an experiment, which are never predicted

    @classmethod
    def of(cls, experiments: Experiments, start: int) -> "Record":
        """Join pairs of inputs and outputs, of which the first `start` rows are given."""
        age = np.concatenate([np.arange(len(y)) for _, y in experiments])
        return cls(
            u=np.concatenate([u for u, _ in experiments]),
            y=np.concatenate([interpolate(y) for _, y in experiments]),
            seen=np.concatenate([~np.isnan(y) for _, y in experiments]),
            age=age,
            given=age < start,
        )

    @property
    def counted(self) -> Bool[AnyArray, "T m"]:
        """The values that count in an error: those that were measured and are not given."""
        return self.seen & ~self.given[:, None]

    @property
    def first(self) -> Bool[AnyArray, "T"]:
        """The first row of each experiment."""
        return self.age == 0

    @property
    def experiment(self) -> Int[np.ndarray, "T"]:
        """The number of each row's experiment, from 0."""
        return np.cumsum(np.asarray(self.first)) - 1

    @property
    def lengths(self) -> Int[np.ndarray, "experiments"]:
        return np.diff(np.flatnonzero(self.first), append=len(self.y))

    def take(self, rows: int | slice | Int[AnyArray, "_"]) -> "Record":
        """Index every field, which leaves the rows' ages as they are."""
        return Record(*(field[rows] for field in self))

    def split(self) -> list["Record"]:
        """Return each experiment as a record of its own."""
        edges = np.append(0, np.cumsum(self.lengths))
        return [self.take(slice(first, end)) for first, end in pairwise(edges)]

    def part(self, rows: Bool[AnyArray, "T"]) -> "Record":
        """Return the marked rows, with each stretch of them as an experiment of its own."""
        follows_marked = np.append(False, rows[:-1])
        first = np.asarray(self.first | ~follows_marked)[rows]
        experiment = np.cumsum(first) - 1
        age = np.arange(len(first)) - np.flatnonzero(first)[experiment]
        start = self.age[self.given].max(initial=-1) + 1
        return Record(self.u[rows], self.y[rows], self.seen[rows], age, age < start)

    def excerpt(self, most: int) -> "Record":
        """Return at most so many rows, in four evenly spaced stretches."""
        return self.part(stretches(np.ones(len(self.y), bool), most, count=4))


def shortest_part(lags: Iterable[Counts]) -> int:
    """Count the rows that a part of a log needs, to start a run with these lags and be of use."""
    longest = [np.max(each, initial=0) for each in lags if each is not None]
    return START + 2 + int(sum(each for each in longest if isinstance(each, Integral)))


def stretches(rows: Bool[np.ndarray, "T"], most: int, count: int) -> Bool[np.ndarray, "T"]:
    """Choose at most `most` of the marked rows, in `count` evenly spaced stretches."""
    if rows.sum() <= most:
        return rows
    length = most // count
    firsts = np.linspace(0, rows.sum() - length, count).astype(int)
    chosen = np.zeros(len(rows), bool)
    chosen[np.flatnonzero(rows)[firsts[:, None] + np.arange(length)]] = True
    return chosen


def delay(u: Inputs, rows: Sequence[int]) -> Inputs:
    """Delay each column of u by its number of rows. Row 0 stands for those before it."""
    earlier = np.maximum(np.arange(len(u))[:, None] - np.array(rows, int), 0)
    return cast(Inputs, u[earlier, np.arange(len(rows))[None]])


def horizons(seen: Bool[AnyArray, "T m"], steps: int = 1) -> Int[np.ndarray, "T m"]:
    """Count the rows since the last measurement that is at least `steps` rows back."""
    rows = np.arange(len(seen))[:, None]
    last_seen = np.maximum.accumulate(np.where(seen, rows, -1), axis=0)
    last_usable = np.pad(last_seen, [(steps, 0), (0, 0)], constant_values=-1)[: len(seen)]
    return rows - last_usable


def moves_in_steps(u: Float[AnyArray, "T"]) -> bool:
    """Whether an input stays as it was at most rows."""
    return bool(np.mean(np.diff(u) == 0) > 0.5)


def lagged(series: np.ndarray, lags: Sequence[int]) -> Float[np.ndarray, "T lags"]:
    """Return a column for each lag of a series, with zeros before its first row."""
    columns = np.zeros((len(lags), len(series)))
    for column, lag in zip(columns, lags, strict=True):
        column[lag:] = series[: max(len(series) - lag, 0)]
    return columns.T
