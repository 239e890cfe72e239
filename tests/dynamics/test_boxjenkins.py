"""The prediction error method, against finite differences and the filters that made the data."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from cgpjax.dynamics import ensemble
from cgpjax.dynamics.boxjenkins.errors import Regressand, minimise, predict, sensitivities
from cgpjax.dynamics.boxjenkins.orders import Restrictions, choose_orders
from cgpjax.dynamics.boxjenkins.polynomials import ONE, Path, Polynomials, is_stable
from cgpjax.dynamics.boxjenkins.realisation import realise
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.problem import WorkBudget
from cgpjax.prepare.limits import no_limits

pytestmark = pytest.mark.quick_compile


def plant(A=ONE, integrates=False):
    first = Path(np.array([0.4, 0.2]), np.array([1, -1.1, 0.3]), 3, False)
    second = Path(np.array([-0.05]), np.array([1, -0.6]), 1, integrates)
    return Polynomials(A, (first, second), np.array([1, 0.4]), np.array([1, -0.85]), 0.01)


def log(model, rows, seed=0):
    """Return the inputs, the output and the innovations. The log does not start at rest."""
    *u, e = np.random.default_rng(seed).normal(size=(3, rows + 50))
    total = lfilter(model.C, model.D, 0.05 * e)
    total += model.offset * (np.arange(len(e)) if model.integrates else 1)
    for path, driver in zip(model.paths, u, strict=True):
        F = np.convolve(path.F, [1, -1]) if path.integrates else path.F
        total += lfilter(np.append(np.zeros(path.delay), path.B), F, driver)
    return np.transpose(u)[50:], lfilter([1], model.A, total)[50:, None], 0.05 * e[50:]


def regressand(*experiments):
    return Regressand.of(Record.of(experiments, 1), 0, no_limits(1))


MODELS = [plant(), plant(integrates=True), plant(A=np.array([1, -0.7]))]


@pytest.mark.parametrize("model", MODELS)
def test_the_errors_are_the_innovations_whatever_each_experiment_starts_from(model):
    logs = [log(model, 600, seed) for seed in (0, 1)]
    data = regressand(*(each[:2] for each in logs))
    innovations = np.concatenate([e for _, _, e in logs])
    errors = predict(model, data).errors
    assert np.std((errors - innovations)[data.used]) < 0.15 * innovations.std()


@pytest.mark.parametrize("model", MODELS)
def test_the_sensitivities_equal_finite_differences(model):
    data = regressand(log(model, 300)[:2])

    def errors(parameters):
        moved = predict(model.with_parameters(parameters), data)
        return data.whiten(moved.model, moved.disturbance)

    at = predict(model, data)._replace(errors=errors(model.parameters()))
    expected = reference.finite_difference(lambda x: errors(x)[-1], model.parameters())
    assert_allclose(sensitivities(at, data)[-1], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_the_kalman_filter_of_the_realisation_leaves_the_innovations(model):
    u, y, innovations = log(model, 400)
    data = regressand((u, y))
    member = realise([predict(model, data)], [data], no_limits(1))
    one = ensemble.Ensemble((stack([member]),), np.ones(1), np.ones(1))
    errors = y - ensemble.predict(one, Record.of([(u, y)], 1)).mean
    # An integrator's filter goes on correcting its level, which the noise alone does not call for.
    assert_allclose(errors[150:, 0], innovations[150:], atol=0.02 if model.integrates else 1e-4)


@pytest.mark.parametrize("integrates", [False, True])
def test_the_search_finds_the_orders_and_the_delays(integrates):
    model = plant(integrates=integrates)
    found = choose_orders(regressand(log(model, 2000)[:2]), Restrictions(), WorkBudget(10)).model
    assert found.orders == model.orders
    assert_allclose(found.parameters(), model.parameters(), atol=0.06)


def test_many_short_experiments_do_not_buy_an_integrator_with_their_levels():
    u, noise = np.random.default_rng(0).normal(size=(2, 400, 1))
    y = lfilter([0, 0.3], [1, -0.7], u, axis=0) + 0.05 * noise
    data = regressand(*zip(np.split(u, 20), np.split(y, 20), strict=True))
    found = choose_orders(data, Restrictions(), WorkBudget(10)).model
    assert (found.order, found.integrates) == (1, False)


def test_gaps_leave_the_plant_unbiased():
    u, y, _ = log(plant(), 3000)
    y[::11], y[500:600] = np.nan, np.nan
    data = regressand((u, y))
    start = plant().with_parameters(0.9 * plant().parameters())
    found = minimise(predict(start, data), data, 30).model
    assert_allclose(found.paths[0].F, plant().paths[0].F, atol=0.01)


def test_the_stability_test_agrees_with_the_roots():
    polynomials = np.column_stack([np.ones(300), np.random.default_rng(0).normal(0, 0.6, (300, 4))])
    expected = [np.abs(np.roots(each)).max() < 1 for each in polynomials]
    assert list(map(is_stable, polynomials)) == expected
    assert 30 < sum(expected) < 270
