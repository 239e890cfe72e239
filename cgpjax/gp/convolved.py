"""The convolved covariance: Gaussian smoothing kernels over Gaussian latent covariances."""

from jax import Array

from cgpjax.arrays import namespace
from cgpjax.gp.data import Data
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.squared_exponential import Gaussians


def densities(weight: Array, variance: Array) -> Gaussians:
    """Sums of weight * N(x - x' | 0, diag(variance)), from (a, b, ...) and (a, b, ..., n)."""
    xp = namespace(variance)
    amplitude = weight * xp.exp(-0.5 * xp.sum(xp.log(2 * xp.pi * variance), axis=-1))
    blocks, inputs = variance.shape[:2], variance.shape[-1]
    return Gaussians(amplitude.reshape(*blocks, -1), (0.5 / variance).reshape(*blocks, -1, inputs))


def output_gaussians(params: Params) -> Gaussians:
    """Cov[f_d(x), f_e(x')] = sum_q nu_dq nu_eq upsilon_q N(x - x' | 0, 1/P_d + 1/P_e + 1/P_q)."""
    nu, precision, upsilon, latent_precision, _ = general_form(params)
    weight = (nu[:, None] * nu[None]).sum(axis=-1)[..., None] * upsilon[None, None]
    smoothing = 1 / precision[:, None] + 1 / precision[None]
    return densities(weight, smoothing[:, :, :, None] + 1 / latent_precision[None, None])


def latent_gaussians(params: Params) -> Gaussians:
    """Cov[u_q(z), u_q(z')], as (Q, 1) blocks."""
    _, _, upsilon, latent_precision, _ = general_form(params)
    return densities(upsilon[:, None], 1 / latent_precision[:, None])


def smoothed_gaussians(params: Params) -> Gaussians:
    """Cov[f_d(x), u_q(z)] / nu_dq = upsilon_q N(x - z | 0, 1/P_d + 1/P_q), as (m, Q) blocks."""
    _, precision, upsilon, latent_precision, _ = general_form(params)
    return densities(upsilon[None], 1 / precision[:, :, None] + 1 / latent_precision[None])


def checked_gaussians(params: Params, *sets: Data) -> Gaussians:
    """`output_gaussians`, or an error if the parameters are for data of another shape."""
    gaussians = output_gaussians(params)
    outputs, _, _, inputs = gaussians.rate.shape
    for data in sets:
        if (len(data.sizes), data.x.shape[-1]) != (outputs, inputs):
            raise ValueError(
                f"the parameters are for {outputs} outputs and {inputs} inputs, but the data has "
                f"{len(data.sizes)} outputs and {data.x.shape[-1]} inputs"
            )
    return gaussians
