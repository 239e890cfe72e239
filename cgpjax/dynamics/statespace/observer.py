"""A trained plant as it is used: with a filter that finds its state from measured rows."""

from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from scipy.linalg import block_diag

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.autoregression import Autoregression, error_variance
from cgpjax.dynamics.chunks import pad
from cgpjax.dynamics.member import Belief, describe_range
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.problem import Evaluation
from cgpjax.dynamics.statespace.system import FAR, System, insert_zeros, matvec
from cgpjax.prepare.limits import Limits, censored, saturate
from cgpjax.storage import archive

_PROCESS_NOISE = 0.1  # of the disturbances' innovations, so that the filter never stops listening
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)  # Gauss-Hermite quadrature
MeanAndCovariance = tuple[Float[Array, "n+m"], Float[Array, "n+m n+m"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observer:
    """A state-space plant as a `Member`.

    `system` has a further state for each output: its disturbance, which fades geometrically.
    """

    kind: ClassVar[str] = "state-space"

    system: System
    mean: Float[np.ndarray, "n"]  # of the state before any measurement
    covariance: Float[np.ndarray, "n n"]  # likewise
    noise: Float[np.ndarray, "n+m n+m"]  # covariance of the white noise on next state and outputs

    @classmethod
    def of(cls, trained: Evaluation, record: Record) -> Self:
        """Make it from a fit's run over its training record."""
        n, m = trained.fit.system.order, record.y.shape[1]
        errors = np.where(record.seen, trained.errors, np.nan)
        disturbance = Autoregression.of(errors, order=1)
        (memory,) = disturbance.coefficients
        # The new disturbance is both the next state and a part of the output, with the same noise.
        system = trained.fit.system.with_states(m)
        system.linear[n:, n : n + m] = np.tile(np.diag(memory), (2, 1))
        process_noise = _PROCESS_NOISE * disturbance.innovation.min() / n * np.eye(n)
        noise = block_diag(process_noise, np.tile(np.diag(disturbance.innovation), (2, 2)))

        states = trained.run.signals[:, :n]
        covariance = block_diag(np.cov(states.T), np.diag(error_variance(errors)))
        return cls(system, pad(states.mean(axis=0), n + m), covariance, noise)

    @property
    def lags(self) -> None:
        return None

    @property
    def limits(self) -> Limits:
        return self.system.limits

    def padded(self, order: int, latents: int) -> "Observer":
        """Return the same plant, with idle states and GPs that bring it to the given size."""
        n = len(self.mean)
        system = self.system.with_states(order - n)
        return Observer(
            system=system.with_latents(latents - len(system.weights)),
            mean=pad(self.mean, order),
            covariance=insert_zeros(self.covariance, n, order - n, axes=(0, 1)),
            noise=insert_zeros(self.noise, n, order - n, axes=(0, 1)),
        )

    def initial_belief(self, row: Record) -> Belief:
        return Belief(self.mean, self.covariance)

    def observe(self, belief: Belief, row: Record) -> Belief:
        """Take one step of a Kalman filter."""
        n = len(self.mean)
        mean, covariance = self._predict_jointly(belief, row.u)
        informative = row.seen & ~censored(mean[n:], row.y, self.limits)
        selectors = jnp.eye(len(mean))[n:]
        readings = selectors, row.y, informative
        (mean, covariance), _ = lax.scan(_condition, (mean, covariance), readings)
        return Belief(mean[:n], (covariance[:n, :n] + covariance[:n, :n].T) / 2)

    def advance(
        self, state: Float[AnyArray, "n"], u: Float[AnyArray, "p"]
    ) -> tuple[Float[Array, "n"], Float[Array, "m"]]:
        system = self.system
        s = jnp.concatenate([state, u, jnp.ones(1)])
        g = system.latent(matvec(system.projection, s))
        next_state, y = jnp.split(
            matvec(system.linear, s) + matvec(system.injection, g), [len(state)]
        )
        return saturate(next_state, (-FAR, FAR)), saturate(y, self.limits)

    def states(self, record: Record) -> Float[Array, "T+1 n"]:
        """Return the state at each row of one experiment, given the rows before it."""

        def step(belief: Belief, row: Record) -> tuple[Belief, AnyArray]:
            return self.observe(belief, row), belief.state

        last, earlier = lax.scan(step, self.initial_belief(record.take(0)), record)
        return jnp.vstack([earlier, last.state])

    def describe_size(self) -> list[str]:
        # Padding has no variance and no projection, and the disturbances are not the plant's.
        variances = np.diagonal(self.covariance, axis1=-2, axis2=-1)
        orders = np.sum(variances > 0, axis=-1) - self.limits.shape[-1]
        latents = np.sum(self.system.projection.any(axis=-1), axis=-1)
        phrases = [f"states {describe_range(orders)}"]
        if latents.any():
            phrases.append(f"GPs {describe_range(latents)}")
        return phrases

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        arrays = {"mean": self.mean, "covariance": self.covariance, "noise": self.noise}
        return {}, arrays | archive.flatten("system", self.system)

    @classmethod
    def unpack(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        system = archive.gather("system", System, arrays)
        return cls(system, arrays["mean"], arrays["covariance"], arrays["noise"])

    def _predict_jointly(self, belief: Belief, u: Float[AnyArray, "p"]) -> MeanAndCovariance:
        """Return the distribution of the next state and this row's outputs.

        Each GP is replaced by its best straight line over the present uncertainty, and noise for
        the rest. Unlike the tangent, this statistical linearisation is safe from a vague start.
        """
        system, n = self.system, len(self.mean)
        P = jnp.asarray(belief.covariance)
        s = jnp.concatenate([belief.state, u, jnp.ones(1)])
        V = system.projection[:, :n]
        z_std = jnp.sqrt(jnp.abs(jnp.sum(V @ P * V, axis=1)) + 1e-14)

        nodes = _NODES[:, None]
        weights = (_WEIGHTS / _WEIGHTS.sum())[:, None]
        g = jax.vmap(system.latent)((system.projection @ s)[None] + nodes * z_std[None])
        g_mean = jnp.sum(weights * g, axis=0)
        g_per_std = jnp.sum(weights * nodes * g, axis=0)
        off_line = jnp.sum(weights * (g - g_mean[None] - nodes * g_per_std[None]) ** 2, axis=0)

        F = system.linear[:, :n] + system.injection @ ((g_per_std / z_std)[:, None] * V)
        propagated = F @ P @ F.T
        covariance = (
            propagated + system.injection * off_line[None] @ system.injection.T + self.noise
        )
        return system.linear @ s + system.injection @ g_mean, covariance


def _condition(
    joint: MeanAndCovariance, reading: tuple[AnyArray, AnyArray, AnyArray]
) -> tuple[MeanAndCovariance, None]:
    """Condition on one output, which needs no factorisation. Its selector is a unit vector."""
    mean, covariance = joint
    selector, y, informative = reading
    cross = matvec(covariance, selector)
    gain = informative * cross / (jnp.abs(cross @ selector) + 1e-20)
    return (mean + gain * (y - mean @ selector), covariance - jnp.outer(gain, cross)), None
