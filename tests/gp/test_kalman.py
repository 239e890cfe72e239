"""The state-space model, against quadrature of its convolution and the dense GP."""

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from marks import quick_for
from numpy.testing import assert_allclose
from reference import dense_covariance, dense_posterior, random_record, random_state_space
from scipy.integrate import quad
from scipy.stats import multivariate_normal

from cgpjax import kalman_nll, kalman_sample, kalman_smooth
from cgpjax.gp import recursions
from cgpjax.gp.statespace import lagged_covariance, spectrum

SHAPES = [(1, 1, 0), (3, 2, 2), (6, 2, 1), (2, 4, 3)]  # outputs, time scales, cycles


def convolved(params, d, e, lag):
    """Cov[f_d(t + lag), f_e(t)], by integrating both kernels over the latent covariance."""

    def through(output, direct, function, kink):
        a = params.smoothing[output]
        ends = [0, max(kink, 0), np.inf]
        parts = (quad(lambda s: a * np.exp(-a * s) * function(s), *ends[i : i + 2]) for i in (0, 1))
        return direct * function(0) + (1 - direct) * sum(part[0] for part in parts)

    total = 0
    for rate, loading, direct in zip(params.rate, params.loading, params.direct, strict=True):

        def inner(s, rate=rate, direct=direct):
            return through(e, direct[e], lambda r: np.exp(-rate * abs(lag - s + r)), s - lag)

        total += loading[d] @ loading[e] * through(d, direct[d], inner, lag)
    for frequency, damping, (cosine, sine) in zip(*params[4:7], strict=True):
        weights = cosine + 1j * sine
        turn = np.exp(1j * frequency * lag - damping * abs(lag))
        total += np.real(weights[d] @ weights[e].conj() * turn)
    return total


@pytest.mark.parametrize("lag", [0, 0.3, -1.7])
def test_the_covariance_is_the_convolution(lag):
    params = random_state_space(0, 2, 2, 1)
    params.smoothing[0] = params.rate[0]  # where the closed form is 0 / 0
    expected = [[convolved(params, d, e, lag) for e in range(2)] for d in range(2)]
    assert_allclose(lagged_covariance(params, lag), expected, atol=1e-8)


def test_the_spectrum_is_the_transform_of_the_covariance():
    params, lags, angles = random_state_space(1, 3, 2, 2), np.arange(-400.0, 401), np.r_[0.1, 1, 3]
    lagged = jax.vmap(lagged_covariance, (None, 0))(params, lags)
    expected = np.einsum("fl,lde->fde", np.exp(-1j * np.outer(angles, lags)), lagged)
    assert_allclose(jax.jit(spectrum)(params, angles), expected + np.diag(params.noise), atol=1e-9)


@pytest.mark.parametrize("shape", quick_for(SHAPES[1:3], SHAPES))
def test_the_likelihood_and_the_posterior_are_the_dense_ones(shape):
    params, (times, Y, new) = random_state_space(2, *shape), random_record(2, shape[0])
    seen = ~np.isnan(Y.ravel())
    K = dense_covariance(params, times, times) + np.diag(np.tile(params.noise, len(times)))
    expected = -multivariate_normal.logpdf(Y.ravel()[seen], cov=K[seen][:, seen])
    assert_allclose(kalman_nll(params, times, Y), expected, rtol=0, atol=1e-8)
    for places in (new, None):
        mean, covariance = dense_posterior(params, times, Y, times if places is None else places)
        found = kalman_smooth(params, times, Y, places)
        assert_allclose(np.reshape(found, (2, -1)), [mean, np.diag(covariance)], rtol=0, atol=1e-8)


def test_blocks_change_nothing(monkeypatch):
    params, (times, Y, _) = random_state_space(3, 2, 1, 1), random_record(3, 2, rows=41)

    def results():
        gradients = jax.jit(jax.value_and_grad(lambda p: kalman_nll.__wrapped__(p, times, Y)))(
            params
        )
        return gradients, jax.jit(lambda p: kalman_smooth.__wrapped__(p, times, Y))(params)

    whole = results()
    monkeypatch.setattr(recursions, "KEPT_BYTES", 4000)
    assert len(recursions.SortedRows.of(times, Y)[0].blocks(512).step) > 3
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-10), results(), whole)


@pytest.mark.slow
def test_gradients_in_the_data_and_hessians_match_finite_differences():
    params, (times, Y, _) = random_state_space(3, 2, 1, 1), random_record(3, 2)

    @jax.jit
    def cost(x):
        return kalman_nll(params._replace(rate=x[:1]), times * x[1], Y * x[2])

    Y = np.nan_to_num(Y)
    x, gradient = np.array([0.4, 1.1, 0.9]), jax.jit(jax.grad(cost))
    for function, derivative in [(cost, gradient), (gradient, jax.jit(jax.hessian(cost)))]:
        expected = [(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
        assert_allclose(derivative(x), expected, rtol=1e-6)


def test_draws_have_the_joint_posterior():
    params, (times, Y, new) = random_state_space(4, 3, 2, 2), random_record(4, 3)
    mean, covariance = dense_posterior(params, times, Y, new)
    draws = kalman_sample(params, times, Y, new, jax.random.key(0), 8000).reshape(8000, -1)
    std = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.05
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(std, std)).max() < 0.07


def test_a_covariance_that_will_not_factor_gives_infinity():
    params, (times, Y, _) = random_state_space(2, 1, 1, 0), random_record(2, 1)
    assert kalman_nll(params._replace(noise=np.array([-50.0])), times, Y) == np.inf
    with pytest.raises(ValueError, match="for 1 outputs, but Y has 2"):
        kalman_nll(params, times, np.hstack([Y, Y]))


@pytest.mark.parametrize("shape", quick_for([SHAPES[1]], [*SHAPES, (9, 3, 1)]))
def test_the_gradient_and_the_posterior_hold_where_two_rates_meet(shape):
    params, (times, Y, new) = random_state_space(5, *shape), random_record(5, shape[0])
    params.smoothing[0] = params.rate[0]
    mean, covariance = dense_posterior(params, times, Y, new)
    found = np.reshape(kalman_smooth(params, times, Y, new), (2, -1))
    assert_allclose(found, [mean, np.diag(covariance)], rtol=0, atol=1e-8)
    x, unravel = ravel_pytree(params)
    x, cost = np.array(x), jax.jit(lambda x: kalman_nll(unravel(x), times, Y))
    gradients = [(cost(x + h) - cost(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    assert_allclose(jax.jit(jax.grad(cost))(x), gradients, rtol=1e-5, atol=1e-5)
