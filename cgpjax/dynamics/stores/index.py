"""One output as a curve of a store's content plus filtered inputs, fitted by least squares.

The content is a weighted sum of running totals, so this is a single-index model.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics import regressions
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.regressions import Projection, ridge
from cgpjax.dynamics.statespace import basis

EVIDENCE = 20.0  # twice the log likelihood ratio, for which a model may have more terms
_LEAST_TRAVEL = 2.0  # of a series that cycles, over its range
_TRAVEL_POINTS = 50
_MOST_ROWS = 1500
_QUICK_POLES = 0.6, 0.9
_LEAK_SIZE = 5  # basis functions of a leak
_INVERSE_SIZE = 8  # and of the inverse curve
_STEPS = 12
_STEP_LENGTHS = 1, 0.3, 0.1, 0.02
_STALLED = 0.99  # of the MSE before a step


class Balance(IntEnum):
    """What fills and empties a store. Each has the terms of those before it."""

    INPUTS = 0  # the content stands still while the inputs are zero
    OFFSET = 1  # there is a constant flow too
    LEAK = 2  # and a flow that depends on the output


class Curve(NamedTuple):
    """A least-squares curve of an index, which is scaled to span [-1, 1]."""

    z: Float[np.ndarray, "rows"]  # the index
    weights: Float[np.ndarray, "size-1"]  # of the index itself, and then of the kinks
    errors: Float[np.ndarray, "rows"]

    @property
    def mse(self) -> float:
        return float(np.mean(self.errors**2)) + 1e-14

    def values(self, index: Float[np.ndarray, "_"]) -> Float[np.ndarray, "_"]:
        return _spline(index, len(self.weights) + 1) @ self.weights

    def slopes(self) -> Float[np.ndarray, "rows"]:
        kinks = basis.derivatives(self.z, len(self.weights) + 1)[:, basis.SMOOTH :]
        return self.weights[0] + kinks @ self.weights[1:]


class Store(NamedTuple):
    """A store, in units in which its content spans [-1, 1]."""

    balance: Balance
    content: Float[np.ndarray, "T"]
    curves: dict[int, Curve]  # of the outputs that show it, by their numbers


class IndexRegression:
    """The regressions of one output on some of a record's rows."""

    def __init__(self, record: Record, output: int) -> None:
        self.record = record
        self.output = output
        self.rows = regressions.thinned(np.asarray(record.seen[:, output]), _MOST_ROWS)
        self.size = basis_size(record)

        # The measured output stands in for the content in a leak, which keeps the index linear.
        y = np.asarray(record.y[:, output])
        leaks = _spline(_spanning(y, y), _LEAK_SIZE)
        flows = np.column_stack([record.u, np.ones(len(y)), leaks])
        self.totals = regressions.filtered(flows, record, pole=1)
        starts = np.eye(len(record.lengths))[record.experiment[self.rows], 1:]
        # Quick copies of the inputs let the feed or the sensor lag behind.
        u = np.asarray(record.u)
        quick = [regressions.filtered(u, record, pole)[self.rows] for pole in _QUICK_POLES]
        self.terms = np.hstack([self.totals[self.rows], starts, *quick])
        self.slow_terms = self.totals.shape[1] + starts.shape[1]

        transients = regressions.bank_poles(record) ** np.asarray(record.age)[self.rows, None]
        bank = regressions.filter_bank(record, self.rows)
        self.fast = Projection(np.column_stack([np.ones(len(self.rows)), bank, transients]))
        self.slow_part = self.fast.unexplained(y[self.rows])
        self.mse_of_filters = float(np.mean(self.slow_part**2))

    def curve_of(self, index: Float[np.ndarray, "rows"]) -> Curve:
        index = _spanning(index, index)
        spline = self.fast.unexplained(_spline(index, self.size))
        weights = ridge(spline, self.slow_part)
        return Curve(index, weights, self.slow_part - spline @ weights)

    def stores(self, fullest: Balance) -> list[Store]:
        """Fit each balance up to this one, from first guesses and from the balance before it."""
        stores = []
        previous: list[np.ndarray] = []
        for balance in map(Balance, range(fullest + 1)):
            used = self._used_terms(balance)
            starts = [*self._first_guesses(used), *previous]
            descents = [self._descend(start, used) for start in starts]
            coefficients, curve = min(descents, key=lambda each: each[1].mse)
            stores.append(self._store(balance, coefficients, curve))
            previous = [coefficients]
        return stores

    def _used_terms(self, balance: Balance) -> np.ndarray:
        p = self.record.u.shape[1]
        used = np.ones(self.terms.shape[1], bool)
        used[p] = balance >= Balance.OFFSET
        used[p + 1 : self.totals.shape[1]] = balance >= Balance.LEAK
        return used

    def _first_guesses(self, used: np.ndarray) -> Float[np.ndarray, "2 terms"]:
        """Regress the output on the totals, and then the function of it that they explain best.

        That function is an estimate of the inverse curve, by canonical correlation.
        """
        used = used & (np.arange(len(used)) < self.slow_terms)
        totals = self.fast.unexplained(self.terms[:, used])
        y = np.asarray(self.record.y[self.rows, self.output])
        functions = Projection(self.fast.unexplained(_spline(_spanning(y, y), _INVERSE_SIZE))).basis
        guesses = np.zeros((2, len(used)))
        guesses[:, used] = ridge(totals, self.slow_part)
        if functions.size:
            _, _, directions = np.linalg.svd(functions.T @ totals @ ridge(totals, functions))
            guesses[1, used] = ridge(totals, functions @ directions[0])
        return guesses

    def _descend(self, coefficients: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, Curve]:
        """Take Gauss-Newton steps on the index, with the curve solved for anew after each."""
        curve = self.curve_of(self.terms @ coefficients)
        for _ in range(_STEPS):
            coefficients = coefficients / _half_range(self.terms @ coefficients)
            # The curve can make up for the index's scale, so the largest term stays as it is.
            moving = used.copy()
            moving[np.argmax(np.abs(coefficients) * self.terms.std(axis=0))] = False
            by_terms = curve.slopes()[:, None] * self.terms[:, moving]
            jacobian = np.hstack([by_terms, _spline(curve.z, self.size)])
            step = np.zeros(len(used))
            step[moving] = ridge(self.fast.unexplained(jacobian), curve.errors)[: moving.sum()]

            before = curve.mse
            for length in _STEP_LENGTHS:
                trial = self.curve_of(self.terms @ (coefficients + length * step))
                if trial.mse < before:
                    coefficients, curve = coefficients + length * step, trial
                    break
            if curve.mse > _STALLED * before:
                break
        return coefficients, curve

    def _store(self, balance: Balance, coefficients: np.ndarray, curve: Curve) -> Store:
        flows, later_starts, _ = np.split(coefficients, [self.totals.shape[1], self.slow_terms])
        content = self.totals @ flows + np.append(0, later_starts)[self.record.experiment]
        return Store(balance, _spanning(content, content[self.rows]), {self.output: curve})


def basis_size(record: Record) -> int:
    """Return twice the usual number of basis functions, since a store's curve may have a knee."""
    return int(np.clip(2.5 * len(record.y) ** (1 / 3), 12, 64))


def cycles(series: Float[np.ndarray, "T"]) -> bool:
    """Whether a slow series goes over its range more than twice, unlike a sweep."""
    coarse = series[:: max(len(series) // _TRAVEL_POINTS, 1)]
    return bool(np.abs(np.diff(coarse)).sum() > _LEAST_TRAVEL * np.ptp(series))


def _spline(index: Float[np.ndarray, "rows"], size: int) -> Float[np.ndarray, "rows size-1"]:
    """Return the index and its kinks. Without the cubic, a curve goes straight on at its ends."""
    return np.column_stack([index, basis.values(index, size)[:, basis.SMOOTH :]])


def _spanning(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Scale the values so that the sample spans [-1, 1]."""
    return (values - (sample.max() + sample.min()) / 2) / _half_range(sample)


def _half_range(values: np.ndarray) -> float:
    return float(np.ptp(values)) / 2 + 1e-100
