"""Output errors as objectives, beside `nll`. Each is inf, never NaN, if K will not factor."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.gp import exact
from cgpjax.gp import sparse as approximate
from cgpjax.gp.covariance import Hyperparameters
from cgpjax.gp.data import Data
from cgpjax.gp.gaussian import finite_or_inf
from cgpjax.gp.inference import mean_at
from cgpjax.gp.sparse import Sparse
from cgpjax.runtime.guards import check_process


@jax.jit
def mse(
    params: Hyperparameters, data: Data, validation: Data, sparse: Sparse | None = None
) -> Scalar:
    """Return the paper's fitness: the posterior mean's mean squared error on `validation`."""
    check_process()
    return mean_square(validation.y - mean_at(params, data, validation, sparse), validation)


@jax.jit
def loo_mse(params: Hyperparameters, data: Data, sparse: Sparse | None = None) -> Scalar:
    """Return the mean squared error of predicting each value from the others, in closed form."""
    check_process()
    errors, _ = leave_one_out(params, data, sparse)
    return mean_square(errors, data)


@jax.jit
def leave_one_out(
    params: Hyperparameters, data: Data, sparse: Sparse | None = None
) -> tuple[Float[Array, "N"], Float[Array, "N"]]:
    """Return the leave-one-out errors (K^-1 y)_i / (K^-1)_ii and their variances 1 / (K^-1)_ii."""
    if sparse is None:
        weights, precisions = exact.solve(params, data)
    else:
        weights, precisions = approximate.solve(params, data, sparse)
    return weights / precisions, 1 / precisions


def mean_square(errors: Float[AnyArray, "N"], data: Data) -> Scalar:
    """Average the squared errors, without the padding of `data`. It is inf if any is not finite."""
    return finite_or_inf(jnp.sum(data.masked(errors) ** 2) / data.count)
