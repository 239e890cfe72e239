"""The exact posterior, factored once for any number of predictions."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from cgpjax.gp import gaussian
from cgpjax.gp.covariance import Prior, bordered_covariance, covariance
from cgpjax.gp.data import Data


class Posterior(NamedTuple):
    params: Prior
    data: Data
    lower: Array  # L, the Cholesky factor of K
    whitened: Array  # L^-1 y

    def project(self, X: Array) -> tuple[Array, Array, Array]:
        """The mean (T, m), and E and U with covariance = prior - E^T E + U^T U. Here U is empty."""
        outputs = len(self.data.sizes)
        cross = covariance(self.params, Data.grid(X, outputs), self.data)
        explained = solve_triangular(self.lower, cross.T, lower=True)
        return (self.whitened @ explained).reshape(outputs, len(X)).T, explained, explained[:0]


def condition(params: Prior, data: Data) -> Posterior:
    return Posterior(params, data, *gaussian.factor(bordered_covariance(params, data)))


def solve(params: Prior, data: Data) -> tuple[Array, Array]:
    """(N,) K^-1 y and the diagonal of K^-1."""
    _, _, lower, whitened = condition(params, data)
    root = solve_triangular(lower, jnp.eye(len(lower)), lower=True)
    return whitened @ root, jnp.sum(root**2, axis=0)
