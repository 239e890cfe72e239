"""The features of an expert: the calendar, and other sensors through smoothing kernels.

Each sensor gives its value now and one step either side, and its convolutions with causal
exponential kernels. Those are how a river remembers rain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.drivers.cases import Cases
from cgpjax.times.recurrence import decays, first_order

_TIME_CONSTANTS = np.array([3.0, 12, 48, 192])  # steps
_LEAST_SPAN = 16  # time constants, for a record to show a kernel's effect
_SHIFTS = 0, -1, 1  # steps
_COLUMN_STEP = 16  # columns of zeros bring their number to a multiple, to share compiled programs
_MOST_COMPARED = 20_000  # rows, in judging how closely sensors are related


class Design(NamedTuple):
    """The other sensors that an expert follows, and the time constants of their kernels."""

    sensors: Int[np.ndarray, "inputs"]
    time_constants: Float[np.ndarray, "kernels"]

    @classmethod
    def of(cls, sensors: Int[np.ndarray, "inputs"], rows: int) -> "Design":
        return cls(sensors, _TIME_CONSTANTS[rows >= _LEAST_SPAN * _TIME_CONSTANTS])

    def features(
        self, cases: Cases, case: int = 0, rows: slice | Bool[np.ndarray, "T"] = slice(None)
    ) -> Float[np.ndarray, "rows D"]:
        """Return them driver by driver: those known, each sensor now, and each sensor's past."""
        edges = self.edges(cases)
        padding = -edges[-1] % _COLUMN_STEP
        X = np.zeros((len(cases.times[rows]), edges[-1] + padding))
        for start, end, block in zip(edges[:-1], edges[1:], self._blocks(cases, case), strict=True):
            X[:, start:end] = block[rows]
        return X

    def edges(self, cases: Cases) -> Int[np.ndarray, "drivers+1"]:
        """Return the column at which each driver's features start, and where the last ones end."""
        known = [block.shape[1] for block in cases.known.values()]
        of_sensors = np.repeat([len(_SHIFTS), len(self.time_constants)], len(self.sensors))
        return np.cumsum([0, *known, *of_sensors])

    def _blocks(self, cases: Cases, case: int) -> Iterator[Float[np.ndarray, "T _"]]:
        times = cases.times
        columns = [cases.filled[case, :, sensor] for sensor in self.sensors]
        yield from cases.known.values()
        for own in columns:
            yield np.column_stack([np.interp(times + shift, times, own) for shift in _SHIFTS])
        for own in columns:
            yield np.hstack([_smooth(times, own[:, None], each) for each in self.time_constants])


def most_related(
    cases: Cases, target: int, candidates: Int[np.ndarray, "candidates"], count: int
) -> Int[np.ndarray, "count"]:
    """Choose the sensors that have a feature most correlated with the target."""
    if len(candidates) <= count:
        return candidates
    seen = ~np.isnan(cases.readings[0, :, target])
    part = slice(seen.argmax(), seen.argmax() + _MOST_COMPARED)
    rows, values = seen[part], cases.filled[0, part][:, candidates]
    versions = [values]
    for constant in Design.of(candidates, len(values)).time_constants[1::2]:
        versions.append(_smooth(cases.times[part], values, constant))
    y = cases.filled[0, part, target][rows]
    sizes = np.max([np.abs(_correlations(version[rows], y)) for version in versions], axis=0)
    return np.sort(candidates[np.argsort(-sizes, kind="stable")[:count]])


def _smooth(
    times: Float[np.ndarray, "T"], values: Float[np.ndarray, "T n"], time_constant: float
) -> Float[np.ndarray, "T n"]:
    """Convolve standardised values with an exponential kernel. Before the record they are zero."""
    decay = decays(times, time_constant)
    decay[0] = np.exp(-1 / time_constant)
    return first_order(decay, (1 - decay[:, None]) * values)


def _correlations(X: Float[np.ndarray, "T n"], y: Float[np.ndarray, "T"]) -> Float[np.ndarray, "n"]:
    """Return them up to a common factor."""
    return (y - y.mean()) @ X / np.maximum(X.std(axis=0), 1e-12)
