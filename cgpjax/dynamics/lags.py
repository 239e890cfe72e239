"""Which past values a model sees, and records arranged for it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

MOST_DEFAULT = 10  # no chosen lag reaches further back


class Lags(NamedTuple):
    """Output d enters at t-1 .. t-y[d], and input k at t-delay[k] and the u[k]-1 steps before."""

    y: tuple[int, ...]
    u: tuple[int, ...]
    delay: tuple[int, ...]

    @property
    def depth(self) -> int:
        """The longest lag: how many measured rows a simulation needs to start."""
        return max(lag for _, _, lag in self.terms)

    @property
    def terms(self) -> list[tuple[str, int, int]]:
        """("y" or "u", channel, lag) for each regressor that is in use."""
        past = [("y", d, lag + 1) for d, count in enumerate(self.y) for lag in range(count)]
        spans = enumerate(zip(self.delay, self.u, strict=True))
        return past + [("u", k, first + lag) for k, (first, count) in spans for lag in range(count)]

    @property
    def layout(self) -> list[tuple[str, int, int]]:
        """A regressor vector: whole rows of past outputs, newest first, the inputs, and a one."""
        window = [("y", d, lag + 1) for lag in range(max(self.y)) for d in range(len(self.y))]
        return [*window, *(term for term in self.terms if term[0] == "u"), ("one", 0, 0)]

    def columns(self, chosen: "Lags") -> list[int]:
        """Where the terms of `chosen`, and the one, are in this layout."""
        places = {term: place for place, term in enumerate(self.layout)}
        return [*(places[term] for term in chosen.terms), len(places) - 1]

    def drive(self, u: Any) -> Array:
        """(T, .) the inputs' part of each regressor vector. Row 0 stands for earlier ones."""
        channel, lag = np.array([term[1:] for term in self.terms if term[0] == "u"]).T
        rows = np.maximum(np.arange(len(u))[:, None] - lag, 0)
        return jnp.column_stack([jnp.asarray(u)[rows, channel[None]], jnp.ones(len(u))])


class Record(NamedTuple):
    """Experiments end to end, in scaled units."""

    drive: Any  # (T, .)
    y: Any  # (T, m) with gaps interpolated
    seen: Any  # (T, m) False at a gap
    given: Any  # (T,) True on the rows that start an experiment, which are never predicted

    @classmethod
    def of(cls, lags: Lags, experiments: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Record":
        parts = [
            (lags.drive(u), interpolate(y), ~np.isnan(y), np.arange(len(y)) < lags.depth)
            for u, y in experiments
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def counted(self) -> Any:
        return self.seen & ~self.given[:, None]

    def regressors(self, lags: Lags) -> tuple[np.ndarray, np.ndarray]:
        """(T, n) from the measurements, and (T, m) which values a regression should use.

        Rows that rest on interpolated values are left out, unless that leaves too few.
        """
        rows = np.maximum(np.arange(len(self.y))[:, None] - 1 - np.arange(max(lags.y)), 0)
        whole = self.counted & self.seen[rows].all(axis=(1, 2))[:, None]
        usable = np.where(3 * whole.sum(axis=0) >= self.counted.sum(axis=0), whole, self.counted)
        return np.hstack([self.y[rows].reshape(len(rows), -1), self.drive]), usable

    def excerpt(self, most: int, depth: int) -> "Record":
        """At most `most` rows, as four stretches spread over the record."""
        if len(self.y) <= most:
            return self
        length = most // 4
        rows = (
            np.linspace(0, len(self.y) - length, 4).astype(int)[:, None] + np.arange(length)
        ).ravel()
        part = Record(*(field[rows] for field in self))
        return part._replace(given=part.given | (np.arange(len(rows)) % length < depth))

    def folds(self, count: int = 3) -> np.ndarray:
        """(count, T) blocks of consecutive rows, each held back in turn."""
        block = (np.cumsum(~self.given) - 1) * count // np.sum(~self.given)
        return block == np.arange(count)[:, None]


def interpolate(y: np.ndarray) -> np.ndarray:
    """Straight lines across gaps. A column with no value becomes zero, the mean of scaled data."""
    rows, filled = np.arange(len(y)), np.zeros(y.shape)
    for d, seen in enumerate(~np.isnan(y.T)):
        if seen.any():
            filled[:, d] = np.interp(rows, rows[seen], y[seen, d])
    return filled
