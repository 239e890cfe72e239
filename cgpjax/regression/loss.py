"""What `fit` minimises, as a function of a family's coordinates."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from cgpjax.gp.data import Data
from cgpjax.gp.inference import nll
from cgpjax.gp.objectives import leave_one_out, loo_mse, mean_square, mse
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.regression.family import Family
from cgpjax.runtime.programs import program


class Problem(NamedTuple):
    data: Data
    validation: Data | None  # for the objective "mse"
    sparse: Sparse | None
    least_noise: Any = 0.0  # (m,) variances


def decode(family: Family, x: Any, problem: Problem) -> tuple[Params, Sparse | None]:
    """After the family's coordinates, x holds the moves of any inducing points."""
    size, sparse = family.size, problem.sparse
    if sparse is not None:
        spacing = sparse.inducing.shape[1] ** (-1 / family.inputs)
        moves = x[size:].reshape(sparse.inducing.shape) * spacing
        sparse = replace(sparse, inducing=sparse.inducing + moves)
    params = family.decode(x[:size])
    return params._replace(noise=params.noise + problem.least_noise), sparse


def loss(family: Family, objective: str, x: Array, problem: Problem) -> Array:
    data, validation = problem.data, problem.validation
    params, sparse = decode(family, x, problem)
    penalty = family.penalty(x[: family.size])
    if objective == "nll":
        return nll(params, data, sparse) + penalty
    if validation is None:
        count, error = data.count, loo_mse(params, data, sparse)
    else:
        count, error = validation.count, mse(params, data, validation, sparse)
    return 0.5 * count * jnp.log(error + 1e-30) + penalty  # in nats, like the prior


@program(static=2)
def loss_and_gradient(family: Family, objective: str, x: Array, problem: Problem) -> Any:
    return jax.value_and_grad(loss, argnums=2)(family, objective, x, problem)


@program()
def calibrated(params: Params, data: Data, sparse: Sparse | None) -> Params:
    """An output error leaves the scale of K free. Set it so that the error bars are honest."""
    errors, variances = leave_one_out(params, data, sparse)
    scale = jnp.maximum(mean_square(errors / jnp.sqrt(variances), data), 1e-12)
    return params._replace(upsilon=scale * params.upsilon, noise=scale * params.noise)
