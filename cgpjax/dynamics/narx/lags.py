"""Which past values a model sees, and records arranged for it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.arrays.gaps import interpolate
from cgpjax.dynamics.records import Record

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

    def record(self, experiments: Sequence[tuple[np.ndarray, np.ndarray]]) -> Record:
        parts = [
            (self.drive(u), interpolate(y), ~np.isnan(y), np.arange(len(y)) < self.depth)
            for u, y in experiments
        ]
        return Record(*map(np.concatenate, zip(*parts, strict=True)))

    def regressors(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """(T, n) from the measurements, and (T, m) which values a regression should use.

        Rows that rest on interpolated values are left out, unless that leaves too few.
        """
        rows = np.maximum(np.arange(len(record.y))[:, None] - 1 - np.arange(max(self.y)), 0)
        whole = record.counted & record.seen[rows].all(axis=(1, 2))[:, None]
        usable = np.where(
            3 * whole.sum(axis=0) >= record.counted.sum(axis=0), whole, record.counted
        )
        return np.hstack([record.y[rows].reshape(len(rows), -1), record.drive]), usable
