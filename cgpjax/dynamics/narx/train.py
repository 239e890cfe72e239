"""The most probable weights of a NARX model, by Gauss-Newton steps on its simulation error.

The error is that of a run with a gain (see `equations.run`). At gain 1 the result is the usual GP
regression of each step on the measured past; at gain 0 it minimises the free-run error.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Bool, Float, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.folds import LEAST_MSE
from cgpjax.dynamics.narx.equations import Gain, Narx, PastOutputs, correction, log_mse, run
from cgpjax.dynamics.records import Record
from cgpjax.gp import gaussian

STEPS = 6
_SHORT_STEP = 0.3  # of a Gauss-Newton step, which is tried beside the whole one
_BACKTRACK = 0.1  # factor on the length of the steps after both have failed
_CHUNK = 256  # rows whose Jacobian is in memory at once
Weights = Float[Array, "W"]


class WeightSpace(NamedTuple):
    """Models around `centre`, as weights with a unit normal prior: linear ones, then the GP's."""

    centre: Narx
    directions: Float[AnyArray, "n terms"]  # changes of an output's linear coefficients
    linear_std: Float[Array, "m"]  # their size for each output
    whitening: Float[Array, "m*M m*M"]  # inverse Cholesky factor of the inducing covariance

    @classmethod
    def around(cls, centre: Narx, directions: AnyArray, linear_std: Array) -> "WeightSpace":
        size = len(centre.alpha)
        covariance = jax.vmap(centre.cross, out_axes=1)(centre.inducing).reshape(size, size)
        jittered = covariance * (1 + 1e-10 * jnp.eye(size)) + 1e-200 * jnp.eye(size)
        whitening = solve_triangular(gaussian.cholesky(jittered), jnp.eye(size), lower=True)
        return cls(centre, directions, linear_std, whitening)

    @property
    def linear_size(self) -> int:
        return self.directions.shape[1] * len(self.linear_std)

    def model(self, weights: Weights) -> Narx:
        linear, gp = jnp.split(weights, [self.linear_size])
        change = self.directions @ linear.reshape(-1, len(self.linear_std)) * self.linear_std[None]
        return replace(self.centre, linear=self.centre.linear + change, alpha=gp @ self.whitening)

    def features(self, x: Float[Array, "n"]) -> Float[Array, "m W"]:
        """Return the derivative of one step with respect to the weights."""
        linear = jnp.kron((x @ self.directions)[None], jnp.diag(self.linear_std))
        gp = self.centre.cross(x @ self.centre.projection) @ self.whitening.T
        return jnp.hstack([linear, gp])


class _GaussNewtonState(NamedTuple):
    weights: Weights
    loss: Scalar
    step_length: Scalar


def train(space: WeightSpace, record: Record, gain: Gain, rows: Bool[AnyArray, "T"]) -> Narx:
    """Learn a model from the marked rows.

    The first step tries the one-step regression, which is convex. No step may make the linear part
    unstable; the GP part is bounded, so a model that starts stable can never diverge.
    """
    counts = jnp.sum(record.counted & rows[:, None], axis=0)
    largest_radius = jnp.maximum(space.centre.spectral_radius(), 1)
    size = space.linear_size + len(space.whitening)

    def loss(weights: Weights) -> Scalar:
        """Return twice the negative log posterior, with the noise levels at their best."""
        narx = space.model(weights)
        misfit = counts @ log_mse(run(narx, record, gain).predicted, record, rows)
        value = misfit + weights @ weights
        allowed = jnp.isfinite(value) & (narx.spectral_radius() <= largest_radius)
        return jnp.where(allowed, value, jnp.inf)

    def direction(weights: Weights, gain: Gain) -> Weights:
        grams = gram_matrices(space, weights, record, gain, rows)
        noise_variances = grams[:, -1, -1] / counts.clip(1) + LEAST_MSE
        gram = jnp.tensordot(1 / noise_variances, grams, 1)
        precision = jnp.eye(size) + gram[:-1, :-1] * (1 + 1e-11 * jnp.eye(size))
        move = cho_solve((gaussian.cholesky(precision), True), gram[:-1, -1] - weights)
        return jnp.where(jnp.isfinite(move), move, 0)

    def step(state: _GaussNewtonState, is_first: Array) -> tuple[_GaussNewtonState, None]:
        move = direction(state.weights, jnp.where(is_first, 1, gain))
        # The first step is compared with no step at all, whose loss is not yet known.
        lengths = jnp.array([1, jnp.where(is_first, 0, _SHORT_STEP)]) * state.step_length
        trials = state.weights[None] + lengths[:, None] * move[None]
        losses = lax.stop_gradient(jax.vmap(loss)(trials))
        no_worse = losses.min() <= state.loss
        accepted = no_worse & (losses.min() < jnp.inf)
        return _GaussNewtonState(
            weights=jnp.where(accepted, trials[losses.argmin()], state.weights),
            loss=jnp.minimum(losses.min(), state.loss),
            step_length=jnp.where(no_worse, 1.0, _BACKTRACK * state.step_length),
        ), None

    start = _GaussNewtonState(jnp.zeros(size), jnp.array(jnp.inf), jnp.ones(()))
    end, _ = lax.scan(step, start, jnp.arange(STEPS) == 0)
    return space.model(end.weights)


class _GramSums(NamedTuple):
    """What one chunk of rows hands on to the next."""

    past: PastOutputs
    sensitivity: Float[Array, "lags*m W"]  # of the past outputs to the weights
    grams: Float[Array, "m W+1 W+1"]


def gram_matrices(
    space: WeightSpace, weights: Weights, record: Record, gain: Gain, rows: Bool[AnyArray, "T"]
) -> Float[Array, "m W+1 W+1"]:
    """Return [J, e]^T [J, e] for each output, from the run's Jacobian J and its error e."""
    narx = space.model(weights)
    at_rest = narx.at_rest()

    def propagate(sensitivity: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        by_weights, by_past, measured_share = row
        total = by_weights + by_past @ sensitivity
        fed_back = (1 - measured_share)[:, None] * total
        return jnp.concatenate([fed_back, sensitivity[: -len(total)]]), total

    def add_chunk(sums: _GramSums, chunk: tuple[Record, Array]) -> tuple[_GramSums, None]:
        part, marked = chunk
        predicted, x, past = run(narx, part, gain, sums.past)
        by_past = jax.vmap(jax.jacrev(narx.step))(x)[:, :, : at_rest.size]
        by_weights = jax.vmap(space.features)(x)
        series: tuple[Array, ...] = by_weights, by_past, correction(part, gain)
        sensitivity, jacobian = lax.scan(propagate, sums.sensitivity, series)
        augmented = jnp.dstack([jacobian, part.y - predicted])
        augmented = jnp.where((part.counted & marked[:, None])[..., None], augmented, 0)
        grams = sums.grams + jnp.einsum("tdi,tdj->dij", augmented, augmented)
        return _GramSums(past, sensitivity, grams), None

    size, m = len(weights), at_rest.shape[1]
    start = _GramSums(at_rest, jnp.zeros((at_rest.size, size)), jnp.zeros((m, size + 1, size + 1)))
    end, _ = lax.scan(add_chunk, start, jax.tree.map(_in_chunks, (record, rows)))
    return end.grams


def _in_chunks(series: Array) -> Array:
    """Split the leading axis into chunks of one length, and pad the last with zeros."""
    chunks = math.ceil(len(series) / _CHUNK)
    length = math.ceil(len(series) / chunks)
    padding = [(0, chunks * length - len(series))] + [(0, 0)] * (series.ndim - 1)
    return jnp.pad(series, padding).reshape(chunks, length, *series.shape[1:])
