"""Linear plants of rising order, and the choice among them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.statespace.heldback import ValidatedFit, training_problem, validate
from cgpjax.dynamics.statespace.problem import WorkBudget
from cgpjax.dynamics.statespace.subspace import linear_fit, observability

ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 38)
_LEAST_ORDERS = 4  # that are tried
_MOST_ROWS = 4000  # of a long record, on which orders are compared
_WORK = 12.0  # in about seconds of one core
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

    @property
    def best(self) -> LinearFits:
        """The order that does best on held-back rows."""
        penalties = _ORDER_PENALTY * np.log2(ORDERS[: len(self.by_order)])
        return self.by_order[np.argmin([each.score for each in self.by_order] + penalties)]

    def start_of_growth(self, higher: int) -> LinearFits:
        """Return the order from which growth starts, or one so many places higher.

        A linear plant spends states on mimicking a nonlinearity, so growth starts just below the
        knee of the training error.
        """
        good_enough = self.best.training_score + _KNEE
        knee = [each.training_score <= good_enough for each in self.by_order].index(True)
        place = max(knee - 1, 1) + higher
        return self.by_order[min(place, len(self.by_order) - 1)]


def scan_orders(folds: Folds, limits: Float[np.ndarray, "2 m"]) -> OrderScan:
    """Fit linear plants of rising order on every fold, until two more orders have not helped."""
    training_rows = np.sum(~folds.held[0])
    basis_size = int(np.clip(1.2 * training_rows ** (1 / 3), 8, 32))
    folds = folds.excerpt(_MOST_ROWS, _MOST_ROWS)
    budget = WorkBudget(_WORK)
    problems = [training_problem(folds, fold, budget) for fold in range(len(folds.held))]
    subspaces = [observability(problem.record) for problem in problems]
    highest = min(subspace.shape[1] for subspace in subspaces)

    by_order: list[LinearFits] = []
    for order in ORDERS:
        if order > highest:
            break
        log_errors, by_fold = [], []
        for fold, problem in enumerate(problems):
            fit = linear_fit(subspaces[fold][:, :order], problem, limits, basis_size)
            log_errors.append(np.log(problem.evaluate(fit).mse))
            by_fold.append(validate(fit, problem, folds, fold))
        by_order.append(LinearFits(float(np.mean(log_errors)), by_fold))
        if budget.left <= 0 or _has_levelled_off([each.score for each in by_order]):
            break
    return OrderScan(by_order)


def _has_levelled_off(scores: list[float]) -> bool:
    return len(scores) >= _LEAST_ORDERS and min(scores[-2:]) > min(scores[:-2]) - _USEFUL
