"""Hyperparameters of the convolved model."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from cgpjax.arrays import namespace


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

    nu: Array
    precision: Array
    upsilon: Array
    latent_precision: Array
    noise: Array

    @classmethod
    def dependent(cls, nu: ArrayLike, precision: ArrayLike, noise: ArrayLike) -> "Params":
        """The dependent GP: every latent function is white noise of unit intensity."""
        nu, precision, noise = _floats(nu, precision, noise)
        latents, inputs = nu.shape[1], precision.shape[-1]
        return cls(nu, precision, jnp.ones(latents), jnp.full((latents, inputs), jnp.inf), noise)

    @classmethod
    def independent(
        cls, variance: ArrayLike, length_scale: ArrayLike, noise: ArrayLike
    ) -> "Params":
        """Independent squared-exponential GPs: variance (m,), length_scale (m, n), noise (m,)."""
        variance, length_scale, noise = _floats(variance, length_scale, noise)
        volume = jnp.prod(jnp.sqrt(2 * jnp.pi) * length_scale, axis=-1)
        nu = jnp.diag(jnp.sqrt(variance * volume))[:, None, :]
        return cls.dependent(nu, 2 / length_scale**2, noise)


def general_form(params: Params) -> Params:
    """The same model in float64 with every axis present, or an error that names a wrong shape.

    Shapes out: nu (m, Q, R), precision (m, Q, n), upsilon (Q, S), latent_precision (Q, S, n).
    """
    xp = namespace(params)
    nu, precision, upsilon, latent, noise = (xp.asarray(field, xp.float64) for field in params)
    if nu.ndim not in (2, 3) or precision.ndim < 2:
        raise ValueError(
            f"expected nu of shape (m, Q) and precision (m, n), got {nu.shape} and "
            f"{precision.shape}"
        )
    nu = xp.atleast_3d(nu)
    (m, Q, R), n = nu.shape, precision.shape[-1]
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


def _expect(name: str, array: Array, *shapes: tuple[int, ...]) -> None:
    if array.shape not in shapes:
        expected = " or ".join(map(str, shapes))
        raise ValueError(f"expected {name} of shape {expected}, got {array.shape}")
