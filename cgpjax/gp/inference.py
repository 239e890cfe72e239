"""The likelihood and the posterior of the noise-free outputs f: exact, or as `sparse` says.

If K will not factor, `nll` is inf and predictions are NaN: check the first before using the rest.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from cgpjax.gp import exact, gaussian
from cgpjax.gp import sparse as approximate
from cgpjax.gp.covariance import Hyperparameters, bordered_covariance, covariance, prior_variance
from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.sparse import Sparse
from cgpjax.runtime.guards import check_process

if TYPE_CHECKING:
    from jaxtyping import PRNGKeyArray, Scalar
    from numpy.typing import ArrayLike

Posterior = exact.ExactPosterior | approximate.SparsePosterior


@jax.jit
def nll(params: Hyperparameters, data: Data, sparse: Sparse | None = None) -> Scalar:
    """Return the negative log likelihood, (y^T K^-1 y + log |K| + N log 2 pi) / 2.

    It is inf, never NaN, if K will not factor.
    """
    check_process()
    constant = 0.5 * data.count * jnp.log(2 * jnp.pi)
    if sparse is not None:
        return approximate.energy(params, data, sparse) + constant
    return gaussian.energy(bordered_covariance(params, data)) + constant


def predict_mean(
    params: Hyperparameters,
    data: Data,
    X_new: Float[ArrayLike, "T n"],
    sparse: Sparse | None = None,
) -> Float[Array, "T m"]:
    """Return the posterior mean of every output at the rows of X_new."""
    return _predict_mean(params, data, as_matrix(X_new, "X_new"), sparse)


def predict(
    params: Hyperparameters,
    data: Data,
    X_new: Float[ArrayLike, "T n"],
    sparse: Sparse | None = None,
) -> tuple[Float[Array, "T m"], Float[Array, "T m"]]:
    """Return the posterior mean and variance of the noise-free outputs at the rows of X_new.

    Add `params.noise` to the variance for that of a new measurement.
    """
    return marginals(condition(params, data, sparse), as_matrix(X_new, "X_new"))


def predict_covariance(
    params: Hyperparameters,
    data: Data,
    X_new: Float[ArrayLike, "T n"],
    sparse: Sparse | None = None,
) -> tuple[Float[Array, "T m"], Float[Array, "T m T m"]]:
    """Return the posterior mean and covariance of the noise-free outputs at the rows of X_new."""
    return joint(condition(params, data, sparse), as_matrix(X_new, "X_new"))


def sample(
    params: Hyperparameters,
    data: Data,
    X_new: Float[ArrayLike, "T n"],
    key: PRNGKeyArray,
    samples: int = 1,
    sparse: Sparse | None = None,
) -> Float[Array, "samples T m"]:
    """Draw the noise-free outputs at the rows of X_new jointly from the posterior."""
    mean, matrix = predict_covariance(params, data, X_new, sparse)
    return draw(key, mean, matrix, samples)


def mean_at(
    params: Hyperparameters, data: Data, places: Data, sparse: Sparse | None = None
) -> Float[Array, "places"]:
    """Return the posterior mean at the inputs and outputs of `places`, stacked like `places.y`."""
    if sparse is not None:
        return approximate.mean_at(params, data, places, sparse)
    return covariance(params, places, data) @ gaussian.weights(bordered_covariance(params, data))


@jax.jit
def condition(params: Hyperparameters, data: Data, sparse: Sparse | None = None) -> Posterior:
    """Do the costly part of a prediction, for `marginals` and `joint` to use again and again."""
    check_process()
    if sparse is not None:
        return approximate.condition(params, data, sparse)
    return exact.condition(params, data)


@jax.jit
def marginals(
    posterior: Posterior, X: Float[Array, "T n"]
) -> tuple[Float[Array, "T m"], Float[Array, "T m"]]:
    mean, explained, uncertain = posterior.project(X)
    reduction = jnp.sum(explained**2, axis=0) - jnp.sum(uncertain**2, axis=0)
    reduction = reduction.reshape(mean.T.shape).T
    variance = prior_variance(posterior.params, X) - reduction
    return mean, jnp.where(variance < 0, 0, variance)


@jax.jit
def joint(
    posterior: Posterior, X: Float[Array, "T n"]
) -> tuple[Float[Array, "T m"], Float[Array, "T m T m"]]:
    mean, explained, uncertain = posterior.project(X)
    rows, outputs = mean.shape
    prior = covariance(posterior.params, Data.grid(X, outputs))
    matrix = prior - explained.T @ explained + uncertain.T @ uncertain
    return mean, matrix.reshape(outputs, rows, outputs, rows).transpose(1, 0, 3, 2)


@partial(jax.jit, static_argnames="samples")
def draw(
    key: PRNGKeyArray, mean: Float[Array, "T m"], matrix: Float[Array, "T m T m"], samples: int
) -> Float[Array, "samples T m"]:
    """Draw from a Gaussian whose covariance may be singular, as a posterior's often is."""
    eigenvalues, eigenvectors = jnp.linalg.eigh(matrix.reshape(mean.size, mean.size))
    root = eigenvectors * jnp.sqrt(jnp.maximum(eigenvalues, 0))[None]
    deviations = jax.random.normal(key, (samples, mean.size)) @ root.T
    return mean[None] + deviations.reshape(samples, *mean.shape)


@jax.jit
def _predict_mean(
    params: Hyperparameters, data: Data, X: Float[Array, "T n"], sparse: Sparse | None
) -> Float[Array, "T m"]:
    outputs = len(data.sizes)
    return mean_at(params, data, Data.grid(X, outputs), sparse).reshape(outputs, len(X)).T
