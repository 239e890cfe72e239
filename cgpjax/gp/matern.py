"""The kernel with which one sensor follows the calendar and the other sensors.

    k(x, x') = 1 + sum_i slope_i^2 x_i x'_i + sum_q variance_q (1 + r_q) exp(-r_q)
    r_q^2 = sum_i inverse_length_qi^2 (x_i - x'_i)^2

It is a linear kernel plus Matern 3/2 kernels, each with a length scale for every feature
(Rasmussen and Williams, 2006, sections 4.2.1 and 5.1).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, Scalar

from cgpjax.arrays import AnyArray


class MaternSum(NamedTuple):
    """Hyperparameters for D features and Q Matern kernels. All are positive."""

    inverse_length: Float[AnyArray, "Q D"]
    variance: Float[AnyArray, "Q"]
    slope: Float[AnyArray, "D"]
    noise: Float[AnyArray, ""]


def covariance(
    params: MaternSum, A: Float[Array, "a D"], B: Float[Array, "b D"]
) -> Float[Array, "a b"]:
    """Return the kernel between the rows of A and of B, without the noise."""
    total = 1 + (A * params.slope[None] ** 2) @ B.T
    for inverse_length, variance in zip(params.inverse_length, params.variance, strict=True):
        a, b = A * inverse_length[None], B * inverse_length[None]
        squared_distance = (
            jnp.sum(a**2, axis=1)[:, None] + jnp.sum(b**2, axis=1)[None] - 2 * a @ b.T
        )
        total += variance * _matern(squared_distance)
    return total


def held_out_mse(
    params: MaternSum, X: Float[Array, "rows D"], y: Float[Array, "rows"], extra: Float[Array, "n"]
) -> Scalar:
    """Return the MSE on the later rows, of a GP that has seen the first n: the paper's fitness.

    Each of those n has the noise of `params` and its own `extra` noise.
    """
    n = len(extra)
    K = covariance(params, X, X[:n])
    training = K[:n] + jnp.diag(params.noise + extra)
    # Differentiating the solution, and not its Cholesky factor, costs n^2 in place of n^3.
    lower = jnp.linalg.cholesky(lax.stop_gradient(training))
    weights = lax.custom_linear_solve(
        lambda x: training @ x, y[:n], lambda _, b: cho_solve((lower, True), b), symmetric=True
    )
    return jnp.mean((K[n:] @ weights - y[n:]) ** 2)


@jax.custom_jvp
def _matern(squared_distance: Float[Array, "a b"]) -> Float[Array, "a b"]:
    r = _distance(squared_distance)
    return (1 + r) * jnp.exp(-r)


@_matern.defjvp
def _matern_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The derivative is finite at a distance of zero, where that of the square root is not."""
    (squared_distance,), (change,) = primals, tangents
    return _matern(squared_distance), -jnp.exp(-_distance(squared_distance)) / 2 * change


def _distance(squared_distance: Float[Array, "a b"]) -> Float[Array, "a b"]:
    return jnp.sqrt(jnp.maximum(squared_distance, 0))  # rounding can make it negative
