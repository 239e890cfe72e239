"""A trained plant as it is used: with a filter that finds its state from measured rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg import block_diag

from cgpjax.dynamics.autoregression import Autoregression, mean_square
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.system import FAR, System, pad, times, widen
from cgpjax.dynamics.statespace.train import Point
from cgpjax.prepare.limits import censored, saturate

_PROCESS_NOISE = 0.1  # of the disturbances' innovations, so that the filter never stops listening
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Observer(NamedTuple):
    """`system` has a further state for each output: its disturbance, which fades geometrically."""

    system: System
    mean: Any  # (n,) of the state before any measurement
    covariance: Any  # (n, n) likewise
    noise: Any  # (n + m, n + m) covariance of the white noise on the next state and the outputs

    @classmethod
    def of(cls, point: Point, record: Record) -> "Observer":
        """From a fit's run over its training record."""
        n, m = point.fit.system.order, record.y.shape[1]
        errors = np.where(record.seen, point.errors, np.nan)
        (memory,), innovation = Autoregression.of(errors, 1)
        system = point.fit.system.with_states(m)
        system.linear[n:, n : n + m] = np.tile(np.diag(memory), (2, 1))
        process = _PROCESS_NOISE * innovation.min() / n * np.eye(n)
        noise = block_diag(process, np.tile(np.diag(innovation), (2, 2)))
        states = point.run.signals[:, :n]
        covariance = block_diag(np.cov(states.T), np.diag(mean_square(errors)))
        return cls(system, pad(states.mean(axis=0), len(covariance)), covariance, noise)

    def padded(self, order: int, latents: int) -> "Observer":
        """The same, with idle states and GPs that bring it to the given size."""
        n, system = len(self.mean), self.system
        covariance, noise = (widen(each, n, order - n, 0, 1) for each in self[2:])
        system = system.with_states(order - n).with_latents(latents - len(system.weights))
        return Observer(system, pad(self.mean, order), covariance, noise)

    def orders(self) -> np.ndarray:
        """Of stacked observers: the states of each one's plant."""
        busy = np.diagonal(self.covariance, axis1=-2, axis2=-1) > 0
        return busy.sum(axis=-1) - self.system.limits.shape[-1]

    def advance(self, x: Array, u: Array) -> tuple[Array, Array]:
        """The next state and this row's readings."""
        system, s = self.system, jnp.concatenate([x, u, jnp.ones(1)])
        g = system.latent(times(system.projection, s))
        x, y = jnp.split(times(system.linear, s) + times(system.injection, g), [len(x)])
        return saturate(x, (-FAR, FAR)), saturate(y, system.limits)

    def states(self, record: Record) -> Array:
        """(T + 1, n) the state at each row of one experiment, given the rows before it.

        A Kalman filter in which each GP is replaced by its best straight line over the present
        uncertainty, and noise for the rest. Unlike the tangent, that is safe from a vague start.
        """
        system, n = self.system, len(self.mean)
        nodes, weights = _NODES[:, None], (_WEIGHTS / _WEIGHTS.sum())[:, None]

        def update(belief: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, Array]:
            (x, P), (u, y, seen) = belief, row
            s, V = jnp.concatenate([x, u, jnp.ones(1)]), system.projection[:, :n]
            spread = jnp.sqrt(jnp.abs(jnp.sum(V @ P * V, axis=1)) + 1e-14)
            g = jax.vmap(system.latent)((system.projection @ s)[None] + nodes * spread[None])
            level, tilt = jnp.sum(weights * g, axis=0), jnp.sum(weights * nodes * g, axis=0)
            rest = jnp.sum(weights * (g - level[None] - nodes * tilt[None]) ** 2, axis=0)
            F = system.linear[:, :n] + system.injection @ ((tilt / spread)[:, None] * V)
            joint = F @ P @ F.T + system.injection * rest[None] @ system.injection.T + self.noise
            both = system.linear @ s + system.injection @ level
            seen &= ~censored(both[n:], y, system.limits)
            both, joint = lax.scan(_condition, (both, joint), (jnp.eye(len(both))[n:], y, seen))[0]
            return (both[:n], (joint[:n, :n] + joint[:n, :n].T) / 2), x

        rows = record.u, record.y, record.seen
        (x, _), earlier = lax.scan(update, (self.mean, self.covariance), rows)
        return jnp.vstack([earlier, x])


def _condition(belief: tuple[Array, Array], reading: tuple[Array, ...]) -> tuple[tuple, None]:
    """On one output at a time, which needs no factorisation."""
    (mean, covariance), (place, y, seen) = belief, reading
    cross = times(covariance, place)
    gain = seen * cross / (jnp.abs(cross @ place) + 1e-20)
    return (mean + gain * (y - mean @ place), covariance - jnp.outer(gain, cross)), None
