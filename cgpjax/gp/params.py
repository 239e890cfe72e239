"""Hyperparameters of the convolved model."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cgpjax.arrays import AnyArray, namespace

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


class Params(NamedTuple):
    """Hyperparameters for m outputs, n inputs and Q groups of latent functions.

    The first shape of each field is the paper's model. The others give the general form of its
    section 2: R latent functions in each group, and smoothing kernels that differ between them.
    With an axis S, the covariance of a latent function is a sum of S Gaussians.

    Attributes:
        nu: (m, Q) or (m, Q, R) weights of the smoothing kernels, of either sign.
        precision: (m, n), (m, Q, n) or (m, Q, R, n) diagonal precisions of the smoothing kernels.
        upsilon: (Q,) or (Q, S) scales of the latent covariances.
        latent_precision: (Q, n) or (Q, S, n) diagonal precisions; `inf` is white noise.
        noise: (m,) noise variances.
    """

    nu: Float[AnyArray, "m Q ..."]
    precision: Float[AnyArray, "m ... n"]
    upsilon: Float[AnyArray, "Q ..."]
    latent_precision: Float[AnyArray, "Q ... n"]
    noise: Float[AnyArray, "m"]

    @classmethod
    def dependent(
        cls,
        nu: Float[ArrayLike, "m Q ..."],
        precision: Float[ArrayLike, "m ... n"],
        noise: Float[ArrayLike, "m"],
    ) -> Params:
        """Make the dependent GP, whose latent functions are white noise of unit intensity."""
        nu, precision, noise = _floats(nu, precision, noise)
        latents, inputs = nu.shape[1], precision.shape[-1]
        return cls(nu, precision, jnp.ones(latents), jnp.full((latents, inputs), jnp.inf), noise)

    @classmethod
    def independent(
        cls,
        variance: Float[ArrayLike, "m"],
        length_scale: Float[ArrayLike, "m n"],
        noise: Float[ArrayLike, "m"],
    ) -> Params:
        """Make an independent squared-exponential GP for each output."""
        variance, length_scale, noise = _floats(variance, length_scale, noise)
        volume = jnp.prod(jnp.sqrt(2 * jnp.pi) * length_scale, axis=-1)
        nu = jnp.diag(jnp.sqrt(variance * volume))[:, None, :]
        return cls.dependent(nu, 2 / length_scale**2, noise)


def general_form(params: Params) -> Params:
    """Return the same model in float64 with every axis present, or raise on a wrong shape.

    The result has nu (m, Q, R), precision (m, Q, n), upsilon (Q, S) and latent_precision (Q, S, n).
    """
    xp = namespace(params)
    nu, precision, upsilon, latent, noise = (xp.asarray(field, xp.float64) for field in params)
    if nu.ndim not in (2, 3) or precision.ndim < 2:
        raise ValueError(
            f"expected nu of shape (m, Q) and precision (m, n), got {nu.shape} and "
            f"{precision.shape}"
        )
    nu = xp.atleast_3d(nu)
    m, Q, R = nu.shape
    n = precision.shape[-1]
    S = upsilon.shape[1] if upsilon.ndim == 2 else 1
    _expect("precision", precision, (m, n), (m, Q, n), (m, Q, R, n))
    _expect("upsilon", upsilon, (Q,), (Q, S))
    _expect("latent_precision", latent, (*upsilon.shape, n))
    _expect("noise", noise, (m,))
    upsilon, latent = upsilon.reshape(Q, S), latent.reshape(Q, S, n)
    if precision.ndim == 4:  # each latent function is smoothed its own way, so is its own group
        upsilon, latent = xp.repeat(upsilon, R, axis=0), xp.repeat(latent, R, axis=0)
        return Params(nu.reshape(m, -1, 1), precision.reshape(m, -1, n), upsilon, latent, noise)
    precision = xp.broadcast_to(precision.reshape(m, -1, n), (m, Q, n))
    return Params(nu, precision, upsilon, latent, noise)


def _floats(*arrays: ArrayLike) -> list[Array]:
    return [jnp.asarray(array, jnp.float64) for array in arrays]


def _expect(name: str, array: AnyArray, *shapes: tuple[int, ...]) -> None:
    if array.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise ValueError(f"expected {name} of shape {expected}, got {array.shape}")
