"""Least-squares ARX models, and lags chosen by how well those simulate held-back blocks."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.ensemble import stack
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.simulate import Narx, fitness, held_back_runs
from cgpjax.dynamics.records import START, Record
from cgpjax.runtime.programs import Program, program

TUNING = 6000, 4000  # training and held-back rows of a long record on which choices are made
MOST_WEIGHTS = 4000
_PENALTY = 0.002  # on the fitness, for each lag of a channel: the simpler model wins a near tie
Fixed = dict[str, tuple[int, ...]]  # the fields of `Lags` that the user gave


class Regression:
    """Least squares on any subset of a layout's regressors, from one factorisation."""

    def __init__(self, lags: Lags, record: Record, rows: np.ndarray | bool = True) -> None:
        x, usable = lags.regressors(lags.arrange(record))
        self.lags = lags
        self.factors: list[Any] = [
            np.linalg.qr(np.column_stack([x, y])[use & rows], mode="r")
            for y, use in zip(record.y.T, usable.T, strict=True)
        ]

    def solve(self, chosen: Lags) -> np.ndarray:
        """(n, m) coefficients, zero outside `chosen`."""
        columns = self.lags.columns(chosen)
        linear = np.zeros((len(self.lags.layout), len(self.factors)))
        for d, factor in enumerate(self.factors):
            linear[columns, d] = np.linalg.lstsq(factor[:, columns], factor[:, -1], rcond=1e-9)[0]
        return linear


def reach(rows: int, outputs: int, inputs: int) -> int:
    """The longest lag worth trying: a record must have several rows for each coefficient."""
    return int(np.clip(rows // (6 * (outputs + inputs)), 1, START))


def check_size(outputs: int, inputs: int, fixed: Fixed, most: int, anchors: int = 0) -> None:
    past, taps = (max(fixed.get(name, [most])) for name in ("y", "u"))
    if (weights := outputs * (outputs * past + inputs * taps + anchors)) > MOST_WEIGHTS:
        raise ValueError(
            f"the model could have {weights} weights, and the limit is {MOST_WEIGHTS}; "
            "give fewer lags, inducing points or channels"
        )


def deepest(fixed: Fixed, most: int) -> int:
    """The longest lag that may be chosen: `most`, or a little beyond what the user gave."""
    given = max(fixed.get("delay", [0])) + max(fixed.get("u", [1])) - 1
    inputs = given if {"u", "delay"} <= set(fixed) else max(most, given and given + 4)
    return max(inputs, *fixed.get("y", [most]))


def candidate(lags: Lags, record: Record, folds: Folds, limits: np.ndarray) -> Candidate:
    def trained(record: Record, rows: Any = True) -> Narx:
        return Narx.arx(lags, Regression(lags, record, rows).solve(lags), limits)

    def finish() -> tuple[Narx, np.ndarray]:
        return stack([trained(record)]), np.ones(1)

    models = [trained(folds.record, ~held) for held in folds.held]
    return Candidate("ARX", cross_run(models, folds), finish, tuned=True)


def cross_run(models: list[Narx], folds: Folds) -> np.ndarray:
    """(T, m) each fold's free run by its own model."""
    record = models[0].lags.arrange(folds.record)
    pairs = zip(models, folds.free, strict=True)
    return np.sum([_held_back_runs(one, record, free)[0] for one, free in pairs], 0)


_held_back_runs = Program(held_back_runs)


def choose_lags(folds: Folds, fixed: Fixed, most: int) -> Lags:
    """The best of a grid of lags common to all channels, then improved one channel at a time."""
    folds = folds.excerpt(*TUNING)
    p, m = folds.record.u.shape[1], folds.record.y.shape[1]
    orders = range(1, most + 1)
    grid = [
        Lags((past,) * m, (count,) * p, (delay,) * p)._replace(**fixed)
        for past, count, delay in product(orders, orders, (0, 1))
    ]
    if len(fixed) == len(Lags._fields):
        return grid[0]
    grid = [lags for lags in grid if lags.depth <= deepest(fixed, most)]
    depth = max(lags.depth for lags in grid)
    whole = Lags((max(max(lags.y) for lags in grid),) * m, (depth + 1,) * p, (0,) * p)
    record, free = whole.arrange(folds.record), folds.free
    regressions = [Regression(whole, folds.record, rows) for rows in [*~folds.held, True]]

    @cache
    def cost(lags: Lags) -> tuple[bool, float]:
        models = [Narx.arx(whole, each.solve(lags)) for each in regressions]
        radius, value = _judge(models, record, free)
        penalty = _PENALTY * len(lags.terms) / (m + p)
        return bool(radius > 1 + 1 / len(record.y)), np.nan_to_num(value, nan=np.inf) + penalty

    best = min(grid, key=cost)
    while True:
        near = [lags for lags in _neighbours(best, fixed) if _within(lags, whole)]
        best, last = min([best, *near], key=cost), best
        if best == last:
            return best


@program()
def _judge(models: list[Narx], record: Record, free: Array) -> tuple[Array, Array]:
    """The largest pole of any model, and the fitness of all but the last, each on its fold."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    tested = jax.tree.map(lambda leaf: leaf[:-1], stacked)
    runs = jax.vmap(held_back_runs, (0, None, 0))(tested, record, free)
    values = jax.vmap(fitness, (0, None, 0))(runs, record, free)
    return jax.vmap(Narx.radius)(stacked).max(), values.mean()


def _neighbours(lags: Lags, fixed: Fixed) -> Iterator[Lags]:
    def moved(lags: Lags, name: str, channel: int, step: int) -> Lags:
        values = list(getattr(lags, name))
        values[channel] += step
        return lags._replace(**{name: tuple(values)})

    for name, step in product(Lags._fields, (-2, -1, 1, 2)):
        for channel in () if name in fixed else range(len(getattr(lags, name))):
            yield moved(lags, name, channel, step)
            if name == "delay" and "u" not in fixed:  # and keeping the oldest lag where it is
                yield moved(moved(lags, name, channel, step), "u", channel, -step)


def _within(lags: Lags, whole: Lags) -> bool:
    return min(*lags.y, *lags.u) >= 1 and set(lags.terms) <= set(whole.terms)
