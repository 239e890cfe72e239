"""The covariance matrices that exact inference needs, from `Params` or from any `Kernel`."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp import convolved, kernel
from cgpjax.gp.data import Data
from cgpjax.gp.gaussian import HUGE
from cgpjax.gp.kernel import Kernel
from cgpjax.gp.params import Params, general_form
from cgpjax.gp.tiles import block_matrix

Prior = Params | Kernel


@jax.jit
def covariance(params: Prior, rows: Data, columns: Data | None = None) -> Array:
    """Noise-free covariance between the values of `rows` and of `columns` (default: `rows`)."""
    columns = rows if columns is None else columns
    return columns.masked(rows.masked(_matrix(params, rows, columns).T).T)


def bordered_covariance(params: Prior, data: Data) -> Array:
    """The upper triangle of [[K + noise, y], [y^T, huge]], the form that `gp.gaussian` takes."""
    matrix = _matrix(params, data, data, upper=True, border=1)
    if data.observed is not None:
        seen = jnp.append(data.observed, True)
        matrix = jnp.where(seen[:, None] & seen[None], matrix, 0)
    noise = (params if isinstance(params, Kernel) else general_form(params)).noise[data.output]
    noise = data.masked(noise if data.noise is None else noise + data.noise, fill=1)
    diagonal = jnp.arange(len(data.y))
    matrix = lax.dynamic_update_slice(matrix, jnp.append(data.y, HUGE)[:, None], (0, len(data.y)))
    return matrix.at[diagonal, diagonal].add(noise, unique_indices=True, indices_are_sorted=True)


def prior_variance(params: Prior, X: Array) -> Array:
    """Of the noise-free outputs at the rows of X: (T, m), or (1, m) if it is the same at all."""
    if isinstance(params, Kernel):
        return kernel.variances(params, X)
    return jnp.diagonal(jnp.sum(convolved.output_gaussians(params).amplitude, axis=-1))[None]


def _matrix(
    params: Prior, rows: Data, columns: Data, upper: bool = False, border: int = 0
) -> Array:
    """`upper` and `border` are as in `block_matrix`."""
    if isinstance(params, Kernel):
        return jnp.pad(kernel.pairwise(params, rows, columns, upper), (0, border))
    gaussians = convolved.checked_gaussians(params, rows, columns)
    blocks = rows.x, rows.sizes, columns.x, columns.sizes
    return block_matrix(gaussians, *blocks, upper=upper, border=border)
