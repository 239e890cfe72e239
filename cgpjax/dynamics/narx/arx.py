"""Least-squares ARX models, and lags chosen by how well those simulate held-back blocks."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.arrays.scaling import Scale
from cgpjax.dynamics.folds import fitness
from cgpjax.dynamics.narx.lags import MOST_DEFAULT, Lags
from cgpjax.dynamics.narx.simulate import Narx, held_back_runs, run
from cgpjax.dynamics.records import Record

MOST_TUNING = 4096  # rows on which lags and hyperparameters are judged
_TOLL = 0.002  # on the fitness, for each lag of a channel: the simpler model wins a near tie
Fixed = dict[str, tuple[int, ...]]  # the fields of `Lags` that the user gave


class Regression:
    """Least squares on any subset of a layout's regressors, from one factorisation."""

    def __init__(self, lags: Lags, record: Record, rows: np.ndarray | bool = True) -> None:
        x, usable = lags.regressors(record)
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
    return int(np.clip(rows // (6 * (outputs + inputs)), 1, MOST_DEFAULT))


def deepest(fixed: Fixed, most: int) -> int:
    """The longest lag that may be chosen: `most`, or a little beyond what the user gave."""
    given = max(fixed.get("delay", [0])) + max(fixed.get("u", [1])) - 1
    inputs = given if {"u", "delay"} <= set(fixed) else max(most, given and given + 4)
    return max(inputs, *fixed.get("y", [most]))


def choose_lags(experiments: Sequence[tuple[np.ndarray, np.ndarray]], fixed: Fixed) -> Lags:
    """The best of a grid of lags common to all channels, then improved one channel at a time."""
    p, m = (part.shape[1] for part in experiments[0])
    most = reach(sum(len(y) for _, y in experiments), m, p)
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
    record = whole.record(experiments).excerpt(max(MOST_TUNING, 16 * depth), depth)
    folds = record.folds()
    regressions = [Regression(whole, record, rows) for rows in [*~folds, True]]

    @cache
    def cost(lags: Lags) -> tuple[bool, float]:
        models = [Narx.arx(whole, jnp.asarray(each.solve(lags))) for each in regressions]
        radius, value = _judge(models, record, folds)
        toll = _TOLL * len(lags.terms) / (m + p)
        return bool(radius > 1 + 1 / len(record.y)), float(value) + toll

    best = min(grid, key=cost)
    while True:
        near = [lags for lags in _neighbours(best, fixed) if _within(lags, whole)]
        best, last = min([best, *near], key=cost), best
        if best == last:
            return best


@jax.jit
def _judge(models: list[Narx], record: Record, folds: Array) -> tuple[Array, Array]:
    """The largest pole of any model, and the fitness of all but the last, each on its fold."""
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    tested = jax.tree.map(lambda leaf: leaf[:-1], stacked)
    runs = jax.vmap(held_back_runs, (0, None, 0))(tested, record, folds).sum(axis=0)
    return jax.vmap(Narx.radius)(stacked).max(), fitness(runs, record, folds)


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


def baseline(u: np.ndarray, y: np.ndarray, u_new: np.ndarray, y_start: np.ndarray) -> np.ndarray:
    """The free run of least-squares ARX with an offset, its lags chosen as `identify` chooses."""
    inputs, outputs = Scale.of_columns(u), Scale.of_columns(y)
    training = [(inputs.apply(u), outputs.apply(y))]
    lags = choose_lags(training, {})
    narx = Narx.arx(lags, jnp.asarray(Regression(lags, lags.record(training)).solve(lags)))
    known = np.pad(y_start, [(0, len(u_new) - len(y_start)), (0, 0)], constant_values=np.nan)
    record = lags.record([(inputs.apply(u_new), outputs.apply(known))])
    return outputs.undo(np.asarray(run(narx, record, jnp.ones(()))[0]))
