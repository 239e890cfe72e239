"""What a particle holds: the paper's hyperparameters, or the fields of a `Kernel`."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.gp.covariance import Hyperparameters
from cgpjax.gp.params import Params
from cgpjax.optim.layout import Layout
from cgpjax.optim.settings import Box

Encoding = int | Layout  # the paper's model with so many latent functions, or a kernel's layout


def decode(x: Array, outputs: int, inputs: int, encoding: Encoding) -> Hyperparameters:
    """The paper's holds nu, P_d, upsilon and P_q as they are, then log10 of the noise variances."""
    if isinstance(encoding, Layout):
        return encoding.unflatten(x)
    latents = encoding
    ends = np.cumsum([outputs * latents, outputs * inputs, latents, latents * inputs])
    nu, precision, upsilon, latent, noise = jnp.split(x, ends)
    precision, latent = (jnp.maximum(p, 1e-9).reshape(-1, inputs) for p in (precision, latent))
    return Params(nu.reshape(outputs, latents), precision, upsilon, latent, 10**noise)


def paper_box(
    outputs: int, inputs: int, latents: int, most: float, least_noise: float, signed: bool
) -> Box:
    count = (outputs + inputs + 1) * latents + outputs * inputs
    lower = np.append(np.zeros(count), np.full(outputs, least_noise))
    upper = np.append(np.full(count, most), np.zeros(outputs))
    lower[: outputs * latents] = -most if signed else 0
    return Box(lower, upper)
