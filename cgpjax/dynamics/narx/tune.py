"""The free-run fitness: train on some blocks of a record, and simulate the others."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.dynamics.folds import fitness
from cgpjax.dynamics.narx.simulate import Narx, held_back_runs
from cgpjax.dynamics.narx.train import Space, train
from cgpjax.dynamics.records import Record
from cgpjax.gp.tiles import Gaussians
from cgpjax.optim import swarm
from cgpjax.optim.minimize import minimize
from cgpjax.optim.settings import Box, Settings

# A particle's coordinates, all log10: its walls, then the particles that every search begins with.
# fmt: off
COORDINATES = {
    #           walls       free run  ARX   likelihood
    "gain":    (-3.0, 0.0,  -3.0,     0.0,  0.0),   # of the run that trains the weights
    "learnt":  (-4.0, 0.3,  -4.0,     -4.0, 0.0),   # size of the likelihood's GP, over its choice
    "generic": (-2.0, 0.3,  -0.7,     -2.0, -2.0),  # size of a plain GP, over ARX's one-step error
    "linear":  (-2.5, 1.5,  -0.5,     -2.5, 1.0),   # size of the change to ARX, likewise
    "length":  (-0.4, 0.6,  0.2,      0.0,  0.0),   # factor on all length scales
}
# fmt: on
LOWER, UPPER, *STARTS = np.array(list(COORDINATES.values())).T
FREE_RUN, ARX, LIKELIHOOD = range(3)
PARTICLES, MEMBERS = 16, 12
_CHANCE = 0.25  # a gain in fitness of about this size does not tell two models apart


class Prior(NamedTuple):
    """What a particle adjusts."""

    narx: Narx  # the ARX model, with the covariance that the likelihood chose for its residuals
    directions: Array
    residual: Array  # (m,) the ARX model's one-step error


class Folds(NamedTuple):
    record: Record
    held: Array  # (folds, T)
    linear: Array  # (folds, n, m) ARX models that have not seen the held-back rows


def decode(x: Array, prior: Prior) -> tuple[Space, Array]:
    """The weights' prior and the gain.

    What matters in one step may not in a free run, and the reverse. So beside the covariance that
    the likelihood chose, each output gets a generic one that treats all regressors alike.
    """
    gain, learnt, generic, linear, length = 10**x
    heights, rate = prior.narx.gaussians
    heights = jnp.dstack([learnt**2 * heights, jnp.diag(generic * prior.residual) ** 2])
    rate = jnp.dstack([rate, jnp.full_like(rate[:, :, :1], 1 / rate.shape[-1])])
    gaussians = Gaussians(heights, rate / length**2)
    centre = replace(prior.narx, gaussians=gaussians)
    return Space.around(centre, prior.directions, linear * prior.residual), gain


@jax.jit
def cross_validate(x: Array, prior: Prior, folds: Folds) -> Array:
    """(2, T, m) free-run and one-step predictions, each from a model that did not train on it."""
    (space, gain), record = decode(x, prior), folds.record

    def one(fold: tuple[Array, Array]) -> Array:
        held, linear = fold
        own = space._replace(centre=replace(space.centre, linear=linear))
        return held_back_runs(own.model(train(own, record, gain, ~held)[0]), record, held)

    return lax.map(one, (folds.held, folds.linear)).sum(axis=0)


def _fitness(x: Array, prior: Prior, folds: Folds) -> Array:
    return fitness(cross_validate(x, prior, folds), folds.record, folds.held)


class Found(NamedTuple):
    points: np.ndarray  # (members, D)
    shares: np.ndarray
    history: np.ndarray


BY_LIKELIHOOD = Found(STARTS[LIKELIHOOD][None], np.ones(1), np.zeros(0))


def search(
    prior: Prior, folds: Folds, key: Array, method: str, budget: int, done: Callable[[float], Any]
) -> Found:
    """The best particles, weighted by 1 / MSE; or a descent's one best point.

    The surface is so rough that the very best particle is partly a lucky one, and their average
    simulates new data better. `done` hears of each share of the work.
    """
    iterations, starts = budget // PARTICLES - 1, jnp.array(STARTS)
    # In so short a search one stalled flight must do, and a descent must leave room for others.
    patience: dict[str, Any] = {"stall_iterations": 1, "descent_steps": 3}
    if method not in swarm.METHODS:
        size = {"particles": PARTICLES, "iterations": iterations + 1}
        best = minimize(
            _fitness,
            LOWER,
            UPPER,
            key,
            method,
            args=(prior, folds),
            start=starts,
            **size,
            **patience,
        )
        done(1)
        return Found(np.array([best.x]), np.ones(1), np.asarray(best.history))
    state: Any = None
    history: list[float] = []
    settings = Settings(PARTICLES, iterations, **patience)
    for each in jax.random.split(key, iterations + 1):
        state = _advance(method, prior, folds, settings, each, starts, state)
        if not history:
            arx_value = float(state.particles.best_value[ARX])
        history.append(float(state.progress.value))
        done(1 / (iterations + 1))
    # A restart or a refinement leaves the best point outside the swarm.
    points = np.vstack([state.progress.x, state.particles.best])
    values = np.append(state.progress.value, state.particles.best_value)
    values, first = np.unique(values, return_index=True)
    if not np.isfinite(values[0]):
        raise ValueError("the search failed: no model gave a finite simulation of the record")
    shares = np.exp(values[0] - values[:MEMBERS])
    shares = shares[shares >= 1 / 3]
    points, shares = points[first[: len(shares)]], shares / shares.sum()
    # A small gain on ARX may be chance, so ARX keeps a say: half if nothing was gained.
    say = np.exp((values[0] - arx_value) / _CHANCE)
    if say > 0.03:
        points, shares = np.vstack([points, STARTS[ARX]]), np.append(shares, say) / (1 + say)
    return Found(points, shares, np.array(history))


@partial(jax.jit, static_argnames="method")
def _advance(
    method: str,
    prior: Prior,
    folds: Folds,
    settings: Settings,
    key: Array,
    starts: Array,
    state: swarm.State | None,
) -> swarm.State:
    problem = partial(_fitness, prior=prior, folds=folds), Box(*jnp.array([LOWER, UPPER])), settings
    if state is None:
        return swarm.init(*problem, key, starts)
    return swarm.step(method, *problem, key, state)


@jax.jit
def finish(x: Array, prior: Prior, record: Record) -> tuple[Narx, Array]:
    """The model trained on every row, and C: its GP's variance is the prior's less |C k|^2."""
    space, gain = decode(x, prior)
    weights, precision = train(space, record, gain, jnp.ones(len(record.y), bool))
    spectrum, axes = jnp.linalg.eigh(precision[space.linear_size :, space.linear_size :])
    learnt = axes * jnp.sqrt(1 - 1 / jnp.maximum(spectrum, 1))[None]
    return space.model(weights), learnt.T @ space.whitening
