"""Exact inference: the likelihood and the posterior of the noise-free outputs f.

If K will not factor, `nll` is inf and predictions are NaN: check the first before using the rest.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from cgpjax.gp import gaussian
from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.kernel import bordered_covariance, covariance, prior_covariance
from cgpjax.gp.params import Params


@jax.jit
def nll(params: Params, data: Data) -> Array:
    """(y^T K^-1 y + log |K| + N log 2 pi) / 2; inf, never NaN, if K will not factor."""
    constant = 0.5 * data.count * jnp.log(2 * jnp.pi)
    return gaussian.energy(bordered_covariance(params, data)) + constant


def mean_at(params: Params, data: Data, places: Data) -> Array:
    """Posterior mean at the inputs and outputs of `places`, stacked like `places.y`."""
    return covariance(params, places, data) @ gaussian.weights(bordered_covariance(params, data))


def predict_mean(params: Params, data: Data, X_new: Any) -> Array:
    """(T, m) posterior mean of every output at the rows of X_new (T, n)."""
    return _predict_mean(params, data, as_matrix(X_new, "X_new"))


def predict(params: Params, data: Data, X_new: Any) -> tuple[Array, Array]:
    """(T, m) posterior mean and variance of f. Add `params.noise` for a new measurement."""
    return _predict(params, data, as_matrix(X_new, "X_new"))


def predict_covariance(params: Params, data: Data, X_new: Any) -> tuple[Array, Array]:
    """(T, m) posterior mean and (T, m, T, m) covariance of f."""
    return _predict_covariance(params, data, as_matrix(X_new, "X_new"))


def sample(params: Params, data: Data, X_new: Any, key: Array, samples: int = 1) -> Array:
    """(samples, T, m) joint draws of f from the posterior."""
    return draw(key, *predict_covariance(params, data, X_new), samples)


@partial(jax.jit, static_argnames="samples")
def draw(key: Array, mean: Array, joint: Array, samples: int) -> Array:
    """Draws from a Gaussian whose covariance may be singular, as a posterior's often is."""
    spectrum, basis = jnp.linalg.eigh(joint.reshape(mean.size, mean.size))
    root = basis * jnp.sqrt(jnp.maximum(spectrum, 0))[None]
    deviations = jax.random.normal(key, (samples, mean.size)) @ root.T
    return mean[None] + deviations.reshape(samples, *mean.shape)


@jax.jit
def _predict_mean(params: Params, data: Data, X: Array) -> Array:
    outputs = len(data.sizes)
    return mean_at(params, data, Data.grid(X, outputs)).reshape(outputs, len(X)).T


def _project(params: Params, data: Data, X: Array) -> tuple[Array, Array]:
    """The mean (T, m), and L^-1 K_f* (N, m T), whose Gram matrix is the variance explained."""
    outputs = len(data.sizes)
    lower, whitened = gaussian.factor(bordered_covariance(params, data))
    cross = covariance(params, Data.grid(X, outputs), data)
    projection = solve_triangular(lower, cross.T, lower=True)
    return (whitened @ projection).reshape(outputs, len(X)).T, projection


@jax.jit
def _predict(params: Params, data: Data, X: Array) -> tuple[Array, Array]:
    mean, projection = _project(params, data, X)
    explained = jnp.sum(projection**2, axis=0).reshape(mean.T.shape).T
    return mean, jnp.maximum(jnp.diagonal(prior_covariance(params))[None] - explained, 0)


@jax.jit
def _predict_covariance(params: Params, data: Data, X: Array) -> tuple[Array, Array]:
    mean, projection = _project(params, data, X)
    joint = covariance(params, Data.grid(X, len(data.sizes))) - projection.T @ projection
    return mean, joint.reshape(mean.T.shape * 2).transpose(1, 0, 3, 2)
