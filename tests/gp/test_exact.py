import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from jax.flatten_util import ravel_pytree
from marks import slow
from numpy.testing import assert_allclose
from reference import finite_difference, random_problem

import cgpjax
from cgpjax import Data


@pytest.mark.parametrize(
    "sizes", [(30, 7, 1), slow((1, 30, 7)), slow((7, 1, 30)), slow((1,)), (130, 3, 77)]
)
def test_likelihood_and_posterior_equal_the_dense_reference(sizes):
    params, xs, ys, data = random_problem(0, sizes)
    X_new, m = np.random.default_rng(1).normal(size=(5, 2)), len(sizes)
    mean, joint = reference.posterior(params, xs, ys, [X_new] * m)
    assert_allclose(cgpjax.nll(params, data), reference.nll(params, xs, ys), rtol=1e-9)
    ours = cgpjax.predict(params, data, X_new)
    assert_allclose(ours[0].T.ravel(), mean, atol=1e-9)
    assert_allclose(ours[1].T.ravel(), np.diag(joint), atol=1e-9)


def test_mean_joint_covariance_and_samples():
    params, xs, ys, data = random_problem(0, (30, 7, 1))
    X_new = np.random.default_rng(1).normal(size=(150, 2))
    mean, _ = reference.posterior(params, xs, ys, [X_new] * 3)
    assert_allclose(cgpjax.predict_mean(params, data, X_new).T.ravel(), mean, atol=1e-9)
    _, expected = reference.posterior(params, xs, ys, [X_new[:2]] * 3)
    mean, joint = cgpjax.predict_covariance(params, data, X_new[:2])
    assert_allclose(joint.transpose(1, 0, 3, 2).reshape(6, 6), expected, atol=1e-9)
    draws = np.asarray(cgpjax.sample(params, data, X_new[:2], jax.random.key(0), 40000))
    assert_allclose(draws.mean(0), mean, atol=0.02 * np.sqrt(joint.max()))
    assert_allclose(np.cov(draws.reshape(-1, 6).T), joint.reshape(6, 6), atol=0.03 * joint.max())


def test_output_errors_equal_refitting():
    params, xs, ys, data = random_problem(2, (8, 5))
    _, zs, targets, validation = random_problem(3, (4, 6))
    errors = reference.posterior(params, xs, ys, zs)[0] - np.concatenate(targets)
    assert_allclose(cgpjax.mse(params, data, validation), np.mean(errors**2), rtol=1e-9)
    K, y = reference.noisy_covariance(params, xs), np.concatenate(ys)
    rests = [np.arange(13) != i for i in range(13)]
    left_out = [y[i] - K[i, r] @ np.linalg.solve(K[r][:, r], y[r]) for i, r in enumerate(rests)]
    assert_allclose(cgpjax.loo_mse(params, data), np.mean(np.square(left_out)), rtol=1e-9)


@pytest.mark.parametrize("sizes", [slow((6, 4)), (130, 3, 77)])
def test_gradients_equal_the_papers_formulas(sizes):
    params, xs, ys, data = random_problem(4, sizes)
    _, zs, targets, validation = random_problem(5, (3,) * len(sizes))
    theta, unravel = ravel_pytree(params)

    def dense(theta):
        return jax.tree.map(np.asarray, unravel(theta))

    K, cross = reference.noisy_covariance(params, xs), reference.covariance(params, zs, xs)
    dK = finite_difference(lambda t: reference.noisy_covariance(dense(t), xs), theta)
    d_cross = finite_difference(lambda t: reference.covariance(dense(t), zs, xs), theta)
    inverse = np.linalg.inv(K)
    a = inverse @ np.concatenate(ys)
    expected = (np.einsum("ij,jil", inverse, dK) - np.einsum("i,ijl,j", a, dK, a)) / 2
    gradient = ravel_pytree(jax.jit(jax.grad(cgpjax.nll))(params, data))[0]
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)

    d_mean = np.einsum("ijl,j", d_cross, a) - cross @ inverse @ np.einsum("ijl,j", dK, a)
    expected = -2 * (np.concatenate(targets) - cross @ a) @ d_mean / len(d_mean)
    gradient = ravel_pytree(jax.jit(jax.grad(cgpjax.mse))(params, data, validation))[0]
    assert_allclose(gradient, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("name", ["nll", "loo_mse", slow("mean"), "variance"])
def test_derivatives_in_every_argument_equal_finite_differences(name):
    params, _, _, data = random_problem(6, (5, 3))
    theta, unravel = ravel_pytree((params, data, data.x[:2]))  # predicts at training points

    @jax.jit
    def f(theta):
        params, data, X_new = unravel(theta)
        if name == "mean":
            return jnp.sum(jnp.sin(cgpjax.predict_mean(params, data, X_new)))
        if name == "variance":
            return jnp.sum(cgpjax.predict(params, data, X_new)[1])
        return getattr(cgpjax, name)(params, data)

    assert_allclose(jax.jit(jax.grad(f))(theta), finite_difference(f, theta), rtol=1e-5, atol=1e-6)


def test_forward_mode_and_hessian():
    params, _, _, data = random_problem(7, (5, 3), n=1, Q=1)
    theta, unravel = ravel_pytree(params)

    def f(theta):
        return cgpjax.nll(unravel(theta), data)

    gradient = jax.jit(jax.jacfwd(f))
    assert_allclose(gradient(theta), finite_difference(f, theta), rtol=1e-5, atol=1e-6)
    hessian = jax.jit(jax.hessian(f))(theta)
    assert_allclose(hessian, finite_difference(gradient, theta), rtol=1e-5, atol=1e-5)


def test_gaps_count_as_deleted_whether_or_not_they_are_traced():
    params, (X, _), _, _ = random_problem(8, (10, 1))
    Y = np.random.default_rng(0).normal(size=(10, 2))
    Y[::2, 1] = np.nan
    xs, ys = [X, X[1::2]], [Y[:, 0], Y[1::2, 1]]

    def results(params, Y):
        data = Data.from_arrays(X, Y)
        value, gradient = jax.value_and_grad(cgpjax.nll)(params, data)
        return value, gradient.nu, cgpjax.loo_mse(params, data), *cgpjax.predict(params, data, X)

    plain = jax.jit(lambda params: results(params, Y))(params)
    assert_allclose(plain[0], reference.nll(params, xs, ys), rtol=1e-9)
    gradient = finite_difference(
        lambda nu: reference.nll(params._replace(nu=nu), xs, ys), params.nu
    )
    assert_allclose(plain[1], gradient, rtol=1e-5)
    traced = jax.jit(jax.vmap(results, (None, 0)))(params, np.stack([Y, Y[::-1]]))
    for one, batch in zip(plain, traced, strict=True):
        assert_allclose(batch[0], one, rtol=1e-9)


def test_an_empty_output_is_named():
    with pytest.raises(ValueError, match="column 1 of Y"):
        Data.from_arrays(np.ones((3, 1)), [[1, np.nan]] * 3)


@pytest.mark.parametrize("form", [np.float32, np.int32, np.ndarray.tolist, pd.DataFrame])
def test_other_array_types_give_the_float64_result(form):
    params = random_problem(9, (1, 1))[0]
    X, Y = np.random.default_rng(0).integers(-3, 3, (2, 6, 2)).astype(float)
    mean = cgpjax.predict_mean(params, Data.from_arrays(form(X), form(Y)), form(X))
    assert mean.dtype == np.float64
    assert_allclose(mean, cgpjax.predict_mean(params, Data.from_arrays(X, Y), X), rtol=1e-14)


def test_a_matrix_that_will_not_factor_gives_inf():
    params, _, _, data = random_problem(0, (30, 7, 1))
    params = params._replace(noise=-np.ones(3))
    assert cgpjax.nll(params, data) == cgpjax.loo_mse(params, data) == np.inf
    assert cgpjax.mse(params, data, data) == np.inf


def test_close_points_with_tiny_noise_keep_variances_and_samples_sound():
    X = np.linspace(0, 1e-3, 50)
    params, data = cgpjax.Params.independent([1], [[1]], [1e-12]), Data.from_arrays(X, np.sin(X))
    assert (cgpjax.predict(params, data, X)[1] >= 0).all()
    assert_allclose(cgpjax.sample(params, data, X, jax.random.key(0))[0, :, 0], X, atol=1e-5)
