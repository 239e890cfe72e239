"""The likelihood and the posterior of the noise-free outputs f: exact, or as `sparse` says.

If K will not factor, `nll` is inf and predictions are NaN: check the first before using the rest.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from cgpjax.gp import exact, gaussian
from cgpjax.gp import sparse as approximate
from cgpjax.gp.covariance import Prior, bordered_covariance, covariance, prior_variance
from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.sparse import Sparse

Posterior = exact.Posterior | approximate.Posterior


@jax.jit
def nll(params: Prior, data: Data, sparse: Sparse | None = None) -> Array:
    """(y^T K^-1 y + log |K| + N log 2 pi) / 2; inf, never NaN, if K will not factor."""
    constant = 0.5 * data.count * jnp.log(2 * jnp.pi)
    if sparse is not None:
        return approximate.energy(params, data, sparse) + constant
    return gaussian.energy(bordered_covariance(params, data)) + constant


def predict_mean(params: Prior, data: Data, X_new: Any, sparse: Sparse | None = None) -> Array:
    """(T, m) posterior mean of every output at the rows of X_new (T, n)."""
    return _predict_mean(params, data, as_matrix(X_new, "X_new"), sparse)


def predict(
    params: Prior, data: Data, X_new: Any, sparse: Sparse | None = None
) -> tuple[Array, Array]:
    """(T, m) posterior mean and variance of f. Add `params.noise` for a new measurement."""
    return marginals(condition(params, data, sparse), as_matrix(X_new, "X_new"))


def predict_covariance(
    params: Prior, data: Data, X_new: Any, sparse: Sparse | None = None
) -> tuple[Array, Array]:
    """(T, m) posterior mean and (T, m, T, m) covariance of f."""
    return joint(condition(params, data, sparse), as_matrix(X_new, "X_new"))


def sample(
    params: Prior,
    data: Data,
    X_new: Any,
    key: Array,
    samples: int = 1,
    sparse: Sparse | None = None,
) -> Array:
    """(samples, T, m) joint draws of f from the posterior."""
    return draw(key, *predict_covariance(params, data, X_new, sparse), samples)


def mean_at(params: Prior, data: Data, places: Data, sparse: Sparse | None = None) -> Array:
    """Posterior mean at the inputs and outputs of `places`, stacked like `places.y`."""
    if sparse is not None:
        return approximate.mean_at(params, data, places, sparse)
    return covariance(params, places, data) @ gaussian.weights(bordered_covariance(params, data))


@jax.jit
def condition(params: Prior, data: Data, sparse: Sparse | None = None) -> Posterior:
    """The costly part of a prediction, for `marginals` and `joint` to use again and again."""
    if sparse is not None:
        return approximate.condition(params, data, sparse)
    return exact.condition(params, data)


@jax.jit
def marginals(posterior: Posterior, X: Array) -> tuple[Array, Array]:
    mean, explained, unknown = posterior.project(X)
    gained = (jnp.sum(explained**2, axis=0) - jnp.sum(unknown**2, axis=0)).reshape(mean.T.shape).T
    variance = prior_variance(posterior.params, X) - gained
    return mean, jnp.where(variance < 0, 0, variance)


@jax.jit
def joint(posterior: Posterior, X: Array) -> tuple[Array, Array]:
    mean, explained, unknown = posterior.project(X)
    prior = covariance(posterior.params, Data.grid(X, mean.shape[1]))
    matrix = prior - explained.T @ explained + unknown.T @ unknown
    return mean, matrix.reshape(mean.T.shape * 2).transpose(1, 0, 3, 2)


@partial(jax.jit, static_argnames="samples")
def draw(key: Array, mean: Array, matrix: Array, samples: int) -> Array:
    """Draws from a Gaussian whose covariance may be singular, as a posterior's often is."""
    spectrum, basis = jnp.linalg.eigh(matrix.reshape(mean.size, mean.size))
    root = basis * jnp.sqrt(jnp.maximum(spectrum, 0))[None]
    deviations = jax.random.normal(key, (samples, mean.size)) @ root.T
    return mean[None] + deviations.reshape(samples, *mean.shape)


@jax.jit
def _predict_mean(params: Prior, data: Data, X: Array, sparse: Sparse | None) -> Array:
    outputs = len(data.sizes)
    return mean_at(params, data, Data.grid(X, outputs), sparse).reshape(outputs, len(X)).T
