"""The GP-NARX candidate: its lags, its prior, and a search if it is in the running."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cgpjax.dynamics.candidates import HOPELESS, Candidate
from cgpjax.dynamics.ensemble import stack
from cgpjax.dynamics.experiments import Plant
from cgpjax.dynamics.folds import SHORT, Folds
from cgpjax.dynamics.narx import arx, tune
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.prior import Prior, make_prior
from cgpjax.dynamics.records import Record

# On a short record, and on a long one.
WEIGHTS = 64, 144  # of the GP
_BUDGET = 32, 16  # a long record's trials are dear, and its held-back error less rough
_MEMBERS = 8, 3  # at most, in the average

_LEAST_ANCHORS = 16
_LEAST_LAGS = 3  # a nonlinearity may need lags of which ARX makes no use
_MOST_FINAL = 40_000  # rows that train the final models


class Options(NamedTuple):
    """As in `identify`."""

    inducing: int | None
    objective: str
    method: str
    budget: int | None
    rank: int | None


def anchors(plant: Plant, inducing: int | None) -> int:
    """Rows on which the GP rests. A model too large to train is refused."""
    (rows, m), p = plant.record.y.shape, plant.record.u.shape[1]
    count = min(inducing or max(WEIGHTS[rows > SHORT] // m, _LEAST_ANCHORS), rows)
    arx.check_size(m, p, plant.fixed, plant.reach, count)
    return count


class Search:
    """`chosen` are ARX's lags. Trials are remembered, so a search that is run again is quick."""

    def __init__(
        self, chosen: Lags, plant: Plant, folds: Folds, key: np.ndarray, options: Options
    ) -> None:
        self.chosen, self.plant, self.folds, self.options = chosen, plant, folds, options
        self.lags, self.key = _widen(chosen, plant), key
        self.tuning, self.final = folds.excerpt(*arx.TUNING), plant.record.excerpt(_MOST_FINAL)
        self.long = self.tuning is not folds
        self.budget = options.budget or _BUDGET[self.long]
        self.arranged = self.lags.arrange(self.tuning.record)
        self.parts = [
            self._fold(self.tuning.record, ~held, free)
            for held, free in zip(self.tuning.held, self.tuning.free, strict=True)
        ]
        self.trials: dict[tuple[float, ...], tuple[Any, ...]] = {}

    @cached_property
    def prior(self) -> Prior:
        count, rank = anchors(self.plant, self.options.inducing), self.options.rank
        prior = make_prior(self.lags, self.chosen, self.final, count, self.key, rank)
        return prior._replace(narx=replace(prior.narx, limits=self.plant.limits))

    def find(self, rival: float, done: Callable[[float], Any]) -> tune.Found:
        """It ends early if its first tries are far behind `rival`."""

        def cost(x: np.ndarray) -> float:
            done(1 / (self.budget + len(tune.STARTS)))
            return float(np.mean(self._trial(x)[2]))

        if self.options.objective == "nll":
            return tune.BY_LIKELIHOOD
        first, method = min(tune.STARTS, key=cost), self.options.method
        if self.folds.score(self._run(first)) > rival + HOPELESS:
            return tune.Found(first[None], np.ones(1), np.zeros(0))
        if method == "standard":
            return tune.fly(cost, np.random.default_rng(self.key), self.budget, _MEMBERS[self.long])
        given = self.prior, self.arranged, self.parts, self.key
        return tune.descend(*given, method, self.budget)

    def candidate(self, found: tune.Found) -> Candidate:
        def finish() -> tuple[Any, np.ndarray]:
            every = np.ones(len(self.final.y), bool)
            whole = self.prior, self.lags.arrange(self.final), self._fold(self.final, every, every)
            return stack([tune.trial(x, *whole)[0] for x in found.points]), found.shares

        runs = np.array(list(map(self._run, found.points)))
        history = list(found.history - found.history[-1:] + self.folds.score(runs[0]))
        sparse = len(self.prior.narx.anchors) < self.plant.record.counted.any(axis=1).sum()
        average = np.tensordot(found.shares, runs, 1)
        return Candidate("GP-NARX", average, finish, history, tuned=True, sparse=bool(sparse))

    def _fold(self, record: Record, rows: np.ndarray, free: np.ndarray) -> tune.Fold:
        return tune.Fold(rows, free, arx.Regression(self.lags, record, rows).solve(self.chosen))

    def _trial(self, x: np.ndarray) -> tuple[Any, ...]:
        """The models, runs and fitnesses of every fold."""
        if tuple(x) not in self.trials:
            each = [tune.trial(x, self.prior, self.arranged, part) for part in self.parts]
            self.trials[tuple(x)] = tuple(zip(*each, strict=True))
        return self.trials[tuple(x)]

    def _run(self, x: np.ndarray) -> np.ndarray:
        models, runs, _ = self._trial(x)
        return arx.cross_run(list(models), self.folds) if self.long else np.sum(runs, axis=0)


def _widen(lags: Lags, plant: Plant) -> Lags:
    least, longest = min(_LEAST_LAGS, plant.reach), plant.reach + 1
    y = tuple(max(count, least) for count in lags.y)
    u = tuple(max(n, min(least, longest - d)) for n, d in zip(lags.u, lags.delay, strict=True))
    return Lags(y, u, lags.delay)._replace(**plant.fixed)
