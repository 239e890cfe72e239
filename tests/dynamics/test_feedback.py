"""Logs that were taken under feedback, or that cannot show the plant."""

import control
import numpy as np
import pandas as pd
import pytest
from marks import slow
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import cgpjax
from cgpjax import FitWarning
from cgpjax.dynamics import excitation
from cgpjax.dynamics.feedback import find_feedback
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.linear import systems
from cgpjax.dynamics.records import Record
from scripts import loops, stores

pytestmark = pytest.mark.quick_compile
QUICK = {"kind": "transfer-function"}


def loop(pole=0.9, gain=0.2, gains=(1.5, 0.15), noise=(0.95, 0.1), steps=1.0, rows=2000):
    """The plant gain / (z - pole) under PI control, with an autoregressive disturbance."""
    random = np.random.default_rng(0)
    path = loops.Path(np.array([0, gain]), np.array([1, -pole]), 0, np.zeros(0), 0, False)
    set_point = steps * np.repeat(random.normal(size=rows // 100), 100)
    disturbance = lfilter([noise[1]], [1, -noise[0]], random.normal(size=rows))
    return loops.control([[path]], np.c_[list(gains)], set_point[:, None], disturbance[:, None])


def reacts(u, y):
    scaled = [(each - each.mean(axis=0)) / each.std(axis=0) for each in (u, y)]
    return find_feedback([scaled], [0] * u.shape[1], None).is_found


@pytest.mark.parametrize("options", [QUICK, slow({})])
def test_a_plant_under_pi_control_comes_out_as_it_is(options):
    model = cgpjax.identify(*loop(), **options)
    assert model.feedback
    assert "under feedback, with 'u1' reacting" in str(model)
    plant, z = model.to_control(), np.exp(1j * np.geomspace(0.003, 0.4, 30))
    assert_allclose(plant.poles(), [0.9], atol=0.02)
    assert_allclose(plant(z), 0.2 / (z - 0.9), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "size"), [(0, 1), (3, 1), (7, 1), (0, 2), (4, 2)])
def test_drawn_loops_are_within_a_fifth_up_to_their_bandwidth(seed, size):
    log = loops.closed_loop(seed, size)
    linear = cgpjax.identify(log.u, log.y, **QUICK).linearize()
    frequencies = np.geomspace(0.005, log.bandwidth(), 30)
    truth = log.response(frequencies)
    errors = systems.frequency_response(linear, frequencies) - truth
    assert (np.linalg.norm(errors, axis=(1, 2)) < 0.2 * np.linalg.norm(truth, axis=(1, 2))).all()
    assert len(linear.A) <= log.states + 3
    integrates = any(path.integrates for row in log.paths for path in row)
    assert (systems.spectral_radius(linear) > 0.999) == integrates


def test_feedback_is_found_in_closed_loops_and_not_in_open_ones():
    assert sum(reacts(*loops.closed_loop(seed)[:2]) for seed in range(10)) >= 9
    random = np.random.default_rng(0)
    for seed in range(20):
        u, y, *_ = loops.open_loop(seed, 1 + seed % 2)
        assert not reacts(u, y)
        assert not reacts(u + 0.1 * random.normal(size=u.shape), y)


def test_feedback_is_found_behind_a_curved_valve():
    for seed in range(5):
        assert reacts(*loops.closed_loop(seed, valve=lambda u: 3 * np.tanh(u / 3))[:2])


def test_under_feedback_the_true_plant_scores_better_than_one_with_a_closer_free_run():
    u, y = loop(steps=0.3)
    true_run = lfilter([0, 0.2], [1, -0.9], u, axis=0)
    bias = np.vdot(true_run, y) / np.vdot(true_run, true_run)
    assert bias < 0.7
    record = Record.of([(u, y)], 10)
    free, under_feedback = Folds.of(record), Folds.of(record, feedback=True)
    assert free.score(bias * true_run) < free.score(true_run)
    assert under_feedback.score(true_run) < under_feedback.score(bias * true_run)
    assert_allclose(np.exp(under_feedback.score(true_run) / 2), 0.1, rtol=0.05)


def test_a_thermostat_is_feedback_and_a_planned_input_is_not():
    disturbance = lfilter([0.05], [1, -0.9], np.random.default_rng(0).normal(size=2000))
    u, y, x = np.zeros((2000, 1)), np.zeros((2000, 1)), 0
    for t in range(1, 2000):
        y[t] = x + disturbance[t]
        u[t] = y[t - 1] < (1.2 if u[t - 1, 0] else 0.8)
        x = 0.97 * x + 0.06 * u[t, 0]
    assert reacts(u, y)
    (planned,) = stores.melting_store(0).training
    assert not reacts(planned.u, planned.y)


@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
def test_a_plant_that_responds_within_the_row_is_no_feedback(noise):
    white, sensor = np.random.default_rng(0).normal(size=(2, 1000, 1))
    u = lfilter([0.4], [1, -0.9], white, axis=0)
    assert not reacts(u, lfilter([0.3, 0.4], [1, -0.8], u, axis=0) + noise * sensor)


def test_the_user_may_say_whether_there_is_feedback():
    u, y = loop(rows=600)
    assert not cgpjax.identify(u, y, feedback=False, kind="linear", y_lags=1).feedback
    u, y, *_ = loops.open_loop(3)
    model = cgpjax.identify(u, y, feedback=True, kind="linear", y_lags=1)
    assert model.feedback
    assert model.lags.delay[0] >= 1


def test_a_fixed_set_point_cannot_tell_the_plant_from_its_controller():
    with pytest.warns(FitWarning) as caught:
        model = cgpjax.identify(*loop(steps=0, rows=600), **QUICK)
    assert any("cannot be told from its controller" in str(each.message) for each in caught)
    assert "fixed set point" in str(model)


def test_an_unstable_plant_is_predicted_and_keeps_its_pole(tmp_path):
    u, y = loop(pole=1.05, gain=0.1, gains=(3, 0.2), noise=(1.05, 0.01), rows=500)
    model = cgpjax.identify(u, y)
    mean, variance = model.predict(u, y)
    assert_allclose([np.std((mean - y)[20:]), np.sqrt(variance[-1, 0])], 0.01, rtol=0.15)
    assert_allclose(
        model.predict(u, y, steps=10)[1][-1], np.sum(1e-4 * 1.05 ** np.arange(0, 20, 2)), rtol=0.3
    )
    assert_allclose(model.to_control().poles(), [1.05], atol=0.005)
    assert "The plant is unstable" in str(model)
    report = model.report(u, y)
    assert "free-run RMSE" not in str(report)
    report.plot(tmp_path / "report.png")


def test_one_sine_gives_a_warning_and_a_band_that_widens_for_a_step():
    plant = [0, 0.2, 0.1], [1, -1.2, 0.5]
    u = 5 * np.sin(0.3 * np.arange(400))
    y = lfilter(*plant, u) + np.random.default_rng(0).normal(0, 0.05, 400)
    with pytest.warns(FitWarning, match="too few frequencies in 'u1'"):
        model = cgpjax.identify(u[100:], y[100:], **QUICK)
    step = np.repeat([0.0, 3], [20, 80])
    mean, variance = model.simulate(step, np.zeros(10))
    assert abs(mean[-1, 0] - 3) < 2 * np.sqrt(variance[-1, 0])
    assert variance[-1, 0] > 10 * model.simulate(u[100:], y[100:110])[1][-1, 0]


def test_inputs_that_move_together_are_named_and_their_difference_is_unknown():
    steam, other, noise = np.random.default_rng(0).normal(size=(3, 600))
    u = pd.DataFrame({"steam": steam, "fan": other, "water": 2 * steam + 1})
    y = lfilter([0, 0.2], [1, -0.8], steam + other) + 0.02 * noise
    with pytest.warns(FitWarning, match="the inputs 'steam', 'water' move together"):
        model = cgpjax.identify(u, y, **QUICK)
    plans = np.tile([[[1, 0, 3]], [[1, 0, -1]]], (1, 60, 1))
    together, apart = (model.simulate(plan, y[:10])[1][-1, 0] for plan in plans)
    assert apart > 50 * together
    gains = model.characteristics()
    assert (gains.gain_low < [1, 1.05, 0]).all()
    assert (gains.gain_high > [1, 0.95, 0]).all()


def test_ordinary_inputs_give_no_warning_and_a_constant_one_does():
    logs = [loops.open_loop(seed, 2) for seed in range(20)]
    for u in [*(log.u for log in logs), np.repeat([[0.0, 0], [1, 0], [1, 1]], 100, axis=0)]:
        assert excitation.warnings(Record.of([(u, u)], 1), "ab") == []
    (said,) = excitation.warnings(Record.of([(logs[0].u * [1, 0],) * 2], 1), "ab")
    assert "'b', which never moves" in said


def test_an_input_that_never_moved_has_an_unknown_gain():
    u, y, *_ = loops.open_loop(1)
    with pytest.warns(FitWarning, match="'u2', which never moves"):
        model = cgpjax.identify(np.c_[u, np.full(len(u), 5)], y, kind="linear", y_lags=1)
    assert np.isinf(model.characteristics().gain_high).tolist() == [False, True]


@pytest.mark.slow
def test_loops_that_share_a_disturbance_are_not_taken_for_coupled():
    random = np.random.default_rng(0)
    own, none = loops.Path.of(2, [10], 0, False), loops.Path.of(1e-9, [10], 0, False)
    disturbances = lfilter([0.1], [1, -0.95], random.normal(size=(2500, 2)), axis=0)
    disturbances[:, 1] = (
        lfilter([0, 0, 0.3], [1, -0.7], disturbances[:, 0]) + disturbances[:, 1] / 3
    )
    set_points = 2 * np.repeat(random.normal(size=(25, 2)), 100, axis=0)
    gains = np.array([[1, 1], [0.1, 0.1]])
    u, y = loops.control([[own, none], [none, own]], gains, set_points, disturbances)
    model = cgpjax.identify(u, y, **QUICK)
    assert_allclose(model.to_control().dcgain(), 2 * np.eye(2), atol=0.25)
    one_step, _ = model.predict(u, y)
    assert_allclose(np.std((y - one_step)[50:], axis=0), [0.1, 0.1 / 3], rtol=0.08)


@pytest.mark.slow
def test_a_curved_valve_under_feedback_keeps_its_curve_and_its_gain():
    random = np.random.default_rng(0)
    set_point = np.repeat(random.uniform(-1.5, 1.5, 30), 60)
    disturbance = lfilter([0.04], [1, -0.9], random.normal(size=1800))
    u, y, x, summed = np.zeros(1800), np.zeros(1800), 0, 0
    for t in range(1800):
        y[t] = x + disturbance[t]
        summed += set_point[t] - y[t]
        u[t] = set_point[t] - y[t] + 0.1 * summed
        x = 0.9 * x + 0.2 * np.tanh(u[t])
    model = cgpjax.identify(u, y)
    assert model.feedback
    gains = [control.dcgain(model.to_control(level)) for level in (0, 0.8)]
    assert_allclose(gains, 2 / np.cosh([0, 0.8]) ** 2, rtol=0.2)
