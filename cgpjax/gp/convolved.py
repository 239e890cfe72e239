"""The convolved covariance: Gaussian smoothing kernels over Gaussian latent covariances."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from cgpjax.arrays import AnyArray, namespace
from cgpjax.gp.data import Data
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.gp.tiles import block_matrix


class ConvolvedPrior(NamedTuple):
    """The matrices and variances that `Params` describe. `KernelPrior` has the same methods."""

    params: Params

    def matrix(
        self, rows: Data, columns: Data, upper: bool = False, border: int = 0
    ) -> Float[Array, "rows columns"]:
        """Return the noise-free covariance. `upper` and `border` are as in `block_matrix`."""
        gaussians = checked_gaussians(self.params, rows, columns)
        return block_matrix(
            gaussians, rows.x, rows.sizes, columns.x, columns.sizes, upper=upper, border=border
        )

    def variances(self, X: Float[AnyArray, "T n"]) -> Float[Array, "1 m"]:
        """Return the variances of the noise-free outputs, which are the same at every row of X."""
        at_zero_lag = jnp.sum(output_gaussians(self.params).amplitude, axis=-1)
        return jnp.diagonal(at_zero_lag)[None]

    def noise(self) -> Float[AnyArray, "m"]:
        return general_form(self.params).noise


def densities(
    weight: Float[AnyArray, "a b ..."], variance: Float[AnyArray, "a b ... n"]
) -> Gaussians:
    """Write each block's sum of weight * N(x - x' | 0, diag(variance)) as `Gaussians`."""
    xp = namespace(variance)
    amplitude = weight * xp.exp(-0.5 * xp.sum(xp.log(2 * xp.pi * variance), axis=-1))
    blocks, inputs = variance.shape[:2], variance.shape[-1]
    return Gaussians(amplitude.reshape(*blocks, -1), (0.5 / variance).reshape(*blocks, -1, inputs))


def output_gaussians(params: Params) -> Gaussians:
    """Return the covariance between the outputs, as (m, m) blocks.

    Cov[f_d(x), f_e(x')] = sum_q nu_dq nu_eq upsilon_q N(x - x' | 0, 1/P_d + 1/P_e + 1/P_q).
    """
    params = general_form(params)
    coupling = (params.nu[:, None] * params.nu[None]).sum(axis=-1)
    weight = coupling[..., None] * params.upsilon[None, None]
    smoothing = 1 / params.precision[:, None] + 1 / params.precision[None]
    return densities(weight, smoothing[:, :, :, None] + 1 / params.latent_precision[None, None])


def latent_gaussians(params: Params) -> Gaussians:
    """Return Cov[u_q(z), u_q(z')] = upsilon_q N(z - z' | 0, 1/P_q), as (Q, 1) blocks."""
    params = general_form(params)
    return densities(params.upsilon[:, None], 1 / params.latent_precision[:, None])


def smoothed_gaussians(params: Params) -> Gaussians:
    """Return the covariance of the outputs with the latent functions, as (m, Q) blocks.

    Cov[f_d(x), u_q(z)] / nu_dq = upsilon_q N(x - z | 0, 1/P_d + 1/P_q).
    """
    params = general_form(params)
    weight = params.upsilon[None]
    variance = 1 / params.precision[:, :, None] + 1 / params.latent_precision[None]
    return densities(weight, variance)


def checked_gaussians(params: Params, *sets: Data) -> Gaussians:
    """Return `output_gaussians`, or raise if the parameters are for data of another shape."""
    gaussians = output_gaussians(params)
    outputs, inputs = len(gaussians.rate), gaussians.rate.shape[-1]
    for data in sets:
        if (len(data.sizes), data.x.shape[-1]) != (outputs, inputs):
            raise ValueError(
                f"the parameters are for {outputs} outputs and {inputs} inputs, but the data has "
                f"{len(data.sizes)} outputs and {data.x.shape[-1]} inputs"
            )
    return gaussians
