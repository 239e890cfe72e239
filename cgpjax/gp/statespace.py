"""The convolved GP of one input, time, and its exact form as a linear state-space model.

    f_d(t) = sum_k integral g_kd(s) u_kd(t - s) ds + sum_c z_cd(t)
    g_kd(s) = direct_kd delta(s) + (1 - direct_kd) a_d exp(-a_d s),  s >= 0

Each u_k is a Matern 1/2 process, and each z_c a damped cycle; both are correlated across outputs.
An exponential kernel on such a process needs only one more state (Hartikainen and Sarkka, 2011).
Each output has p = 1 + K + 2 C states: f itself, each u, and the two phases of each cycle.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class StateSpace(NamedTuple):
    """Hyperparameters, for m outputs, K time scales and C cycles. Rates are per unit of time."""

    rate: Array  # (K,) at which each latent process forgets
    loading: Array  # (K, m, R): the covariance of u_k is loading[k] @ loading[k].T
    smoothing: Array  # (m,) the rate a_d of each output's kernel
    direct: Array  # (K, m) share of u_kd that reaches the output at once
    frequency: Array  # (C,) in radians
    damping: Array  # (C,) rate at which a cycle forgets its size and phase
    cycle_loading: Array  # (C, 2, m, R) on cosines and sines, so that outputs may differ in phase
    noise: Array  # (m,) variance

    @property
    def states(self) -> int:
        """p, for each output."""
        return 1 + len(self.rate) + 2 * len(self.frequency)


def stationary(params: StateSpace) -> Array:
    """(p, m, p, m) covariance of the states at any one time."""
    m, p = len(params.noise), params.states
    latent = jnp.einsum("kdr,ker->kde", params.loading, params.loading)
    cosine, sine = params.cycle_loading[:, 0], params.cycle_loading[:, 1]
    rotating = jnp.stack([jnp.dstack([cosine, -sine]), jnp.dstack([sine, cosine])], axis=1)
    cycles = jnp.einsum("cidr,cjer->cidje", rotating, rotating)
    drivers = jax.scipy.linalg.block_diag(*latent, *cycles.reshape(-1, 2 * m, 2 * m))

    a, direct = params.smoothing[None], params.direct
    lagged = (1 - direct) * a / (a + params.rate[:, None])  # covariance of the smoothed part with u
    with_latent = (direct + lagged)[:, :, None] * latent
    with_cycles = cycles[:, 0].transpose(0, 2, 1, 3).reshape(-1, m, m)
    cross = jnp.concatenate([with_latent, with_cycles]).transpose(1, 0, 2).reshape(m, (p - 1) * m)
    reach = direct[:, None] + (1 - direct[:, None]) * (a / (a + a.T))[None]
    half = jnp.sum(
        (direct[:, :, None] * direct[:, None] / 2 + lagged[:, :, None] * reach) * latent, 0
    )
    own = half + half.T + cycles[:, 0, :, 0].sum(axis=0)
    return jnp.block([[own, cross], [cross.T, drivers]]).reshape(p, m, p, m)


def transition(params: StateSpace, step: Array) -> Array:
    """(p, p, m): how each output's own states decay over a time `step` >= 0.

    Below the first row it is tridiagonal, on which `products.apply` relies.
    """
    m, p, cycles = len(params.noise), params.states, len(params.frequency)
    a, rate = params.smoothing[None], params.rate[:, None]
    own, latent = jnp.exp(-a * step), jnp.exp(-rate * step)
    slower, apart = jnp.where(a > rate, latent, own), jnp.where(a > rate, a - rate, rate - a)
    smoothed = a * step * slower * _mean_decay(apart * step)
    from_latent = params.direct * (latent - own) + (1 - params.direct) * smoothed

    kept, angle = jnp.exp(-params.damping * step), params.frequency * step
    cos, sin = kept * jnp.cos(angle), kept * jnp.sin(angle)
    rotations = jnp.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1)
    from_cycles = rotations[:, 0, :, None] - jnp.array([1.0, 0])[None, :, None] * own[None]

    first = jnp.concatenate([own, from_latent, from_cycles.reshape(2 * cycles, m)])
    rest = jax.scipy.linalg.block_diag(jnp.zeros((0, 1)), jnp.diag(latent[:, 0]), *rotations)
    return jnp.concatenate([first[None], jnp.broadcast_to(rest[:, :, None], (p - 1, p, m))])


@jax.jit
def lagged_covariance(params: StateSpace, lag: Array) -> Array:
    """(m, m) covariance of f(t + lag) with f(t)."""
    first = transition(params, jnp.abs(lag))[0]
    forward = jnp.einsum("id,ide->de", first, stationary(params)[:, :, 0])
    return jnp.where(lag >= 0, forward, forward.T)


def own_covariances(params: StateSpace, lag: float) -> Array:
    """(K + C, m, m) the part of `lagged_covariance` that each time scale and cycle gives."""
    scales = len(params.rate)

    def alone(kept: Array) -> Array:
        loading = params.loading * kept[:scales, None, None]
        cycles = params.cycle_loading * kept[scales:, None, None, None]
        return lagged_covariance(params._replace(loading=loading, cycle_loading=cycles), lag)

    return jax.lax.map(alone, jnp.eye(scales + len(params.frequency)))


def spectrum(params: StateSpace, angles: Any) -> Array:
    """(F, m, m) spectral density of readings one unit of time apart, noise included.

    It is the sum over all lags of their covariance times exp(-i angle lag), a geometric series.
    """
    shift, m = jnp.exp(-1j * angles)[:, None], len(params.noise)
    first, covariance = transition(params, jnp.ones(()))[0], stationary(params)[:, :, 0]
    scales = len(params.rate)
    latent = first[None, 1 : 1 + scales] / (1 - jnp.exp(-params.rate)[None] * shift)[..., None]
    pole = jnp.exp(-params.damping + 1j * params.frequency)[None]
    weight = (first[1 + scales :: 2] - 1j * first[2 + scales :: 2])[None] / 2
    up = weight / (1 - pole * shift)[..., None]
    down = weight.conj() / (1 - pole.conj() * shift)[..., None]
    cycles = jnp.stack([up + down, 1j * (up - down)], axis=2).reshape(len(angles), -1, m)
    driven = shift[..., None] * jnp.concatenate([latent, cycles], axis=1)
    gain = jnp.concatenate([jnp.ones((len(angles), 1, m)), driven], axis=1)
    gain = gain / (1 - first[:1] * shift)[:, None]
    later = jnp.einsum("fid,ide->fde", gain, covariance)
    return later + later.mT.conj() + (jnp.diag(params.noise) - covariance[0])[None]


def _mean_decay(x: Array) -> Array:
    """(1 - exp(-x)) / x, with its value and slope right at zero."""
    small = x < 1e-4
    safe = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x / 2 + x**2 / 6, -jnp.expm1(-safe) / safe)
