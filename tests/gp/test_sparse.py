import jax
import numpy as np
import pytest
import reference
from marks import slow
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import cgpjax
from cgpjax import Sparse
from cgpjax.gp.sparse import METHODS

PARAMS, XS, YS, DATA = reference.random_problem(0, (11, 7), n=1)
Z = np.linspace(-2.5, 2.5, 5)[:, None]
BLOCK = 4


def density(x, z, variance):
    return np.exp(-0.5 * (x - z.T) ** 2 / variance) / np.sqrt(2 * np.pi * variance)


def through_inducing_points(xs, zs, p=PARAMS):
    """K_fu K_uu^-1 K_uf."""
    total = 0
    for q, upsilon in enumerate(p.upsilon):
        latent = 1 / p.latent_precision[q]
        left, right = (
            np.vstack(
                [p.nu[d, q] * density(x, Z, latent + 1 / p.precision[d]) for d, x in enumerate(at)]
            )
            for at in (xs, zs)
        )
        total += upsilon * left @ np.linalg.solve(density(Z, Z, latent), right.T)
    return total


@pytest.mark.parametrize("method", METHODS)
def test_each_method_equals_its_dense_form(method):
    low_rank, y = through_inducing_points(XS, XS), np.concatenate(YS)
    missed, noise = (
        reference.covariance(PARAMS, XS, XS) - low_rank,
        np.repeat(PARAMS.noise, (11, 7)),
    )
    blocks = block_diag(*(np.ones((size, size)) for size in (4, 4, 3, 4, 3)))
    K = low_rank + missed * {"fitc": np.eye(18), "pitc": blocks}.get(method, 0) + np.diag(noise)
    penalty = 0.5 * np.sum(np.diagonal(missed) / noise) if method == "vfe" else 0
    sparse = Sparse(Z, method, BLOCK)
    expected = penalty - multivariate_normal.logpdf(y, cov=K)
    assert_allclose(cgpjax.nll(PARAMS, DATA, sparse), expected, rtol=1e-6)

    new = [np.array([[-1.0], [0.3], [4.0]])] * 2
    cross = through_inducing_points(new, XS)
    variance = np.diagonal(
        reference.covariance(PARAMS, new, new) - cross @ np.linalg.solve(K, cross.T)
    )
    moments = np.reshape([cross @ np.linalg.solve(K, y), variance], (2, 2, 3)).swapaxes(1, 2)
    assert_allclose(cgpjax.predict(PARAMS, DATA, new[0], sparse), moments, atol=1e-6)
    assert_allclose(cgpjax.predict_mean(PARAMS, DATA, new[0], sparse), moments[0], atol=1e-6)
    left_out = np.linalg.solve(K, y) / np.diagonal(np.linalg.inv(K))
    assert_allclose(cgpjax.loo_mse(PARAMS, DATA, sparse), np.mean(left_out**2), rtol=1e-6)


def test_the_bound_falls_to_the_exact_value_as_inducing_points_grow():
    random = np.random.default_rng(1)
    general = PARAMS._replace(nu=random.normal(size=(2, 2, 3)))
    exact = cgpjax.nll(general, DATA)
    grids = [np.linspace(-6, 6, count)[:, None] for count in (5, 9, 33)]
    excess = [cgpjax.nll(general, DATA, Sparse(grid)) - exact for grid in grids]
    assert excess[0] > excess[1] > 1e-3 > excess[2] > 0
    assert_allclose(cgpjax.nll(general, DATA, Sparse(grids[-1], "pitc")), exact, rtol=1e-6)


@pytest.mark.parametrize("method", ["vfe", slow("pitc")])
def test_gradients_equal_finite_differences_and_survive_repeated_points(method):
    def loss(x):
        params = PARAMS._replace(latent_precision=x[:2, None])
        return cgpjax.nll(params, DATA, Sparse(x[2:, None], method, BLOCK))

    x = np.append(PARAMS.latent_precision, Z)
    assert_allclose(jax.grad(loss)(x), reference.finite_difference(loss, x), rtol=1e-4, atol=1e-5)
    repeated = x[[0, 1, 2, 3, 4, 4, 4]]
    assert np.isfinite(jax.grad(loss)(repeated)).all()
    assert_allclose(loss(repeated), loss(x[:5]), rtol=1e-6)
