"""The exact posterior, factored once for any number of predictions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from cgpjax.arrays import AnyArray
from cgpjax.gp import gaussian
from cgpjax.gp.covariance import Hyperparameters, bordered_covariance, covariance
from cgpjax.gp.data import Data


class Projection(NamedTuple):
    """A posterior at T new rows. Its covariance is prior - E^T E + U^T U, output by output."""

    mean: Float[Array, "T m"]
    explained: Float[Array, "rank m*T"]  # E
    uncertain: Float[Array, "_ m*T"]  # U, from the uncertainty of any inducing values


class ExactPosterior(NamedTuple):
    params: Hyperparameters
    data: Data
    lower: Float[AnyArray, "N N"]  # L, the Cholesky factor of K
    whitened: Float[AnyArray, "N"]  # L^-1 y

    def project(self, X: Float[Array, "T n"]) -> Projection:
        """Return the posterior at the rows of X. With no inducing values, U has no rows."""
        outputs = len(self.data.sizes)
        cross = covariance(self.params, Data.grid(X, outputs), self.data)
        explained = solve_triangular(self.lower, cross.T, lower=True)
        mean = jnp.matmul(self.whitened, explained).reshape(outputs, len(X)).T
        return Projection(mean, explained, uncertain=explained[:0])


def condition(params: Hyperparameters, data: Data) -> ExactPosterior:
    lower, whitened = gaussian.factor(bordered_covariance(params, data))
    return ExactPosterior(params, data, lower, whitened)


def solve(params: Hyperparameters, data: Data) -> tuple[Float[Array, "N"], Float[Array, "N"]]:
    """Return K^-1 y and the diagonal of K^-1."""
    lower, whitened = gaussian.factor(bordered_covariance(params, data))
    whitening = solve_triangular(lower, jnp.eye(len(lower)), lower=True)
    return whitened @ whitening, jnp.sum(whitening**2, axis=0)
