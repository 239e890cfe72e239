"""The `Kernel` seam, the two kernels that prove it, and known noise."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import cgpjax
from cgpjax import Data, FullPrecisionKernel, Sparse, SpectralKernel
from cgpjax.regression.scaling import hold_back, standardise

POINTS = np.array([[-0.7, 0.2], [0.1, 1.0], [0.9, -0.4]])
PLACES = Data.from_arrays(POINTS, np.zeros((3, 2)))
PARAMS, XS, YS, DATA = reference.random_problem(0, (5, 7))
KNOWN = [np.linspace(0, 0.5, len(y)) for y in YS]


class Linear(cgpjax.Kernel):
    """Its variance differs from place to place, and its blocks are not symmetric."""

    slopes: jax.Array  # (m, n, R)

    def covariance(self, d, e, x, z):
        return (x @ self.slopes[d]) @ (z @ self.slopes[e])

    @staticmethod
    def ranges(outputs, inputs):
        return {"slopes": (-3, 3, (outputs, inputs, 1))}


LINEAR = Linear(
    slopes=np.random.default_rng(0).normal(size=(2, 2, 3)), log_noise=np.log([0.1, 0.3])
)


def square_grid(reach, step):
    line = np.arange(-reach, reach, step)
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2), step**2


def test_full_precision_matrices_equal_the_double_convolution_integral():
    roots = np.eye(2) + np.random.default_rng(0).uniform(-0.4, 0.4, (4, 2, 2))
    nu, variances = np.array([[1, 0.5], [-2, 0.7]]), np.linalg.inv(roots @ roots.mT)
    grid, area = square_grid(9, 0.45)

    def bell(offsets, variance):
        return multivariate_normal(cov=variance).pdf(offsets)

    smoothers = area * np.vstack([bell(POINTS[:, None] - grid, each) for each in variances[:2]])
    expected = 0
    for weights, variance in zip(np.repeat(nu, 3, axis=0).T, variances[2:], strict=True):
        latent = bell(grid[:, None] - grid, variance)
        expected += np.outer(weights, weights) * (smoothers @ latent @ smoothers.T)
    kernel = FullPrecisionKernel(
        nu=nu, root=roots[:2], latent_root=roots[2:], log_noise=np.zeros(2)
    )
    assert abs(variances[:, 0, 1]).mean() > 0.5
    assert_allclose(cgpjax.covariance(kernel, PLACES), expected, atol=1e-8)


def test_the_spectral_kernel_equals_the_fourier_integral_of_its_cross_spectra():
    random, (grid, area) = np.random.default_rng(1), square_grid(14, 0.1)
    (weight, phase), along = random.normal(size=(2, 2, 2)), random.normal(size=(3, 2, 2, 2))
    frequency, log_variance, delay = along * np.array([1, 0.4, 0.5])[:, None, None, None]

    def amplitudes(d, q):
        """(points, frequencies): output d at x is the sum of these times white noise."""
        bell = np.exp(-np.sum((grid - frequency[d, q]) ** 2 / np.exp(log_variance[d, q]), 1) / 4)
        return weight[d, q] * bell * np.exp(1j * ((POINTS + delay[d, q]) @ grid.T + phase[d, q]))

    stacked = [np.vstack([amplitudes(0, q), amplitudes(1, q)]) for q in range(2)]
    expected = area * sum(each @ each.conj().T for each in stacked).real
    kernel = SpectralKernel(
        weight=weight,
        frequency=frequency,
        log_variance=log_variance,
        delay=delay,
        phase=phase,
        log_noise=np.zeros(2),
    )
    assert_allclose(cgpjax.covariance(kernel, PLACES), expected, atol=1e-10)


def test_diagonal_roots_give_the_papers_likelihood_and_gradient():
    def roots(precision):
        return jax.vmap(jnp.diag)(jnp.sqrt(precision))

    def as_kernel(p):
        return FullPrecisionKernel(
            nu=p.nu * jnp.sqrt(p.upsilon)[None],
            root=roots(p.precision),
            latent_root=roots(p.latent_precision),
            log_noise=jnp.log(p.noise),
        )

    value, gradient = jax.jit(jax.value_and_grad(lambda p: cgpjax.nll(as_kernel(p), DATA)))(PARAMS)
    assert_allclose(value, reference.nll(PARAMS, XS, YS), rtol=1e-7)
    for name in PARAMS._fields:
        expected = reference.finite_difference(
            lambda x, name=name: reference.nll(PARAMS._replace(**{name: x}), XS, YS),
            getattr(PARAMS, name),
        )
        assert_allclose(getattr(gradient, name), expected, rtol=1e-5, atol=1e-6)


def test_a_kernel_of_ones_own_gives_the_dense_posterior():
    def features(xs):
        return np.vstack([x @ slopes for x, slopes in zip(xs, LINEAR.slopes, strict=True)])

    old, new, y = features(XS), features([POINTS] * 2), np.concatenate(YS)
    K = old @ old.T + np.diag(np.repeat([0.1, 0.3], DATA.sizes))
    gain = np.linalg.solve(K, old @ new.T).T
    joint = new @ new.T - gain @ old @ new.T
    mean, variance = cgpjax.predict(LINEAR, DATA, POINTS)
    assert_allclose(cgpjax.nll(LINEAR, DATA), -multivariate_normal(cov=K).logpdf(y))
    assert_allclose(mean.T.ravel(), gain @ y)
    assert_allclose(cgpjax.predict_mean(LINEAR, DATA, POINTS), mean)
    assert_allclose(variance.T.ravel(), np.diag(joint))
    whole = cgpjax.predict_covariance(LINEAR, DATA, POINTS)[1]
    assert_allclose(whole.transpose(1, 0, 3, 2).reshape(6, 6), joint)
    precision = np.linalg.inv(K)
    assert_allclose(
        cgpjax.loo_mse(LINEAR, DATA), np.mean((precision @ y / np.diag(precision)) ** 2)
    )


def test_a_swarm_searches_a_kernel_between_its_bounds():
    X = np.random.default_rng(0).normal(size=(12, 2))
    Y = np.column_stack([X @ [1, -2], X @ [0.5, 1]]) + 0.01 * np.sin(99 * X)
    data = Data.from_arrays(X, Y)
    found = cgpjax.minimize(cgpjax.nll, *Linear.bounds(2, 2), method="standard", args=(data,))
    assert isinstance(found.x, Linear)
    assert_allclose(found.value, cgpjax.nll(found.x, data))
    assert_allclose(cgpjax.predict_mean(found.x, data, POINTS)[:, 0], POINTS @ [1, -2], atol=0.05)


# Every exported kernel is tested, so a new one needs no line here.
BUILT_IN = [
    getattr(cgpjax, name) for name in cgpjax.__all__ if name.endswith("Kernel") and name != "Kernel"
]


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_point_of_a_built_in_box_is_a_covariance(kind):
    random = np.random.default_rng(0)
    for _ in range(20):
        kernel = jax.tree.map(random.uniform, *kind.bounds(2, 2))
        matrix = cgpjax.covariance(kernel, DATA)
        assert_allclose(matrix, matrix.T, atol=1e-12)
        assert np.linalg.eigvalsh(matrix).min() > -1e-9 * np.trace(matrix)


def test_mistakes_with_a_kernel_are_named():
    class Vector(cgpjax.Kernel):
        def covariance(self, d, e, x, z):
            return x * z

    with pytest.raises(ValueError, match=r"Vector.covariance to return a scalar, got shape \(2,\)"):
        cgpjax.nll(Vector(log_noise=np.zeros(2)), DATA)
    with pytest.raises(NotImplementedError, match="define `ranges`"):
        Vector.bounds(2, 2)
    with pytest.raises(ValueError, match="the data has 2 outputs"):
        cgpjax.nll(replace(LINEAR, log_noise=np.zeros(3)), DATA)
    for kind in (FullPrecisionKernel, SpectralKernel):
        with pytest.raises(ValueError, match="for 1 inputs, not 2"):
            cgpjax.nll(kind.bounds(2, 1)[1], DATA)
    with pytest.raises(TypeError, match="sparse inference needs Params"):
        cgpjax.nll(LINEAR, DATA, Sparse(POINTS))


def test_known_noise_adds_to_the_diagonal():
    data, y = Data.from_outputs(XS, YS, KNOWN), np.concatenate(YS)
    K = reference.noisy_covariance(PARAMS, XS) + np.diag(np.concatenate(KNOWN))
    expected = -multivariate_normal(cov=K).logpdf(y)
    mean = reference.covariance(PARAMS, [POINTS] * 2, XS) @ np.linalg.solve(K, y)
    assert_allclose(cgpjax.nll(PARAMS, data), expected)
    assert_allclose(cgpjax.predict(PARAMS, data, POINTS)[0].T.ravel(), mean)
    dense = Sparse(square_grid(4, 0.6)[0], "fitc")
    assert_allclose(cgpjax.nll(PARAMS, data, dense), expected, rtol=1e-3)
    assert abs(cgpjax.nll(PARAMS, DATA) / expected - 1) > 0.1


def test_known_noise_follows_its_value_past_gaps_scaling_and_splits():
    Y = np.array([[1, np.nan], [2, 30], [np.nan, 10], [4, 20], [5, 50.0], [6, 60]])
    X, noise = np.arange(12.0).reshape(6, 2), Y**2
    data = Data.from_arrays(X, Y, noise)
    assert_allclose(data.noise, data.y**2)
    traced = jax.jit(lambda Y, noise: cgpjax.nll(PARAMS, Data.from_arrays(X, Y, noise)))(Y, noise)
    assert_allclose(traced, cgpjax.nll(PARAMS, data))
    scaled, _, outputs = standardise(jax.device_get(data))
    part, _ = hold_back(scaled, np.array([0.3, 0.7]))
    assert_allclose(part.noise, (part.y + (outputs.centre / outputs.spread)[part.output]) ** 2)
    with pytest.raises(ValueError, match="output 0 must be finite variances"):
        Data.from_arrays(X, Y, -noise)
    with pytest.raises(ValueError, match="6 values but noise of shape"):
        Data.from_arrays(X, Y, noise[:3])
