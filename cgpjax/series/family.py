"""The state-space models that `fit` searches, for outputs of unit variance about one step apart.

Every time scale and cycle has a covariance of full rank between the outputs. The prior shrinks
them all towards one shared correlation, so a slow scale, which the record shows only a few times,
borrows from the fast ones.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.gp.statespace import StateSpace
from cgpjax.runtime.programs import program

LEAST_NOISE = 1e-9  # variance; the innovations then always factor
STRENGTHS = (0.25, 2.0, 8.0)  # of the prior: from nearly free to nearly one shape for all outputs


class Coordinates(NamedTuple):
    """Natural logarithms, but for `direct`, a logit, and the frequencies, mixings and means."""

    rate: Any  # (K,)
    smoothing: Any  # (m,)
    direct: Any  # (K, m)
    frequency: Any  # (C,)
    damping: Any  # (C,)
    amplitude: Any  # (K + C, m) standard deviation
    noise: Any  # (m,) standard deviation
    shared: Any  # (m, m) change to the mixing that all terms share
    mixing: Any  # (K, m, m) each time scale's own change
    cycle_mixing: Any  # (C, 2, m, m)
    mean: Any  # (m,)

    def flat(self) -> np.ndarray:
        return np.concatenate([np.ravel(part) for part in self])

    def shaped(self, vector: np.ndarray) -> "Coordinates":
        """The inverse of `flat`, with the shapes of these coordinates."""
        parts = np.split(vector, np.cumsum([np.size(part) for part in self])[:-1])
        return Coordinates(*(v.reshape(np.shape(p)) for v, p in zip(parts, self, strict=True)))


class Prior(NamedTuple):
    centre: Coordinates
    root: Any  # (m, m) of the correlation that the search starts from
    strength: float = STRENGTHS[0]


@program()
def decode(x: Coordinates, prior: Prior) -> StateSpace:
    """Each output's loadings are normalised, so that a mixing leaves its amplitudes as they are."""
    scales, identity = len(x.rate), jnp.eye(len(x.noise))
    shared = prior.root @ _stretch(x.shared[None])[0]
    loading = jnp.einsum("dr,krs->kds", shared, _stretch(x.mixing))
    in_phase = jnp.stack([identity, 0 * identity])[None]
    cycles = jnp.einsum("dr,cirs->cids", shared, in_phase + x.cycle_mixing)
    size, cycle_size = jnp.split(jnp.exp(x.amplitude), [scales])
    cycle_size = cycle_size / jnp.sqrt(jnp.sum(cycles**2, axis=(1, 3)))
    return StateSpace(
        rate=jnp.exp(x.rate),
        loading=loading * (size / jnp.sqrt(jnp.sum(loading**2, axis=2)))[..., None],
        smoothing=jnp.exp(x.smoothing),
        direct=jax.nn.sigmoid(x.direct),
        frequency=x.frequency,
        damping=jnp.exp(x.damping),
        cycle_loading=cycles * cycle_size[:, None, :, None],
        noise=jnp.exp(2 * x.noise) + LEAST_NOISE,
    )


def penalty(x: Coordinates, prior: Prior) -> Any:
    """Minus the log prior: a pull towards its centre, and one towards the other outputs."""
    own, tie = precisions(prior)
    pulls = zip(own, x, prior.centre, strict=True)
    profile = _from_mean(x.amplitude[: len(x.rate)].T).T  # an output's share of each time scale
    ties = [(tie.amplitude, profile), (tie.smoothing, x.smoothing), (tie.direct, x.direct)]
    return 0.5 * (
        sum(weight * jnp.sum((value - centre) ** 2) for weight, value, centre in pulls)
        + sum(weight * jnp.sum(_from_mean(value) ** 2) for weight, value in ties)
    )


def precisions(prior: Prior) -> tuple[Coordinates, Coordinates]:
    """Of the two pulls. A mixing matrix's is in rows of data, and grows with its size."""
    strength, rows = prior.strength, len(prior.root) + 4
    own = Coordinates(
        rate=1,
        smoothing=1,
        direct=0.25,
        frequency=0,
        damping=0.5,
        amplitude=0.25,
        noise=0.25,
        shared=(0.1 + strength / 8) * rows,
        mixing=strength * rows,
        cycle_mixing=2 * strength * rows,
        mean=1,
    )
    tie = Coordinates(*[0] * len(own))
    return own, tie._replace(
        amplitude=3 * strength**2, smoothing=strength**2, direct=strength**2 / 4
    )


def _from_mean(values: Array) -> Array:
    return values - jnp.mean(values, axis=-1, keepdims=True)


def _stretch(change: Array) -> Array:
    """About the exponential of each symmetric part, so that a singular mixing is far away."""
    quarter = jnp.eye(change.shape[-1])[None] + (change + change.mT) / 8
    half = quarter @ quarter
    return half @ half
