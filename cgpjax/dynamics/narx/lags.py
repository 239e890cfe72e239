"""Which past values a model sees, and records arranged for it."""

from typing import NamedTuple

import numpy as np

from cgpjax.dynamics.records import Record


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

    @property
    def taps(self) -> np.ndarray:
        """(2, .) the channel and the lag of each input term."""
        return np.array([term[1:] for term in self.terms if term[0] == "u"]).T

    def arrange(self, record: Record) -> Record:
        """With the inputs' part of each regressor vector for u. Row 0 stands for earlier ones."""
        channel, lag = self.taps
        rows = np.arange(len(record.u))[:, None] - np.minimum(lag, record.age[:, None])
        return record._replace(u=np.column_stack([record.u[rows, channel], np.ones(len(rows))]))

    def regressors(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """(T, n) from an arranged record, and (T, m) which values a regression should use.

        Rows that rest on interpolated values are left out, unless that leaves too few.
        """
        rows = np.maximum(np.arange(len(record.y))[:, None] - 1 - np.arange(max(self.y)), 0)
        whole = record.counted & record.seen[rows].all(axis=(1, 2))[:, None]
        usable = np.where(
            3 * whole.sum(axis=0) >= record.counted.sum(axis=0), whole, record.counted
        )
        return np.hstack([record.y[rows].reshape(len(rows), -1), record.u]), usable
