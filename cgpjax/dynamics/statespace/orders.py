"""Linear plants of rising order, and the choice among them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.statespace.heldback import ValidatedFit, training_problem, validate
from cgpjax.dynamics.statespace.problem import WorkBudget
from cgpjax.dynamics.statespace.subspace import USUAL_HORIZON, horizon_of, linear_fit, observability

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 38)
_LEAST_ORDERS = 4  # that are tried
_MOST_ROWS = 4000  # of a long record, on which orders are compared
_WORK = 12.0  # in about seconds of one core
_LONG_HORIZON_VALUES = 800  # rows times channels, which bounds the work of the subspace estimate
_LONG_HORIZON_WORK = 4.0
_LIGHT_DAMPING = 0.1  # a damping ratio
# Differences of log MSE.
_USEFUL = 0.05  # for which higher orders are tried
_KNEE = 0.2  # that growth is left to make up, so that it starts small
_ORDER_PENALTY = 0.02  # for each doubling


class LinearFits(NamedTuple):
    """The linear plants of one order."""

    training_score: float
    by_fold: list[ValidatedFit]

    @property
    def score(self) -> float:
        return float(np.nanmean([each.score for each in self.by_fold]))


class OrderScan(NamedTuple):
    by_order: list[LinearFits]  # for the first few of ORDERS
    rings: bool = False  # whether the plant has a lightly damped mode that outlasts the horizon

    @property
    def best_place(self) -> int:
        penalties = _ORDER_PENALTY * np.log2(ORDERS[: len(self.by_order)])
        return int(np.argmin([each.score for each in self.by_order] + penalties))

    @property
    def best(self) -> LinearFits:
        """The order that does best on held-back rows."""
        return self.by_order[self.best_place]

    def start_of_growth(self, higher: int) -> LinearFits:
        """Return the order from which growth starts, or one so many places higher.

        A linear plant spends states on mimicking a nonlinearity, so growth starts just below the
        knee of the training error. But growth seldom finds a narrow resonance, so a plant that
        rings starts just below its best order.
        """
        if self.rings:
            return self.by_order[max(self.best_place - 1 + higher, 0)]
        good_enough = self.best.training_score + _KNEE
        knee = [each.training_score <= good_enough for each in self.by_order].index(True)
        place = max(knee - 1, 1) + higher
        return self.by_order[min(place, len(self.by_order) - 1)]


def scan_orders(
    folds: Folds, limits: Float[np.ndarray, "2 m"], only: int | None = None
) -> OrderScan:
    """Fit linear plants of rising order on every fold, until two more orders have not helped.

    Modes that ring for longer than the subspace estimate's horizon blur into one another. If the
    best plant has such a mode, the orders near it are tried again, on more rows and with a long
    horizon. A user who knows the order has it as the `only` one.
    """
    basis_size = int(np.clip(1.2 * np.sum(~folds.held[0]) ** (1 / 3), 8, 32))
    excerpt = folds.excerpt(_MOST_ROWS, _MOST_ROWS)
    budget = WorkBudget(_WORK)

    def rising_orders(training: Folds, horizon: int, first: int) -> Iterator[LinearFits]:
        """Yield the plants of each order from the place `first`, all scored on the excerpt."""
        problems = [training_problem(training, fold, budget) for fold in range(len(folds.held))]
        subspaces = [observability(problem.record, horizon) for problem in problems]
        highest = min(subspace.shape[1] for subspace in subspaces)
        for order in [only] if only else ORDERS[first:]:
            if order > highest or budget.left <= 0:
                return
            log_errors, by_fold = [], []
            for fold, problem in enumerate(problems):
                fit = linear_fit(subspaces[fold][:, :order], problem, limits, basis_size)
                log_errors.append(np.log(problem.evaluate(fit).mse))
                by_fold.append(validate(fit, problem, excerpt, fold))
            yield LinearFits(float(np.mean(log_errors)), by_fold)

    by_order: list[LinearFits] = []
    for plants in rising_orders(excerpt, USUAL_HORIZON, first=0):
        by_order.append(plants)
        if _has_levelled_off(by_order):
            break
    if not by_order:
        raise np.linalg.LinAlgError("the record is too short for that order")
    scan = OrderScan(by_order)
    horizon = _long_horizon(folds)
    may_go_on = only is None and budget.left > 0 and horizon >= 2 * USUAL_HORIZON
    if not (may_go_on and _rings_for_long(scan.best)):
        return scan

    budget.left = _LONG_HORIZON_WORK
    first = max(scan.best_place - 1, 0)
    improved = by_order[:first]
    for place, plants in enumerate(rising_orders(folds, horizon, first), first):
        improved.append(min([plants, *by_order[place : place + 1]], key=lambda each: each.score))
        if place > scan.best_place and _has_levelled_off(improved):
            break
    return OrderScan(improved + by_order[len(improved) :], rings=True)


def _long_horizon(folds: Folds) -> int:
    channels = folds.record.u.shape[1] + folds.record.y.shape[1]
    longest = _LONG_HORIZON_VALUES // channels
    return min(horizon_of(folds.record.part(~held), longest) for held in folds.held)


def _rings_for_long(plants: LinearFits) -> bool:
    """Whether a lightly damped mode keeps half of its amplitude over the usual horizon."""
    poles = np.concatenate([each.fit.system.poles() for each in plants.by_fold])
    lasting = poles[np.abs(poles) ** USUAL_HORIZON > 0.5]
    decay_rates = np.abs(np.log(np.abs(lasting)))
    return bool(np.any(decay_rates < _LIGHT_DAMPING * np.angle(lasting) * (lasting.imag > 0)))


def _has_levelled_off(by_order: list[LinearFits]) -> bool:
    scores = [each.score for each in by_order]
    return len(scores) >= _LEAST_ORDERS and min(scores[-2:]) > min(scores[:-2]) - _USEFUL
