"""What a particle holds: the paper's hyperparameters, or the fields of a `Kernel`."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from cgpjax.gp.covariance import Hyperparameters
from cgpjax.gp.params import Params
from cgpjax.optim.box import Box
from cgpjax.optim.layout import Layout

Encoding = int | Layout  # the paper's model with so many latent functions, or a kernel's layout
_LEAST_PRECISION = 1e-9  # the box reaches zero, which has no inverse


def decode(x: Float[Array, "D"], outputs: int, inputs: int, encoding: Encoding) -> Hyperparameters:
    """Turn a particle into a model.

    The paper's holds nu, P_d, upsilon and P_q as they are, then log10 of the noise variances.
    """
    if isinstance(encoding, Layout):
        return encoding.unflatten(x)
    latents = encoding
    ends = np.cumsum([outputs * latents, outputs * inputs, latents, latents * inputs])
    nu, precision, upsilon, latent_precision, log10_noise = jnp.split(x, ends)
    precision = jnp.maximum(precision, _LEAST_PRECISION).reshape(outputs, inputs)
    latent_precision = jnp.maximum(latent_precision, _LEAST_PRECISION).reshape(latents, inputs)
    nu = nu.reshape(outputs, latents)
    return Params(nu, precision, upsilon, latent_precision, 10**log10_noise)


def paper_box(
    outputs: int, inputs: int, latents: int, most: float, least_noise: float, signed: bool
) -> Box:
    """Bound the paper's particle by [0, most], and its log10 noise by [least_noise, 0].

    With `signed`, nu may be as low as -most.
    """
    count = (outputs + inputs + 1) * latents + outputs * inputs
    lower = np.append(np.zeros(count), np.full(outputs, least_noise))
    upper = np.append(np.full(count, most), np.zeros(outputs))
    if signed:
        lower[: outputs * latents] = -most
    return Box(lower, upper)
