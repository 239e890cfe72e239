"""Least-squares ARX models, and lags chosen by how well those simulate held-back blocks."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Scalar

from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.experiments import Plant
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.lags import FixedLags, Lags, longest_lag
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.narx.equations import Narx, fitness, held_back_runs
from cgpjax.dynamics.records import Record
from cgpjax.runtime.programs import Program, program

_TUNING_TRAINING, _TUNING_HELD = 6000, 4000  # rows of a long record on which choices are made
_PENALTY = 0.002  # on the fitness, for each lag of a channel: the simpler model wins a near tie
Rows = Bool[np.ndarray, "T"] | bool  # True is all of them
_held_back_runs = Program(held_back_runs)


class Regression:
    """Least squares on any subset of a layout's regressors, from one QR factorisation."""

    def __init__(self, lags: Lags, record: Record, rows: Rows = True) -> None:
        x, usable = lags.regressors(lags.arrange(record))
        self.lags = lags
        self.factors = [
            np.asarray(np.linalg.qr(np.column_stack([x, y])[used & rows], mode="r"))
            for y, used in zip(record.y.T, usable.T, strict=True)
        ]

    def solve(self, chosen: Lags) -> Float[np.ndarray, "n m"]:
        """Return the coefficients, which are zero outside `chosen`."""
        columns = self.lags.columns(chosen)
        linear = np.zeros((len(self.lags.layout), len(self.factors)))
        for d, factor in enumerate(self.factors):
            linear[columns, d], *_ = np.linalg.lstsq(factor[:, columns], factor[:, -1], rcond=1e-9)
        return linear


def candidate(lags: Lags, plant: Plant, folds: Folds) -> Candidate:
    def trained(record: Record, rows: Rows = True) -> Narx:
        return Narx.arx(lags, Regression(lags, record, rows).solve(lags), plant.limits)

    def finish() -> tuple[Narx, Shares]:
        return stack([trained(plant.record)]), np.ones(1)

    models = [trained(folds.record, ~held) for held in folds.held]
    return Candidate("ARX", run_on_folds(models, folds), finish, tuned=True)


def run_on_folds(models: Sequence[Narx], folds: Folds) -> HeldBackRun:
    """Simulate each fold with its own model."""
    record = models[0].lags.arrange(folds.record)
    free_runs = []
    for model, free in zip(models, folds.free, strict=True):
        free_run, _ = _held_back_runs(model, record, free)
        free_runs.append(free_run)
    return np.sum(free_runs, axis=0)


def tuning_folds(folds: Folds) -> Folds:
    return folds.excerpt(_TUNING_TRAINING, _TUNING_HELD)


def choose_lags(folds: Folds, fixed: FixedLags, highest_order: int) -> Lags:
    """Take the best of a grid of lags common to all channels, and improve one channel at a time."""
    folds = tuning_folds(folds)
    p, m = folds.record.u.shape[1], folds.record.y.shape[1]
    orders = range(1, highest_order + 1)
    grid = [
        Lags((y_lags,) * m, (u_lags,) * p, (delay,) * p)._replace(**fixed)
        for y_lags, u_lags, delay in product(orders, orders, (0, 1))
    ]
    if len(fixed) == len(Lags._fields):
        return grid[0]
    grid = [lags for lags in grid if lags.depth <= longest_lag(fixed, highest_order)]

    # Every model is laid out as the largest, so that they share one program and one factorisation.
    most_y_lags = max(max(lags.y) for lags in grid)
    most_u_lags = max(lags.depth for lags in grid) + 1
    largest = Lags((most_y_lags,) * m, (most_u_lags,) * p, (0,) * p)
    record = largest.arrange(folds.record)
    free = folds.free
    regressions = [Regression(largest, folds.record, ~held) for held in folds.held]
    regressions.append(Regression(largest, folds.record))

    @cache
    def cost(lags: Lags) -> tuple[bool, float]:
        """Rank any stable model before an unstable one, and otherwise by fitness."""
        models = [Narx.arx(largest, regression.solve(lags)) for regression in regressions]
        radius, mean_fitness = _radius_and_fitness(models, record, free)
        unstable = bool(radius > 1 + 1 / len(record.y))
        penalty = _PENALTY * len(lags.terms) / (m + p)
        return unstable, np.nan_to_num(mean_fitness, nan=np.inf) + penalty

    best = min(grid, key=cost)
    while True:
        neighbours = [lags for lags in _neighbours(best, fixed) if _is_within(lags, largest)]
        improved = min([best, *neighbours], key=cost)
        if improved == best:
            return best
        best = improved


@program()
def _radius_and_fitness(
    models: list[Narx], record: Record, free: Bool[Array, "folds T"]
) -> tuple[Scalar, Scalar]:
    """Return the largest pole of any model, and the mean fitness of each fold's model on it.

    The last model was trained on all the rows, and has no fold.
    """
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    of_folds = jax.tree.map(lambda leaf: leaf[:-1], stacked)
    runs = jax.vmap(held_back_runs, (0, None, 0))(of_folds, record, free)
    values = jax.vmap(fitness, (0, None, 0))(runs, record, free)
    return jax.vmap(Narx.spectral_radius)(stacked).max(), values.mean()


def _neighbours(lags: Lags, fixed: FixedLags) -> Iterator[Lags]:
    movable = [name for name in Lags._fields if name not in fixed]
    for name, step in product(movable, (-2, -1, 1, 2)):
        for channel in range(len(getattr(lags, name))):
            neighbour = _moved(lags, name, channel, step)
            yield neighbour
            if name == "delay" and "u" in movable:  # and keeping the oldest lag where it is
                yield _moved(neighbour, "u", channel, -step)


def _moved(lags: Lags, name: str, channel: int, step: int) -> Lags:
    counts = list(getattr(lags, name))
    counts[channel] += step
    return lags._replace(**{name: tuple(counts)})


def _is_within(lags: Lags, largest: Lags) -> bool:
    return min(*lags.y, *lags.u) >= 1 and set(lags.terms) <= set(largest.terms)
