"""The GP-NARX candidate: its lags, its prior, and a search if it is in the running."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jax import Array, random

from cgpjax.dynamics.candidates import HOPELESS, Candidate
from cgpjax.dynamics.ensemble import stack
from cgpjax.dynamics.experiments import Plant
from cgpjax.dynamics.folds import SHORT, Folds
from cgpjax.dynamics.narx import arx, tune
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.prior import make_prior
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


def candidate(
    chosen: Lags,
    plant: Plant,
    folds: Folds,
    key: Array,
    options: Options,
    rival: float,
    done: Callable[[float], Any],
) -> Candidate:
    """`chosen` are ARX's lags. The search ends early if its first tries are far behind `rival`."""
    lags, keys, tuning = _widen(chosen, plant), random.split(key), folds.excerpt(*arx.TUNING)
    final, long = plant.record.excerpt(_MOST_FINAL), tuning is not folds
    budget = options.budget or _BUDGET[long]
    prior = make_prior(lags, chosen, final, anchors(plant, options.inducing), keys[0], options.rank)
    prior = prior._replace(narx=replace(prior.narx, limits=plant.limits))
    arranged = lags.arrange(tuning.record)

    def fold(record: Record, rows: np.ndarray, free: np.ndarray) -> tune.Fold:
        return tune.Fold(rows, free, arx.Regression(lags, record, rows).solve(chosen))

    parts = [
        fold(tuning.record, ~held, free)
        for held, free in zip(tuning.held, tuning.free, strict=True)
    ]

    @cache
    def trials(*x: float) -> tuple[Any, ...]:
        done(1 / budget)
        return tuple(
            zip(*(tune.trial(np.array(x), prior, arranged, part) for part in parts), strict=True)
        )

    def cost(x: np.ndarray) -> float:
        return float(np.mean(trials(*x)[2]))

    def run(x: np.ndarray) -> np.ndarray:
        models, runs, _ = trials(*x)
        return arx.cross_run(list(models), folds) if long else np.sum(runs, axis=0)

    if options.objective == "nll":
        found = tune.BY_LIKELIHOOD
    elif folds.score(run(first := min(tune.STARTS, key=cost))) > rival + HOPELESS:
        found = tune.Found(first[None], np.ones(1), np.zeros(0))
    elif options.method == "standard":
        found = tune.fly(cost, keys[1], budget, _MEMBERS[long])
    else:
        found = tune.descend(prior, arranged, parts, keys[1], options.method, budget)

    def finish() -> tuple[Any, np.ndarray]:
        every = np.ones(len(final.y), bool)
        whole = prior, lags.arrange(final), fold(final, every, every)
        return stack([tune.trial(x, *whole)[0] for x in found.points]), found.shares

    history = found.history - found.history[-1:] + folds.score(run(found.points[0]))
    average = np.tensordot(found.shares, np.array(list(map(run, found.points))), 1)
    sparse = len(prior.narx.anchors) < plant.record.counted.any(axis=1).sum()
    return Candidate("GP-NARX", average, finish, list(history), tuned=True, sparse=bool(sparse))


def _widen(lags: Lags, plant: Plant) -> Lags:
    least, longest = min(_LEAST_LAGS, plant.reach), plant.reach + 1
    y = tuple(max(count, least) for count in lags.y)
    u = tuple(max(n, min(least, longest - d)) for n, d in zip(lags.u, lags.delay, strict=True))
    return Lags(y, u, lags.delay)._replace(**plant.fixed)
