"""The convolved covariance: Gaussian smoothing kernels over Gaussian latent covariances."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp.data import Data, namespace
from cgpjax.gp.gaussian import HUGE
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.tiles import Gaussians, block_matrix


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


def prior_covariance(params: Params) -> Array:
    """(m, m) covariance of the noise-free outputs at one point."""
    return jnp.sum(output_gaussians(params).amplitude, axis=-1)


@jax.jit
def covariance(params: Params, rows: Data, columns: Data | None = None) -> Array:
    """Noise-free covariance between the values of `rows` and of `columns` (default: `rows`)."""
    columns = rows if columns is None else columns
    gaussians = checked_gaussians(params, rows, columns)
    matrix = block_matrix(gaussians, rows.x, rows.sizes, columns.x, columns.sizes)
    return columns.masked(rows.masked(matrix.T).T)


def bordered_covariance(params: Params, data: Data) -> Array:
    """The upper triangle of [[K + noise, y], [y^T, huge]], the form that `gp.gaussian` takes."""
    gaussians = checked_gaussians(params, data, data)
    matrix = block_matrix(gaussians, data.x, data.sizes, data.x, data.sizes, upper=True, border=1)
    if data.observed is not None:
        seen = jnp.append(data.observed, True)
        matrix = jnp.where(seen[:, None] & seen[None], matrix, 0)
    noise = data.masked(general_form(params).noise[data.output], fill=1)
    diagonal = jnp.arange(len(data.y))
    matrix = lax.dynamic_update_slice(matrix, jnp.append(data.y, HUGE)[:, None], (0, len(data.y)))
    return matrix.at[diagonal, diagonal].add(noise, unique_indices=True, indices_are_sorted=True)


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
