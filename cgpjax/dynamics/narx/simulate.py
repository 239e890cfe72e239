"""The one-step map of a dynamic model and its simulation, as pure functions."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.records import Record
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.prepare.limits import no_limits, saturate

_FAR = 1e50  # a diverging run stays here, so that its error is huge but finite


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Narx:
    """y(t) = x^T linear + K(x^T view, anchors) alpha, for the regressor vector x (n,).

    K is a convolved covariance, between each output and every output at the M anchors. It vanishes
    away from them, which leaves the linear part.
    """

    lags: Lags = field(metadata={"static": True})
    linear: Any  # (n, m)
    view: Any  # (n, k)
    anchors: Any  # (M, k)
    gaussians: Gaussians
    alpha: Any  # (m M,)
    limits: Any  # (2, m) where the readings saturate; what is fed back does not

    @classmethod
    def arx(cls, lags: Lags, linear: Any, limits: Any = None) -> "Narx":
        n, m = linear.shape
        nothing = Gaussians(np.zeros((m, m, 0)), np.zeros((m, m, 0, 0)))
        limits = no_limits(m) if limits is None else limits
        return cls(lags, linear, np.zeros((n, 0)), np.zeros((0, 0)), nothing, np.zeros(0), limits)

    def cross(self, place: Array) -> Array:
        """(m, m M) covariance between the outputs at `place` (k,) and at the anchors."""
        amplitude, rate = self.gaussians
        exponent = jnp.tensordot(rate, (place[:, None] - self.anchors.T) ** 2, 1)
        blocks = jnp.sum(amplitude[..., None] * jnp.exp(-exponent), axis=2)
        return blocks.reshape(len(amplitude), len(self.alpha))

    def step(self, x: Array) -> Array:
        return x @ self.linear + self.cross(x @ self.view) @ self.alpha

    def readings(self, predicted: Array) -> Array:
        return saturate(predicted, self.limits[:, None])

    def advance(self, state: Array, u: Array) -> tuple[Array, Array]:
        """The next state and this row's readings. A state is past outputs, then past inputs."""
        state, y = self._advance(state, u, 0.0, 0.0)
        return state, saturate(y, self.limits)

    def states(self, record: Record) -> Array:
        """(T + 1, .) the state at each row of one experiment, given the rows before it."""

        def observe(state: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
            return self._advance(state, *now)[0], state

        held = jnp.tile(record.u[0], self.lags.taps[1].max())
        first = jnp.concatenate([jnp.tile(record.y[0], max(self.lags.y)), held])
        last, earlier = lax.scan(observe, first, (record.u, record.y, correction(record, 1.0)))
        return jnp.vstack([earlier, last])

    def _advance(self, state: Array, u: Array, y: Any, share: Any) -> tuple[Array, Array]:
        (channel, lag), (past, earlier) = self.lags.taps, jnp.split(state, [self.at_rest().size])
        inputs = jnp.concatenate([u, earlier])
        x = jnp.concatenate([past, inputs[lag * len(u) + channel], jnp.ones(1)])
        predicted = saturate(self.step(x), (-_FAR, _FAR))
        fed = (1 - share) * predicted + share * y
        return jnp.concatenate([fed, past[: -len(fed)], inputs[: len(earlier)]]), predicted

    def at_rest(self) -> Array:
        return jnp.zeros((max(self.lags.y), self.linear.shape[1]))

    def radius(self) -> Array:
        """The linear part's largest pole, from a high power of its companion matrix."""
        m, size = self.linear.shape[1], self.at_rest().size
        companion = jnp.eye(size, k=-m).at[:m].set(self.linear[:size].T)

        def square(matrix: Array, _: None) -> tuple[Array, Array]:
            norm = jnp.abs(matrix).max() + 1e-300
            return (matrix / norm) @ (matrix / norm), jnp.log(norm)

        logs = lax.scan(square, lax.stop_gradient(companion), length=24)[1]
        return jnp.exp(logs @ 0.5 ** jnp.arange(24))


def correction(record: Record, gain: Any) -> Array:
    """(T, m) how far each fed-back value moves from the prediction to the measurement."""
    gain = jnp.broadcast_to(gain, record.given.shape)
    return jnp.where(record.given[:, None], 1.0, gain[:, None] * record.seen)


def run(
    narx: Narx,
    record: Record,
    gain: Array,
    past: Array | None = None,
    disturbance: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Predictions (T, m), their regressor vectors (T, n), and the outputs last fed back.

    The record is arranged by the model's lags. `gain`, a scalar or (T,), is 1 for one-step
    prediction and 0 for a free run. A gap is always filled by the prediction.
    """

    def advance(past: Array, now: tuple[Array, ...]) -> tuple[Array, Any]:
        drive, y, share, push = now
        x = jnp.concatenate([past.ravel(), drive])
        predicted = saturate(narx.step(x) + push, (-_FAR, _FAR))
        fed = (1 - share) * predicted + share * y
        return jnp.concatenate([fed[None], past[:-1]]), (predicted, x)

    push = jnp.zeros(record.y.shape) if disturbance is None else disturbance
    series: tuple[Array, ...] = record.u, record.y, correction(record, gain), push
    past, (predicted, x) = lax.scan(advance, narx.at_rest() if past is None else past, series)
    return predicted, x, past


def held_back_runs(narx: Narx, record: Record, free: Array) -> Array:
    """(2, T, m) a free run over the marked rows, and their one-step predictions; zero elsewhere."""
    gains = jnp.stack([1.0 - free, jnp.ones(len(free))])
    runs = jax.vmap(lambda gain: narx.readings(run(narx, record, gain)[0]))(gains)
    return jnp.where(free[:, None], runs, 0)


def mean_squares(predicted: Array, record: Record, rows: Array) -> Array:
    """(m,) over the marked rows. It is never zero, so that it has a logarithm."""
    counted = record.counted & rows[:, None]
    total = jnp.sum(jnp.where(counted, predicted - record.y, 0) ** 2, axis=0)
    return total / counted.sum(axis=0).clip(1) + 1e-14


def fitness(runs: Array, record: Record, free: Array) -> Array:
    """The log MSE of one fold's `held_back_runs`. The one-step error only breaks near ties."""
    errors = jax.vmap(mean_squares, (0, None, None))(runs, record, free)
    return jnp.log(errors).mean(axis=1) @ jnp.array([1, 0.05])
