"""The mathematics of the nonlinear half, against dense NumPy, quadrature and finite differences."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from cgpjax.drivers import calendar, regression, residuals
from cgpjax.drivers.cases import Cases
from cgpjax.drivers.features import Design
from cgpjax.filling import blend
from cgpjax.filling.marginal import Marginal
from cgpjax.gp.matern import MaternSum, held_out_mse
from cgpjax.times.dates import wall_clock

pytestmark = pytest.mark.quick_compile
RANDOM = np.random.default_rng(0)
KERNEL = MaternSum(
    RANDOM.uniform(0.3, 1, (2, 3)), np.array([0.7, 0.4]), RANDOM.uniform(0.1, 0.5, 3), np.array(0.2)
)
X, Y = RANDOM.normal(size=(60, 3)), RANDOM.normal(size=60)
TIMES = np.cumsum(RANDOM.integers(1, 4, 60)).astype(float)


def dense_kernel(params, A, B):
    r = np.linalg.norm((A[:, None] - B[None])[:, :, None] * params.inverse_length, axis=-1)
    return 1 + (A * params.slope**2) @ B.T + ((1 + r) * np.exp(-r)) @ params.variance


def test_the_held_out_mse_and_its_gradient():
    def dense(params):
        K = dense_kernel(params, X, X[:40])
        weights = np.linalg.solve(K[:40] + (params.noise + 0.1) * np.eye(40), Y[:40])
        return np.mean((K[40:] @ weights - Y[40:]) ** 2)

    value, gradient = jax.jit(jax.value_and_grad(held_out_mse))(KERNEL, X, Y, np.full(40, 0.1))
    assert_allclose(value, dense(KERNEL))
    for name, own in KERNEL._asdict().items():
        step = 1e-6 * np.random.default_rng(1).normal(size=own.shape)
        up, down = (dense(KERNEL._replace(**{name: own + sign * step})) for sign in (1, -1))
        assert_allclose(np.sum(getattr(gradient, name) * step), (up - down) / 2, rtol=1e-4)


@pytest.mark.parametrize("kept", [0, 10**6])
def test_the_regression_is_by_gls_and_a_fold_never_sees_its_hidden_rows(monkeypatch, kept):
    monkeypatch.setattr(regression, "_MOST_KEPT", kept)
    monkeypatch.setattr(regression, "_error_correlation", lambda *_: 0.8)
    monkeypatch.setattr(regression, "_CHUNK", 25)
    basis = regression.Basis(KERNEL, X[:15])
    hidden = np.zeros((2, 60), bool)
    hidden[1, 20:30] = True

    def fitted(y):
        return regression.regress(basis, TIMES, X, y, np.arange(60), hidden, RANDOM)[1]

    design = dense_kernel(KERNEL, X, X[:15])
    precision = np.linalg.inv(0.8 ** np.abs(TIMES[:, None] - TIMES))
    expected = np.linalg.solve(
        design.T @ precision @ design + KERNEL.noise * design[:15], design.T @ precision @ Y
    )
    assert_allclose(fitted(Y)[0], design @ expected, atol=1e-5)
    whole, fold = np.abs(fitted(Y + 5 * hidden[1]) - fitted(Y)).max(axis=1)
    assert fold < 1e-8
    assert whole > 0.1


def test_each_residual_is_predicted_from_all_the_others():
    variances = np.array([0.2, 0.5, 0.0, 1.0, 0.3])
    errors = np.where(np.arange(60) % 20 < 6, np.nan, Y)
    distances = np.abs(TIMES[:, None] - TIMES)[..., None]
    K = np.exp(-distances / residuals.TIME_CONSTANTS) @ variances[1:] + variances[0] * np.eye(60)
    mean, variance = residuals.smooth(variances, TIMES, errors)
    for row in range(60):
        rest = ~np.isnan(errors) & (np.arange(60) != row)
        weights = np.linalg.solve(K[np.ix_(rest, rest)], K[rest, row])
        expected = weights @ errors[rest], K[row, row] - weights @ K[rest, row]
        assert_allclose((mean[row], variance[row]), expected, atol=1e-8)


def test_the_variogram_tells_noise_from_errors_that_last():
    random, rows = np.random.default_rng(1), 20_000
    slow = pd.Series(random.normal(size=rows)).ewm(alpha=1 - np.exp(-1 / 8)).mean().to_numpy()
    errors = 2 * slow / slow.std() + random.normal(size=rows)
    found = residuals.fit_variances(np.arange(rows, dtype=float), errors[None])
    assert_allclose(found, [1, 0, 4, 0, 0], atol=0.4)


def test_features_are_neighbours_and_convolutions_with_exponential_kernels():
    cases = Cases(TIMES, {}, None, None, X[None], None)
    features = Design(np.array([1]), np.array([3.0])).features(cases)
    present, past = features[:, :3], features[:, 3:]
    assert_allclose(present[:, 2], np.interp(TIMES + 1, TIMES, X[:, 1]))
    ends, starts = TIMES, np.append(TIMES[0] - 1, TIMES[:-1])  # of the span that a value holds for
    areas = np.exp((ends - TIMES[:, None]) / 3) - np.exp((starts - TIMES[:, None]) / 3)
    assert_allclose(past[:, 0], np.tril(areas) @ X[:, 1])


def test_the_calendar_is_the_local_one_and_has_only_what_the_record_shows():
    times = pd.date_range("2024-03-20", periods=500, freq="h", tz="Europe/Berlin")
    clock = wall_clock(times)
    features = calendar.Calendar.of(clock, 3600, dated=True).features(clock)
    assert list(features) == ["time of day", "day of the week", "trend"]
    assert_allclose(features["time of day"][:, 0], np.cos(times.hour * np.pi / 12), atol=1e-9)
    assert (features["day of the week"][:, :7].argmax(axis=1) == times.day_of_week).all()
    assert calendar.Calendar.of(clock, 3600, dated=False).parts == ("trend",)


@pytest.mark.parametrize(
    ("power", "limits"), [(1, (0, 10)), (1, (0, np.inf)), (0.5, (0, np.inf)), (0, (0, np.inf))]
)
def test_a_marginal_keeps_its_mean_within_the_limits(power, limits):
    mean = np.array([0.3, 2.0, 9.5])
    marginal = Marginal.of(mean, np.array([0.2, 1.5, 2.0]), power, limits)
    values = marginal.at(norm.ppf((np.arange(100_000)[:, None] + 0.5) / 100_000))
    assert limits[0] <= values.min() <= values.max() <= limits[1]
    assert_allclose(values.mean(axis=0), mean, rtol=2e-3)
    assert_allclose(values.var(axis=0), marginal.moments()[1], rtol=1e-2)
    assert_allclose(marginal.scores(marginal.at(-0.5)), -0.5)


def test_the_gate_follows_the_surer_estimate_and_a_useless_one_is_refused():
    random = np.random.default_rng(2)
    stretch = np.arange(2000) // 20
    unexplained = np.array([np.tile([0.01, 1.0], 1000), np.full(2000, 0.1)])
    errors = np.sqrt(unexplained) * random.normal(size=(2, 2000))
    weights = blend.fit_gate(errors, unexplained, stretch).weights(unexplained)
    assert_allclose(weights[0, :2], [1 / 1.1, 1 / 11], atol=0.05)  # inverse to the variances

    def is_kept(errors):
        blended = blend.cross_validated(errors, unexplained, stretch)
        return blend.is_surely_better(blended, errors[0], stretch)

    assert is_kept(errors)
    assert not is_kept(np.array([errors[0], errors[0] + errors[1]]))
