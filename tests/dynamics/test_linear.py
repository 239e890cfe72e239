"""Linear systems and the model of a model's error, against python-control and dense algebra."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from cgpjax.dynamics.autoregression import Autoregression
from cgpjax.dynamics.linear import basis, posterior, reduction, systems
from cgpjax.dynamics.linear.characteristics import characterise
from cgpjax.dynamics.linear.local import LocalModel
from cgpjax.dynamics.linear.operating import Steady, Tangents
from cgpjax.dynamics.linear.systems import Linear
from cgpjax.dynamics.records import Record, lagged
from cgpjax.dynamics.regressions import Projection

pytestmark = pytest.mark.quick_compile


def system(numerator, poles):
    return Linear(*control.ssdata(control.tf(numerator, np.poly(poles).real, 1)))


PLANT = system([0.1, 0.05], [0.8 + 0.3j, 0.8 - 0.3j, 0.5])


def test_responses_equal_those_of_python_control():
    late, rows = systems.delayed(PLANT, [3]), systems.step_rows(700)
    expected = control.ss(*PLANT, 1) * control.tf([1], [1, 0, 0, 0], 1)
    steps = control.step_response(expected, np.arange(rows[-1] + 1)).outputs
    assert_allclose(systems.step_response(late, rows).ravel(), steps[rows], atol=1e-12)
    frequencies = np.array([0.01, 0.4, 3])
    found = systems.frequency_response(late, frequencies).ravel()
    assert_allclose(found, expected(np.exp(1j * frequencies)))


def test_copies_of_an_integrator_reduce_to_one_with_its_pole_at_one():
    copies = [system([0.1], [1, 0.8]), system([0.1], [1, 0.8001])]
    reduced = reduction.minimal(systems.in_parallel(copies, np.full((2, 1), 0.5)))
    assert_allclose(np.sort(systems.poles(reduced)), [0.8, 1], atol=1e-3)
    assert systems.spectral_radius(reduced) == pytest.approx(1, abs=1e-12)


def test_stabilising_mirrors_the_unstable_poles_alone():
    mirrored = reduction.stabilised(system([1], [1.25j, -1.25j, 0.5]))
    assert_allclose(np.poly(mirrored.A), np.poly([0.8j, -0.8j, 0.5]), atol=1e-12)


def test_the_filters_are_orthonormal_and_have_the_models_poles_first():
    A, B, _, _ = basis.filters(systems.poles(PLANT), 1000)
    assert_allclose(solve_discrete_lyapunov(A, B @ B.T), np.eye(len(A)), atol=1e-9)
    assert_allclose(np.poly(A[:3, :3]), np.poly(PLANT.A), atol=1e-12)


@pytest.fixture(scope="module")
def regression():
    u, y, noise = np.random.default_rng(0).normal(size=(3, 400, 1))
    running = np.arange(400) >= 10
    innovations = np.where(running[:, None], 0.1 * noise, np.nan)
    colour = Autoregression(np.array([[0.7]]), np.array([0.01]))
    residuals = posterior.Residuals(Record.of([(u, y)], 10), y, running, innovations, colour)
    return posterior.ErrorRegression(PLANT, residuals, [1], nonlinearity=1.0)


def dense_problem(regression):
    """The innovations, and the whitened features after the noise model's seven."""
    record, run, running, innovations, _ = regression.residuals
    e = np.nan_to_num(innovations[:, 0])
    features = lfilter([1, -0.7], [1], regression.prior.features(record, run, running), axis=0)
    of_noise = [lagged(e, range(1, 5)), *(lfilter([0, 1], [1, -a], e) for a in (0.7, 0.9, 0.98))]
    starts = Projection(regression.transients[10:]).basis
    unexplained = np.eye(390) - starts @ starts.T
    return e[10:], unexplained @ np.column_stack([*of_noise, features])[10:]


def test_the_posterior_is_that_of_dense_bayesian_regression(regression):
    e, x = dense_problem(regression)
    prior = np.diag(np.append(np.ones(7), (0.5 * regression.prior_stds[0]) ** 2))
    gain = prior @ x.T @ np.linalg.inv(x @ prior @ x.T + 0.01 * np.eye(len(x)))

    (root,) = regression.posterior(regression.likelihood(), np.array([0.5])).root
    assert_allclose(root[:, -1], (gain @ e)[7:], atol=1e-9)
    assert_allclose(root[:, :-1] @ root[:, :-1].T, (prior - gain @ x @ prior)[7:, 7:], atol=1e-10)


def test_the_bayes_factor_of_curves_is_that_of_dense_gaussians(regression):
    def dense_evidence(each):
        e, x = dense_problem(each)
        prior = np.append(np.ones(7), each.prior_stds[0] ** 2)
        return multivariate_normal(cov=x * prior @ x.T + 0.01 * np.eye(len(x))).logpdf(e)

    straight = posterior.ErrorRegression(PLANT, regression.residuals, [1], nonlinearity=0)
    expected = dense_evidence(regression) - dense_evidence(straight)
    assert expected < -5  # the residuals are noise
    assert_allclose(regression.log_evidence() - straight.log_evidence(), expected, rtol=1e-6)


def test_the_tangent_of_the_features_equals_finite_differences(regression):
    error, rows = regression.prior, np.arange(30)
    step = np.vstack([np.zeros((5, 1)), np.ones((30, 1))])
    response = np.vstack([np.zeros((5, 1)), systems.step_response(PLANT, rows)[..., 0]])

    def features(size):
        u, y = 0.3 + size * step, -0.8 + size * response
        return error.features(Record.of([(u, y)], 1), y, np.arange(35) >= 2)[5:]

    tangent = error.tangent(PLANT, np.array([0.3]), np.array([-0.8]))
    expected = (features(1e-6) - features(-1e-6)) / 2e-6
    assert_allclose(systems.step_response(tangent, rows)[..., 0], expected, atol=1e-6)


@pytest.mark.parametrize("time_constant", [0.9, 12, 300])
@pytest.mark.parametrize("integrates", [False, True])
def test_a_lag_with_dead_time_gives_back_its_own_numbers(time_constant, integrates):
    continuous = control.tf([-3], np.polymul([time_constant, 1], [1, 0] if integrates else [1]))
    late = systems.delayed(Linear(*control.ssdata(continuous.sample(1))), [4])
    local = LocalModel(Tangents([late], np.ones((1, 1))), Steady(0, 0, []), None)
    ((pair,),) = characterise(local, 20_000)
    assert pair.integrates == integrates
    found = pair.gain[0], pair.time_constant[0], pair.dead_time[0]
    assert_allclose(found, [-3, time_constant, 4], rtol=0.01, atol=0.3 if integrates else 0.01)
