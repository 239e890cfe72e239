"""Output errors as objectives, beside `exact.nll`. Each is inf, never NaN, if K will not factor."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from cgpjax.gp import gaussian
from cgpjax.gp.data import Data
from cgpjax.gp.exact import mean_at
from cgpjax.gp.kernel import bordered_covariance
from cgpjax.gp.params import Params


@jax.jit
def mse(params: Params, data: Data, validation: Data) -> Array:
    """The paper's fitness: mean squared error of the posterior mean over the validation values."""
    return mean_square(validation.y - mean_at(params, data, validation), validation)


@jax.jit
def loo_mse(params: Params, data: Data) -> Array:
    """Mean squared error of predicting each value from all the others, in closed form."""
    return mean_square(leave_one_out(params, data)[0], data)


def leave_one_out(params: Params, data: Data) -> tuple[Array, Array]:
    """(N,) errors (K^-1 y)_i / (K^-1)_ii and their variances 1 / (K^-1)_ii."""
    lower, whitened = gaussian.factor(bordered_covariance(params, data))
    root = solve_triangular(lower, jnp.eye(len(lower)), lower=True)
    variance = 1 / jnp.sum(root**2, axis=0)
    return whitened @ root * variance, variance


def mean_square(errors: Array, data: Data) -> Array:
    """Mean of the squared errors at the real values of `data`; inf if any is not finite."""
    value = jnp.sum(data.masked(errors) ** 2) / data.count
    return jnp.where(jnp.isfinite(value), value, jnp.inf)
