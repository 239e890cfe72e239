"""The state-space models that `fit` searches, for outputs of unit variance about one step apart.

Every time scale and cycle has a covariance of full rank between the outputs. The prior shrinks
them all towards one shared correlation, so a slow scale, which the record shows only a few times,
borrows from the fast ones.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.gp.statespace import StateSpace
from cgpjax.runtime.programs import program

LEAST_NOISE = 1e-9  # variance; the innovations then always factor
STRENGTHS = (0.25, 2.0, 8.0)  # of the prior: from nearly free to nearly one shape for all outputs


class Coordinates(NamedTuple):
    """A point of the search, for m outputs, K time scales and C cycles. Any values are valid."""

    rate: Float[AnyArray, "K"]  # logarithm
    smoothing: Float[AnyArray, "m"]  # logarithm
    direct: Float[AnyArray, "K m"]  # logit
    frequency: Float[AnyArray, "C"]
    damping: Float[AnyArray, "C"]  # logarithm
    amplitude: Float[AnyArray, "K+C m"]  # logarithm of the standard deviation
    noise: Float[AnyArray, "m"]  # logarithm of the standard deviation
    shared: Float[AnyArray, "m m"]  # change to the mixing that all terms share
    mixing: Float[AnyArray, "K m m"]  # each time scale's own change
    cycle_mixing: Float[AnyArray, "C 2 m m"]  # each cycle's, on its cosines and on its sines
    mean: Float[AnyArray, "m"]

    def flat(self) -> Float[np.ndarray, "D"]:
        return np.concatenate([np.ravel(field) for field in self])

    def shaped(self, vector: Float[np.ndarray, "D"]) -> "Coordinates":
        """Invert `flat`, with the shapes of these coordinates."""
        ends = np.cumsum([field.size for field in self])
        parts = zip(np.split(vector, ends[:-1]), self, strict=True)
        return Coordinates(*(part.reshape(field.shape) for part, field in parts))


class SeriesPrior(NamedTuple):
    """A Gaussian prior on the coordinates, with the precisions that the functions below give."""

    centre: Coordinates
    root: Float[AnyArray, "m m"]  # of the correlation that the search starts from
    strength: float = STRENGTHS[0]


@program()
def decode(x: Coordinates, prior: SeriesPrior) -> StateSpace:
    """Return the model at a point.

    Each output's loadings are normalised, so that a mixing leaves its amplitudes as they are.
    """
    shared = prior.root @ _symmetric_exponential(x.shared[None])[0]
    scale_std, cycle_std = jnp.split(jnp.exp(x.amplitude), [len(x.rate)])

    loading = jnp.einsum("dr,krs->kds", shared, _symmetric_exponential(x.mixing))
    scale_factor = scale_std / jnp.sqrt(jnp.sum(loading**2, axis=2))

    identity = jnp.eye(len(x.noise))
    in_phase = jnp.stack([identity, jnp.zeros_like(identity)])[None]
    cycle_loading = jnp.einsum("dr,cirs->cids", shared, in_phase + x.cycle_mixing)
    cycle_factor = cycle_std / jnp.sqrt(jnp.sum(cycle_loading**2, axis=(1, 3)))

    return StateSpace(
        rate=jnp.exp(x.rate),
        loading=loading * scale_factor[..., None],
        smoothing=jnp.exp(x.smoothing),
        direct=jax.nn.sigmoid(x.direct),
        frequency=x.frequency,
        damping=jnp.exp(x.damping),
        cycle_loading=cycle_loading * cycle_factor[:, None, :, None],
        noise=jnp.exp(2 * x.noise) + LEAST_NOISE,
    )


def penalty(x: Coordinates, prior: SeriesPrior) -> Scalar:
    """Return minus the log prior: a pull towards its centre, and one towards the other outputs."""
    from_centre = sum(
        precision * jnp.sum((getattr(x, name) - getattr(prior.centre, name)) ** 2)
        for name, precision in centre_precisions(prior).items()
    )
    # Outputs are pulled together in how they divide their variance among the time scales.
    scale_amplitudes = x.amplitude[: len(x.rate)]
    tied = x._replace(amplitude=_centred(scale_amplitudes.T).T)
    from_other_outputs = sum(
        precision * jnp.sum(_centred(getattr(tied, name)) ** 2)
        for name, precision in tie_precisions(prior).items()
    )
    return 0.5 * jnp.add(from_centre, from_other_outputs)


def centre_precisions(prior: SeriesPrior) -> dict[str, float]:
    """Return the precision of the pull towards the centre, for each field of `Coordinates`.

    A mixing matrix's counts as so many rows of data, and grows with the matrix.
    """
    rows = len(prior.root) + 4
    return {
        "rate": 1,
        "smoothing": 1,
        "direct": 0.25,
        "frequency": 0,
        "damping": 0.5,
        "amplitude": 0.25,
        "noise": 0.25,
        "shared": (0.1 + prior.strength / 8) * rows,
        "mixing": prior.strength * rows,
        "cycle_mixing": 2 * prior.strength * rows,
        "mean": 1,
    }


def tie_precisions(prior: SeriesPrior) -> dict[str, float]:
    """Return the precision of the pull towards the other outputs, for the fields that have one."""
    return {
        "amplitude": 3 * prior.strength**2,
        "smoothing": prior.strength**2,
        "direct": prior.strength**2 / 4,
    }


def _centred(values: Float[AnyArray, "*rows columns"]) -> Float[AnyArray, "*rows columns"]:
    return values - jnp.mean(values, axis=-1, keepdims=True)


def _symmetric_exponential(change: Float[AnyArray, "K m m"]) -> Float[Array, "K m m"]:
    """Approximate exp(S) by (I + S / 4)^4, for the symmetric part S of each change.

    A singular mixing is then far away from the centre.
    """
    fourth_root = jnp.eye(change.shape[-1])[None] + (change + change.mT) / 8
    square_root = fourth_root @ fourth_root
    return square_root @ square_root
