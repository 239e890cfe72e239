"""Which past values a model sees, how far back they may reach, and records arranged for it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.dynamics.records import START, Record

MOST_WEIGHTS = 4000
FixedLags = dict[str, tuple[int, ...]]  # the fields of `Lags` that the user gave
_ROWS_PER_COEFFICIENT = 6
_BEYOND_GIVEN = 4  # lags that an input may use beyond the delay or the count that the user gave


class Regressor(NamedTuple):
    """One entry of a regressor vector."""

    signal: str  # "y", "u", or "one" for the constant
    channel: int
    lag: int


class Lags(NamedTuple):
    """Output d enters at t-1 .. t-y[d], and input k at t-delay[k] and the u[k]-1 steps before."""

    y: tuple[int, ...]
    u: tuple[int, ...]
    delay: tuple[int, ...]

    @property
    def depth(self) -> int:
        """The longest lag, which is how many measured rows a simulation needs to start."""
        return max(term.lag for term in self.terms)

    @property
    def terms(self) -> list[Regressor]:
        """The regressors that are in use."""
        output_terms = [
            Regressor("y", d, lag) for d, count in enumerate(self.y) for lag in range(1, count + 1)
        ]
        return output_terms + self._input_terms

    @property
    def layout(self) -> list[Regressor]:
        """A regressor vector: whole rows of past outputs, newest first, the inputs, and a one."""
        lags = range(1, max(self.y) + 1)
        past_outputs = [Regressor("y", d, lag) for lag in lags for d in range(len(self.y))]
        return [*past_outputs, *self._input_terms, Regressor("one", 0, 0)]

    def columns(self, chosen: "Lags") -> list[int]:
        """Return where the terms of `chosen`, and the one, are in this layout."""
        places = {term: place for place, term in enumerate(self.layout)}
        return [*(places[term] for term in chosen.terms), len(places) - 1]

    @property
    def taps(self) -> Int[np.ndarray, "2 taps"]:
        """The channel and the lag of each input term."""
        return np.array([(term.channel, term.lag) for term in self._input_terms]).T

    def arrange(self, record: Record) -> Record:
        """Replace u by the part of each row's regressor vector that follows the past outputs.

        The first row of an experiment stands for earlier ones.
        """
        channel, lag = self.taps
        rows = np.arange(len(record.u))[:, None] - np.minimum(lag, record.age[:, None])
        return record._replace(u=np.column_stack([record.u[rows, channel], np.ones(len(rows))]))

    def regressors(
        self, record: Record
    ) -> tuple[Float[np.ndarray, "T n"], Bool[np.ndarray, "T m"]]:
        """Return the regressor vectors of an arranged record, and which values to regress on them.

        Rows that rest on interpolated values are left out, unless that leaves under a third.
        """
        earlier = np.maximum(np.arange(len(record.y))[:, None] - 1 - np.arange(max(self.y)), 0)
        past_outputs = record.y[earlier].reshape(len(earlier), -1)
        complete = record.counted & record.seen[earlier].all(axis=(1, 2))[:, None]
        enough = 3 * complete.sum(axis=0) >= record.counted.sum(axis=0)
        return np.hstack([past_outputs, record.u]), np.where(enough, complete, record.counted)

    @property
    def _input_terms(self) -> list[Regressor]:
        return [
            Regressor("u", k, lag)
            for k, (first, count) in enumerate(zip(self.delay, self.u, strict=True))
            for lag in range(first, first + count)
        ]


def highest_order(rows: int, outputs: int, inputs: int) -> int:
    """Return the most lags to try for a channel, so that each coefficient has several rows."""
    return int(np.clip(rows // (_ROWS_PER_COEFFICIENT * (outputs + inputs)), 1, START))


def longest_lag(fixed: FixedLags, order: int) -> int:
    """Return the longest lag that may be chosen: `order`, or a little beyond the user's lags."""
    oldest_given = max(fixed.get("delay", [0])) + max(fixed.get("u", [1])) - 1
    if "u" in fixed and "delay" in fixed:
        of_inputs = oldest_given
    elif oldest_given:
        of_inputs = max(order, oldest_given + _BEYOND_GIVEN)
    else:
        of_inputs = order
    return max(of_inputs, *fixed.get("y", [order]))


def check_size(outputs: int, inputs: int, fixed: FixedLags, order: int, inducing: int = 0) -> None:
    """Refuse lags and inducing points that could give a model too many weights to train."""
    y_lags = max(fixed.get("y", [order]))
    u_lags = max(fixed.get("u", [order]))
    weights = outputs * (outputs * y_lags + inputs * u_lags + inducing)
    if weights > MOST_WEIGHTS:
        raise ValueError(
            f"the model could have {weights} weights, and the limit is {MOST_WEIGHTS}; "
            "give fewer lags, inducing points or channels"
        )
