"""The posterior of a `StateSpace`: means, variances and joint draws, in time linear in the rows."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp import gaussian, recursions
from cgpjax.gp.data import as_matrix
from cgpjax.gp.products import apply, congruence
from cgpjax.gp.recursions import Hindsight, Innovation, Rows
from cgpjax.gp.statespace import StateSpace, stationary, transition

_JITTER = 1e-13  # of each state's variance, added to a process noise that may be singular


@jax.jit
def kalman_smooth(
    params: StateSpace, times: Any, Y: Any, times_new: Any = None
) -> tuple[Array, Array]:
    """(T, m) posterior mean and variance of f at `times_new`, or else at the rows of Y.

    Add `params.noise` for a new measurement. They are NaN where `kalman_nll` is inf.
    """
    rows, wanted = _with_new_rows(times, Y, times_new)
    mean, variance = smooth(params, rows, variances=True)
    return mean[wanted], variance[wanted]


@partial(jax.jit, static_argnames="samples")
def kalman_sample(
    params: StateSpace, times: Any, Y: Any, times_new: Any, key: Array, samples: int = 1
) -> Array:
    """(samples, T, m) joint draws of f at `times_new`, or at the rows of Y if that is None.

    Each is a draw from the prior, moved by the posterior mean of what it fails to explain.
    """
    rows, wanted = _with_new_rows(times, Y, times_new)
    path_key, noise_key = jax.random.split(key)
    prior = _prior_paths(params, rows.step, path_key, samples)
    noise = jnp.sqrt(params.noise)[None, None] * jax.random.normal(noise_key, prior.shape)

    def moved(path: Array, noise: Array) -> Array:
        return path + smooth(params, rows._replace(y=rows.y - path - noise), variances=False)[0]

    return jax.vmap(moved)(prior, noise)[:, wanted]


def smooth(params: StateSpace, rows: Rows, variances: bool) -> tuple[Array, Array]:
    """(T, m) means and variances in time order. Without `variances` it returns the means twice."""
    m, p = len(params.noise), params.states

    def through(later: Hindsight, block: Rows, filtered: Any) -> tuple[Hindsight, Any]:
        steps = filtered[0], recursions.transitions(params, block)
        return lax.scan(_step_back if variances else _mean_step_back, later, steps, reverse=True)

    mean, variance = recursions.backwards(params, rows.blocks(8 * m * (p * m + m + p**2)), through)
    return mean.reshape(-1, m)[: len(rows.y)], variance.reshape(-1, m)[: len(rows.y)]


def _step_back(later: Hindsight, item: tuple[Innovation, Array]) -> tuple[Hindsight, Any]:
    row, decay = item
    now, inner, _ = recursions.absorb(later, row)
    prior = row.cross[: len(inner)]
    left = jnp.eye(len(inner)) - row.whitener.T @ row.whitener @ prior
    variance = jnp.sum((prior - inner @ left) * left, axis=0)
    mean = row.predicted + now.score @ row.cross
    return now.before(decay), (mean, jnp.where(variance < 0, 0, variance))


def _mean_step_back(later: Hindsight, item: tuple[Innovation, Array]) -> tuple[Hindsight, Any]:
    row, decay = item
    score = later.score.at[: len(row.whitened)].add(recursions.weights(later, row))
    mean = row.predicted + score @ row.cross
    return later._replace(score=apply(decay, score, transposed=True)), (mean, mean)


def _with_new_rows(times: Any, Y: Any, times_new: Any) -> tuple[Rows, Array]:
    """The record with an empty row at each new time, and where the wanted rows are in it."""
    times, Y, first = jnp.asarray(times, float).ravel(), as_matrix(Y, "Y"), 0
    if times_new is not None:
        new, first = jnp.asarray(times_new, float).ravel(), len(Y)
        times = jnp.concatenate([times, new])
        Y = jnp.concatenate([Y, jnp.full((len(new), Y.shape[1]), jnp.nan)])
    rows, order = Rows.of(times, Y)
    return rows, jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))[first:]


def _prior_paths(params: StateSpace, steps: Array, key: Array, samples: int) -> Array:
    """(samples, T, m). The process noise is factored only where the step changes."""
    m, n = len(params.noise), params.states * len(params.noise)
    covariance = stationary(params).reshape(n, n)
    jitter = jnp.diag(_JITTER * (n * jnp.diagonal(covariance) + params.noise.min()))

    def factor(step: Array) -> tuple[Array, Array]:
        decay = transition(params, step)
        return decay, gaussian.cholesky(covariance - congruence(decay, covariance) + jitter)

    def advance(carry: tuple, row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (states, last, known), (step, key) = carry, row
        decay, root = lax.cond(step == last, lambda: known, lambda: factor(step))
        shocks = jax.random.normal(key, (samples, n)) @ root.T
        states = jax.vmap(partial(apply, decay))(states) + shocks
        return (states, step, (decay, root)), states[:, :m]

    keys = jax.random.split(key, len(steps) + 1)
    states = jax.random.normal(keys[0], (samples, n)) @ gaussian.cholesky(covariance + jitter).T
    unknown = jnp.zeros((params.states, params.states, m)), jnp.zeros((n, n))
    return lax.scan(advance, (states, -1.0, unknown), (steps, keys[1:]))[1].transpose(1, 0, 2)
