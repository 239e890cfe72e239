"""The choice of one output's orders and delays, by a greedy search of the Bayesian criterion."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from cgpjax.dynamics.boxjenkins import starts
from cgpjax.dynamics.boxjenkins.errors import (
    MOST_SHARED_POLES,
    Prediction,
    Regressand,
    minimise,
    predict,
)
from cgpjax.dynamics.boxjenkins.polynomials import (
    NO_PATH,
    PathOrders,
    Polynomial,
    Polynomials,
    is_stable,
    stabilised,
    without_fastest_root,
    without_nearest_roots,
)
from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.statespace.problem import WorkBudget

STEPS = 30  # of a full minimisation
_TRIAL_STEPS = 3  # after which a change of orders is judged
_MOST_POLES = 4
_MOST_TAPS = 4
_MOST_NOISE_ORDER = 4
_LEAST_TIME_CONSTANTS = 3  # of a pole, in the record
_LONGEST_LAG = 400  # rows of a time constant that is believed even of a short record
_SHORT = 1200  # rows
_SLOW = 0.99  # the size of a pole
_MOST_SWEEPS = 8
# The work of a step is counted from the size of its Jacobian, so that results repeat.
_SECONDS_PER_ENTRY = 5e-8
_OVERHEAD_ROWS = 1500
_USUAL_STEPS = 10  # before a full minimisation converges
_HOPELESS = 100  # deviance behind the best start, at which another is not searched from
_START_DEVIANCE = 2.0  # Akaike's penalty
# In units of the penalty on one parameter.
_INTEGRATOR_COST = 0.4
_SHORT_INTEGRATOR_COST = 1.3  # a short record cannot rule out a slow lag, which is the safer guess
_FEEDTHROUGH_COST = 2.0  # since feedback too weak to be found would pass for it
_DISBELIEF_COST = 20.0  # of a stable model, if the user has said that the plant is not
_LAG_DISCOUNT = 0.4  # on the first two poles, which most plants have and a dead time can mimic
_DELAY_COST = 0.03  # for each row, since each is a state
_SHARED_POLE_COST = 0.1  # which keeps a pole of the noise out of the plant
# Changes of a path's delay, taps and poles. A pole can stand in for a row of delay or for a tap.
_MOVES = (
    *[(0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (0, 1, 1), (0, -1, -1), (0, -1, 1), (0, 1, -1)],
    *[(1, 0, 0), (-1, 0, 0), (1, -1, 0), (-1, 1, 0), (-1, 0, 1), (1, 0, -1), (-2, 0, 1), (0, 2, 2)],
)
_COMMON_FACTORS = ((1, -0.5), (1, -0.95))
_FRESH_PATHS = (
    *(PathOrders(0, 1, poles, False) for poles in (1, 2, 3)),
    *(PathOrders(0, 1, poles, True) for poles in (0, 1, 2)),
)


class Restrictions(NamedTuple):
    """What one output's model must be like. None leaves a question to the data."""

    least_order: int = 0
    most_order: int = _MOST_POLES + MOST_SHARED_POLES
    integrator: bool | None = None
    unstable: bool | None = None
    undelayed: tuple[int, ...] = ()  # the inputs whose first tap is that of the output's own row

    @classmethod
    def of(cls, known: Knowledge, output: int, delays: Sequence[int]) -> "Restrictions":
        restrictions = cls(undelayed=tuple(k for k, rows in enumerate(delays) if rows == 0))
        if known.order is not None:
            restrictions = restrictions._replace(least_order=known.order, most_order=known.order)
        if known.integrator is not None:
            restrictions = restrictions._replace(integrator=known.integrator[output])
        if known.stable:
            restrictions = restrictions._replace(integrator=False, unstable=False)
        elif known.stable is False and not known.integrators:
            restrictions = restrictions._replace(unstable=True)
        return restrictions


def choose_orders(data: Regressand, restrictions: Restrictions, budget: WorkBudget) -> Prediction:
    """Return the fit with the least BIC that a search from several starts finds."""
    search = _Search(data, restrictions, budget)
    allowed = filter(search.meets_restrictions, _starts(data, restrictions))
    fits = sorted(map(search.fit, allowed), key=search.cost)
    # A search can add an integrator more easily than it can be rid of one that a zero cancels.
    first = min(fits, key=lambda fit: search.cost(fit) + _HOPELESS * fit.model.integrates)
    best = search.restart_paths(search.descend(first))
    for start in (fit for fit in fits if fit is not first):
        # Shared and separate poles each have their own local minimum.
        is_other_family = start.model.shares_poles != best.model.shares_poles
        if is_other_family and search.cost(start) < search.cost(fits[0]) + _HOPELESS:
            return min(best, search.descend(start), key=search.cost)
    return best


def with_more_inputs(
    model: Polynomials, data: Regressand, restrictions: Restrictions, budget: WorkBudget
) -> Prediction:
    """Search on from a model, in data that has further inputs after its own."""
    unused = (NO_PATH,) * (data.u.shape[1] - len(model.paths))
    search = _Search(data, restrictions, budget)
    return search.restart_paths(search.fit(model._replace(paths=(*model.paths, *unused))))


def _starts(data: Regressand, restrictions: Restrictions) -> Iterator[Polynomials]:
    order = int(np.clip(2, restrictions.least_order, restrictions.most_order))
    if not restrictions.integrator:
        yield starts.separate_poles(data, PathOrders(0, min(order, 2), order, False))
        yield starts.separate_poles(data, PathOrders(0, 1, 1, False))
    if restrictions.integrator is not False:
        yield starts.separate_poles(data, PathOrders(0, min(order, 2), order - 1, True))
    if not restrictions.integrator and order <= MOST_SHARED_POLES:
        model = starts.shared_poles(data, order)
        yield model._replace(A=stabilised(model.A)) if restrictions.unstable is False else model


def _other_degrees(polynomial: Polynomial) -> list[Polynomial]:
    """Return it as it is, with a further root at zero, and if it can spare one with a root less."""
    shorter = [without_fastest_root(polynomial)] if len(polynomial) > 1 else []
    return [polynomial, np.append(polynomial, 0), *shorter]


class _Search:
    def __init__(self, data: Regressand, restrictions: Restrictions, budget: WorkBudget) -> None:
        self.budget = budget
        self.data = data
        self.restrictions = restrictions
        self.penalty = float(np.log(data.used.sum()))
        self.slowest = 1 - 1 / max(len(data.y) / _LEAST_TIME_CONSTANTS, _LONGEST_LAG)
        self.integrator_cost = _INTEGRATOR_COST if len(data.y) > _SHORT else _SHORT_INTEGRATOR_COST
        self.tried: set[tuple[object, ...]] = set()

    def fit(self, model: Polynomials, steps: int = STEPS) -> Prediction:
        self.tried.add(model.orders)
        size = (len(self.data.y) + _OVERHEAD_ROWS) * len(model.parameters())
        self.budget.left -= _SECONDS_PER_ENTRY * size * min(steps, _USUAL_STEPS)
        must_be_stable = self.restrictions.unstable is False
        return minimise(predict(model, self.data), self.data, steps, must_be_stable)

    def cost(self, fit: Prediction) -> float:
        """Return the BIC, with a prior on what plants are like."""
        deviance = float(np.nan_to_num(fit.deviance, nan=np.inf))
        size = len(fit.model.parameters()) + self._unlikeliness(fit.model)
        # Every further experiment has a starting value of its own for each mode.
        further_starts = (len(self.data.experiments) - 1) * fit.transients.shape[1]
        return deviance + self.penalty * size + _START_DEVIANCE * further_starts

    def _unlikeliness(self, model: Polynomials) -> float:
        """Return what its structure costs, in units of the penalty on one parameter."""
        paths = model.paths
        cost = _SHARED_POLE_COST * len(model.A) - _LAG_DISCOUNT * min(model.order, 2)
        cost += _DELAY_COST * sum(path.delay for path in paths)
        cost += self.integrator_cost * sum(path.integrates for path in paths)

        # A slow mode's unknown start explains as much of the noise as a parameter does.
        denominators = [model.C, *(path.F for path in paths)]
        cost += model.integrates + sum(not is_stable(each, _SLOW) for each in denominators)
        # A lag that outlasts much of the record cannot be told from an integrator.
        cost += sum(not is_stable(path.F, self.slowest) for path in paths)

        undelayed = [paths[k] for k in self.restrictions.undelayed]
        cost += _FEEDTHROUGH_COST * sum(len(path.B) > 0 and path.delay == 0 for path in undelayed)
        if self.restrictions.unstable and not model.is_unstable:
            cost += _DISBELIEF_COST
        return cost

    def descend(self, best: Prediction) -> Prediction:
        """Change the noise and each path in turn, for as long as that lowers the cost."""
        for _ in range(_MOST_SWEEPS):
            before = best
            best = self._best_of(best, self._other_noises(best.model))
            for k in range(len(best.model.paths)):
                best = self._best_of(best, self._other_paths(best, k))
            if best is before:
                break
        return best

    def restart_paths(self, best: Prediction) -> Prediction:
        """Start each path afresh at several low orders, now that the noise is known."""
        for k in range(len(best.model.paths)):
            fresh = (starts.with_fresh_path(best, k, each, self.data) for each in _FRESH_PATHS)
            improved = self._best_of(best, filter(self.meets_restrictions, fresh))
            if improved is not best:
                best = self.descend(improved)
        return best

    def _best_of(self, current: Prediction, others: Iterable[Polynomials]) -> Prediction:
        if self.budget.left <= 0:
            return current
        trials = [self.fit(model, _TRIAL_STEPS) for model in others if model.can_predict()]
        promising = sorted(trials, key=self.cost)[:2]
        return min([current, *(self.fit(each.model) for each in promising)], key=self.cost)

    def _other_noises(self, model: Polynomials) -> list[Polynomials]:
        """Return it with a root more or fewer in A, or in C and D."""
        others = [model._replace(A=A) for A in _other_degrees(model.A)]
        for C, D in product(_other_degrees(model.C), _other_degrees(model.D)):
            # Two new roots at zero would cancel, so such a pair starts elsewhere.
            if len(C) <= len(model.C) or len(D) <= len(model.D):
                others.append(model._replace(C=C, D=D))
        for factor in _COMMON_FACTORS:
            others.append(
                model._replace(C=np.convolve(model.C, factor), D=np.convolve(model.D, factor))
            )
        if min(len(model.C), len(model.D)) > 1:
            C, D = without_nearest_roots(model.C, model.D)
            others = [model._replace(C=C, D=D), *others]
        return list(filter(self._is_allowed, others))

    def _other_paths(self, current: Prediction, k: int) -> Iterator[Polynomials]:
        model = current.model
        delay, taps, poles, integrates = model.paths[k].orders
        others = [PathOrders(delay + a, taps + b, poles + c, integrates) for a, b, c in _MOVES]
        others.append(PathOrders(delay, taps, poles + (1 if integrates else -1), not integrates))
        others.append(PathOrders(delay, taps, poles, not integrates))
        others += [PathOrders(shorter, taps, poles + 1, integrates) for shorter in (0, delay // 2)]
        others.append(PathOrders(delay, taps - 1, poles, False))  # a zero may cancel an integrator
        others = [each for each in others if each.taps > 0 and min(each.delay, each.poles) >= 0]
        for orders in [*others, PathOrders(0, 0, 0, False)]:
            shape = model.paths[k]._replace(
                B=np.zeros(orders.taps),
                F=np.ones(orders.poles + 1),
                delay=orders.delay,
                integrates=orders.integrates,
            )
            if self._is_allowed(model.with_path(k, shape)):
                yield starts.with_new_path(current, k, orders, self.data)

    def _is_allowed(self, model: Polynomials) -> bool:
        return model.orders not in self.tried and self.meets_restrictions(model)

    def meets_restrictions(self, model: Polynomials) -> bool:
        limits = self.restrictions
        paths = [path.orders for path in model.paths]
        most_taps = limits.least_order or _MOST_TAPS  # further ones would need further states
        return (
            limits.least_order <= model.order <= limits.most_order
            and len(model.A) - 1 <= (0 if model.integrates else MOST_SHARED_POLES)
            and max(len(model.C), len(model.D)) - 1 <= _MOST_NOISE_ORDER
            and all(path.poles <= max(_MOST_POLES, limits.least_order) for path in paths)
            and all(path.taps <= most_taps + (path.delay == 0) for path in paths)
            and limits.integrator in (None, model.integrates)
            and not any(path.integrates for path in paths[self.data.inputs :])
        )
