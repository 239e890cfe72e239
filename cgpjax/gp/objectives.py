"""Output errors as objectives, beside `nll`. Each is inf, never NaN, if K will not factor."""

import jax
import jax.numpy as jnp
from jax import Array

from cgpjax.gp import exact
from cgpjax.gp import sparse as approximate
from cgpjax.gp.covariance import Prior
from cgpjax.gp.data import Data
from cgpjax.gp.inference import mean_at
from cgpjax.gp.sparse import Sparse


@jax.jit
def mse(params: Prior, data: Data, validation: Data, sparse: Sparse | None = None) -> Array:
    """The paper's fitness: mean squared error of the posterior mean over the validation values."""
    return mean_square(validation.y - mean_at(params, data, validation, sparse), validation)


@jax.jit
def loo_mse(params: Prior, data: Data, sparse: Sparse | None = None) -> Array:
    """Mean squared error of predicting each value from all the others, in closed form."""
    return mean_square(leave_one_out(params, data, sparse)[0], data)


@jax.jit
def leave_one_out(params: Prior, data: Data, sparse: Sparse | None = None) -> tuple[Array, Array]:
    """(N,) errors (K^-1 y)_i / (K^-1)_ii and their variances 1 / (K^-1)_ii."""
    solved, diagonal = (
        exact.solve(params, data) if sparse is None else approximate.solve(params, data, sparse)
    )
    return solved / diagonal, 1 / diagonal


def mean_square(errors: Array, data: Data) -> Array:
    """Mean of the squared errors at the real values of `data`; inf if any is not finite."""
    value = jnp.sum(data.masked(errors) ** 2) / data.count
    return jnp.where(jnp.isfinite(value), value, jnp.inf)
