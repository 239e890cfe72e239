"""The most probable weights of a dynamic model, by Gauss-Newton steps on its simulation error.

The error is that of a run with a gain (see `narx.run`). At gain 1 the result is the usual GP
regression of each step on the measured past; at gain 0 it minimises the free-run error.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular

from cgpjax.dynamics.narx.simulate import Narx, correction, mean_squares, run
from cgpjax.dynamics.records import Record
from cgpjax.gp import gaussian

STEPS = 6
_CHUNK = 256  # rows whose Jacobian is in memory at once


class Space(NamedTuple):
    """Models around `centre`, as weights with a unit normal prior: linear ones, then the GP's."""

    centre: Narx
    directions: Array  # (n, n') changes of an output's linear coefficients
    spread: Array  # (m,) their scale for each output
    whitening: Array  # (m M, m M) inverse Cholesky factor of the anchors' covariance

    @classmethod
    def around(cls, centre: Narx, directions: Array, spread: Array) -> "Space":
        size = len(centre.alpha)
        matrix = jax.vmap(centre.cross, out_axes=1)(centre.anchors).reshape(size, size)
        lower = gaussian.cholesky(matrix * (1 + 1e-10 * jnp.eye(size)) + 1e-200 * jnp.eye(size))
        return cls(centre, directions, spread, solve_triangular(lower, jnp.eye(size), lower=True))

    @property
    def linear_size(self) -> int:
        return self.directions.shape[1] * len(self.spread)

    def model(self, weights: Array) -> Narx:
        linear, gp = jnp.split(weights, [self.linear_size])
        change = self.directions @ linear.reshape(-1, len(self.spread)) * self.spread[None]
        return replace(self.centre, linear=self.centre.linear + change, alpha=gp @ self.whitening)

    def features(self, x: Array) -> Array:
        """(m, weights) derivative of one step."""
        linear = jnp.kron((x @ self.directions)[None], jnp.diag(self.spread))
        return jnp.hstack([linear, self.centre.cross(x @ self.centre.view) @ self.whitening.T])


def train(space: Space, record: Record, gain: Array, rows: Array) -> Narx:
    """The model learnt from the marked rows.

    The first step tries the one-step regression, which is convex. No step may make the linear part
    unstable; the GP part is bounded, so a model that starts stable can never diverge.
    """
    counts = jnp.sum(record.counted & rows[:, None], axis=0)
    limit = jnp.maximum(space.centre.radius(), 1)
    size = space.linear_size + len(space.whitening)

    def loss(weights: Array) -> Array:
        narx = space.model(weights)
        misfit = counts @ jnp.log(mean_squares(run(narx, record, gain)[0], record, rows))
        value = misfit + weights @ weights
        return jnp.where(jnp.isfinite(value) & (narx.radius() <= limit), value, jnp.inf)

    def step(state: tuple[Array, ...], first: Array) -> tuple[tuple[Array, ...], None]:
        weights, best, reach = state
        grams = _grams(space, weights, record, jnp.where(first, 1, gain), rows)
        gram = jnp.tensordot(1 / (grams[:, -1, -1] / counts.clip(1) + 1e-14), grams, 1)
        precision = jnp.eye(size) + gram[:-1, :-1] * (1 + 1e-11 * jnp.eye(size))
        move = cho_solve((gaussian.cholesky(precision), True), gram[:-1, -1] - weights)
        move = jnp.where(jnp.isfinite(move), move, 0)
        lengths = jnp.array([1, jnp.where(first, 0, 0.3)]) * reach
        trials = weights[None] + lengths[:, None] * move[None]
        losses = lax.stop_gradient(jax.vmap(loss)(trials))
        better = losses.min() <= best
        weights = jnp.where(better & (losses.min() < jnp.inf), trials[losses.argmin()], weights)
        reach = jnp.where(better, 1.0, 0.1 * reach)
        return (weights, jnp.minimum(losses.min(), best), reach), None

    start: tuple[Array, ...] = jnp.zeros(size), jnp.array(jnp.inf), jnp.ones(())
    return space.model(lax.scan(step, start, jnp.arange(STEPS) == 0)[0][0])


def _grams(space: Space, weights: Array, record: Record, gain: Array, rows: Array) -> Array:
    """For each output, [J, e]^T [J, e], from the run's Jacobian in the weights and its error."""
    narx, chunks = space.model(weights), -(-len(rows) // _CHUNK)
    rest, length = narx.at_rest(), -(-len(rows) // chunks)

    def split(series: Array) -> Array:
        padding = [(0, chunks * length - len(series))] + [(0, 0)] * (series.ndim - 1)
        return jnp.pad(series, padding).reshape(chunks, length, *series.shape[1:])

    def propagate(window: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        direct, slope, share = now
        total = direct + slope @ window
        return jnp.concatenate([(1 - share)[:, None] * total, window[: -len(total)]]), total

    def add(state: tuple[Array, ...], chunk: tuple[Record, Array]) -> tuple[tuple, None]:
        (past, window, grams), (part, rows) = state, chunk
        predicted, x, past = run(narx, part, gain, past)
        slopes = jax.vmap(jax.jacrev(narx.step))(x)[:, :, : rest.size]
        series: tuple[Array, ...] = jax.vmap(space.features)(x), slopes, correction(part, gain)
        window, jacobian = lax.scan(propagate, window, series)
        both = jnp.dstack([jacobian, part.y - predicted])
        both = jnp.where((part.counted & rows[:, None])[..., None], both, 0)
        return (past, window, grams + jnp.einsum("tdi,tdj->dij", both, both)), None

    size = len(weights)
    start = rest, jnp.zeros((rest.size, size)), jnp.zeros((rest.shape[1], size + 1, size + 1))
    return lax.scan(add, start, jax.tree.map(split, (record, rows)))[0][2]
