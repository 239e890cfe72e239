"""What a control engineer takes from a model: its numbers, its systems and its online steps."""

from dataclasses import replace
from pathlib import Path

import control
import jax
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import cgpjax
from cgpjax.cli import main
from cgpjax.dynamics import runaways
from cgpjax.dynamics.figure import panels
from cgpjax.dynamics.records import Record
from cgpjax.storage import archive

pytestmark = pytest.mark.quick_compile
DATA = Path(__file__).parent.parent / "data"
QUICK = {"kind": "transfer-function"}
POLE = np.exp(-2 / 20)


def heater(seed, step="2s", rows=600):
    """A gain of 3, a time constant of 20 seconds and a dead time of 10, logged every two."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.normal(size=rows // 20 + 3), 20)
    y = lfilter([0] * 6 + [3 * (1 - POLE)], [1, -POLE], u)
    y += lfilter([0.05], [1, -0.8], random.normal(size=len(u)))
    times = pd.date_range("2024-03-01", periods=rows, freq=step)
    return pd.DataFrame({"duty": 50 + u[60:], "T.out": 20 + y[60:]}, times)


def fit(log, **options):
    return cgpjax.identify(log[["duty"]], log[["T.out"]], **QUICK, **options)


LOG, NEW = heater(0), heater(1)
U, Y = NEW[["duty"]].to_numpy(), NEW[["T.out"]].to_numpy()


@pytest.fixture(scope="module")
def model():
    return fit(LOG)


@pytest.fixture(scope="module")
def curved():
    """A nonlinear average with members of every kind."""
    return cgpjax.load(DATA / "plant-v3.npz")


def test_the_summary_has_the_gain_and_the_times_in_the_logs_units(model):
    pair = model.characteristics().loc["T.out", "duty"]
    for name, truth, width in [("gain", 3, 0.4), ("time_constant", 20, 6), ("dead_time", 10, 3)]:
        low, high = pair[f"{name}_low"], pair[f"{name}_high"]
        assert low <= truth <= high < low + width
    assert model.sample_time == 2
    assert "times in seconds" in str(model)
    assert f"| {pair.gain:.3g} ({pair.gain_low:.3g} to {pair.gain_high:.3g})" in str(model)


def test_a_linear_model_names_a_slight_curve_and_allows_for_it(model):
    flattened = LOG.assign(duty=50 + 2 * np.sinh((LOG["duty"] - 50) / 2))  # the gain is 3 at 50
    linear = fit(flattened)
    _, mean, std = linear.step_response(60, [50])
    truth = lfilter([0] * 6 + [3 * (1 - POLE)], [1, -POLE], np.ones(60))
    assert mean[-1] < 0.95 * truth[-1]
    assert np.all(np.abs(mean.ravel() - truth) <= 1.96 * std.ravel() + 1e-9)
    assert "slight curve" in str(linear)
    assert "slight curve" not in str(model)


@pytest.mark.slow
def test_intervals_hold_the_truth_on_most_seeds():
    truth = lfilter([0] * 6 + [3 * (1 - POLE)], [1, -POLE], np.ones(60))
    held = []
    for seed in range(20):
        model = fit(heater(seed, rows=400))
        pair, (_, mean, std) = model.characteristics().iloc[0], model.step_response(60)
        inside = np.abs(mean.ravel() - truth) <= 1.96 * std.ravel()
        held.append([pair.gain_low < 3 < pair.gain_high, inside.mean()])
    assert (np.mean(held, axis=0) >= 0.85).all()


def test_python_control_gets_the_sample_time_the_names_and_the_responses(model):
    plant = model.to_control()
    assert (plant.dt, plant.input_labels, plant.output_labels) == (2, ["duty"], ["T_out"])
    assert plant.nstates == 6
    frequencies, mean, std = model.frequency_response([0.01, 0.1])
    z = np.exp(2j * frequencies)
    assert_allclose(mean.ravel(), plant(z), rtol=1e-3)
    assert (np.abs(mean.ravel() - 3 * (1 - POLE) / (z - POLE) / z**5) < 2.5 * std.ravel()).all()
    times, steps, _ = model.step_response(40)
    assert_allclose(steps.ravel(), control.step_response(plant, times).outputs, atol=1e-3)
    with pytest.raises(ValueError, match=r"at most 1\.571 radians for each second"):
        model.frequency_response([2])


def test_linearize_finds_the_steady_output_and_the_nonlinear_system_starts_there(curved):
    u = np.repeat([0.4, -0.3], [400, 50])
    run = curved.simulate(u, np.zeros(10))[0][:, 0]
    gains = [control.dcgain(curved.to_control(0.4, y)) for y in (None, run[399])]
    assert_allclose(*gains, rtol=0.02)
    plant = curved.to_control(0.4, linear=False)
    found = control.input_output_response(plant, np.arange(60), u[390:]).outputs
    assert_allclose(found, run[390:], atol=1e-3)


def test_the_report_of_a_nonlinear_model_has_its_steady_states(curved, model):
    u, y = 0.5 * np.random.default_rng(0).normal(size=(2, 20))
    levels, outputs = curved.report(u, y).steady_curves
    expected = curved.simulate(np.full(400, levels[0, 3]), np.zeros(10))[0][-1]
    assert_allclose(outputs[0, 3], expected, atol=1e-3)
    for report, has_curves in [(curved.report(u, y), True), (model.report(U, Y), False)]:
        drawn = {panel.func.__name__ for panel in panels(report)}
        assert {"_draw_magnitude", "_draw_phase"} <= drawn
        assert ("_draw_steady_curves" in drawn) == has_curves


def test_a_saved_model_keeps_its_sample_time_and_refuses_another(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = cgpjax.load(tmp_path / "model.npz")
    assert archive.read(tmp_path / "model.npz")[0]["version"] == 5
    assert str(loaded) == str(model)
    assert loaded.conditions == model.conditions
    assert_array_equal(loaded.simulate(NEW, NEW[:10]), model.simulate(U, Y[:10]))
    fast = heater(1, "1s")
    calls = [loaded.simulate, loaded.predict, loaded.sample, loaded.report, loaded.init]
    for call in [*calls, loaded.simulate_mean, loaded.simulate_variance]:
        with pytest.raises(ValueError, match="1 seconds, but the model was learnt at 2 seconds"):
            call(fast[["duty"]], fast[["T.out"]])


def test_a_model_of_version_3_is_saved_as_it_was(curved, tmp_path):
    curved.save(tmp_path / "again.npz")
    first, again = archive.read(DATA / "plant-v3.npz"), archive.read(tmp_path / "again.npz")
    assert again[0]["version"] == 3
    assert sorted(again[1]) == sorted(first[1])
    assert curved.sample_time is None


def test_the_sample_time_may_be_given_but_must_agree_with_the_log():
    plain = LOG.reset_index(drop=True)
    assert fit(plain).sample_time is None
    assert fit(plain, sample_time="1min").sample_time == 60
    in_minutes = fit(heater(0, "30s"), sample_time=0.5)
    assert_allclose(in_minutes.characteristics().time_constant, 5, rtol=0.1)
    with pytest.raises(ValueError, match="2 seconds, but sample_time is 3 seconds"):
        fit(LOG, sample_time=pd.Timedelta("3s"))
    with pytest.raises(ValueError, match="another has one of 2 seconds"):
        cgpjax.identify(*([LOG[name], heater(1, "5s")[name]] for name in LOG))


def test_the_commands_store_and_check_the_sample_time(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LOG.to_csv("log.csv", index_label="time")
    heater(1, "10s").to_csv("slow.csv", index_label="time")
    line = "identify log.csv --inputs duty --outputs T.out -o m.npz --holdout 0 --order 1 --stable"
    assert main([*line.split(), "--kind", "transfer-function"]) == 0
    assert "The sample time is 2 seconds." in capsys.readouterr().out
    assert main(["simulate", "m.npz", "log.csv"]) == 0
    assert main(["simulate", "m.npz", "slow.csv"]) != 0
    assert "sample time of 10 seconds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sample_time": 0}, "positive number or a duration"),
        ({"sample_time": "soon"}, "positive number or a duration"),
        ({"order": 0}, "order must be a whole number"),
        ({"integrator": "yes"}, "integrator as True or False"),
        ({"feedback": [True, False]}, "feedback as True or False"),
        ({"integrator": True, "stable": True}, "integrator is not stable"),
        ({"order": 2, "kind": "narx"}, "y_lags sets their order"),
    ],
)
def test_bad_knowledge_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        cgpjax.identify(U, Y, **options)


def tank(pole, rows=500):
    u, noise = np.random.default_rng(0).normal(size=(2, rows))
    return u, lfilter([0, 0.1], np.poly([pole, 0.7]), u) + 0.05 * noise


def test_an_integrator_has_one_pole_at_one_and_a_gain_for_each_row():
    model = cgpjax.identify(*tank(1), **QUICK)
    assert_allclose(np.sort(model.to_control().poles()), [0.7, 1], atol=0.02)
    assert np.abs(model.to_control().poles()).max() == pytest.approx(1, abs=1e-9)
    pair = model.characteristics().iloc[0]
    assert pair.integrates
    assert pair.gain_low < 0.1 / 0.3 < pair.gain_high < 0.36


@pytest.mark.parametrize("kind", ["transfer-function", pytest.param(None, marks=pytest.mark.slow)])
def test_what_the_user_knows_holds(kind):
    def poles(pole, **known):
        return np.abs(cgpjax.identify(*tank(pole), kind=kind, **known).to_control(0, 0).poles())

    assert poles(0.999, integrator=True).max() == pytest.approx(1, abs=1e-9)
    assert poles(1, stable=True).max() < 1
    assert np.sum(poles(0.9, order=1) > 0.05) == 1  # any others are those of a dead time


def test_the_variance_is_pure_and_differentiable(model):
    assert_allclose(model.simulate_variance(U, Y[:10]), model.simulate(U, Y[:10])[1])
    last = jax.jit(lambda u: model.simulate_variance(u, Y[:10])[-1, 0])
    plan = np.linspace(50, 56, 40)
    assert_allclose(jax.grad(last)(plan), reference.finite_difference(last, plan), atol=1e-6)
    assert jax.grad(last)(plan)[25] > 0


@pytest.mark.parametrize("name", ["model", "curved"])
def test_steps_that_do_not_adapt_are_predict_and_simulate(name, request):
    model = request.getfixturevalue(name)
    u, y = (U[:60], Y[:60].copy()) if name == "model" else (U[:60] / 9 - 5.5, Y[:60] / 9 - 2)
    y[20] = np.nan

    @jax.jit
    def run(u, y):
        state = model.init(u[:10], y[:10])
        rows = u[10:40], y[10:40]
        state, ahead = jax.lax.scan(lambda s, row: model.step(s, *row, adaptation=0), state, rows)
        return ahead, jax.lax.scan(model.step, state, u[40:])[1]

    ahead, free_run = run(u, y)
    assert_allclose(ahead, model.predict(u, y)[0][10:40], atol=1e-8)
    assert_allclose(free_run, model.simulate(u, y[:40])[0][40:], atol=1e-8)
    assert_allclose(model.step(model.init(u[:10], y[:10]), u[10], y[10])[1], ahead[0])


@pytest.mark.parametrize("name", ["model", "curved", "integrator"])
def test_a_forecast_from_a_steady_state_that_the_model_lacks_has_no_offset(name, request):
    if name == "integrator":
        model = cgpjax.identify(*tank(1), **QUICK)
    else:
        model = request.getfixturevalue(name)
    u, y = (50, 23) if name == "model" else (0.3, -0.5)
    state = model.init(np.full(10, u), np.full(10, y))
    for _ in range(1000):
        state, _ = model.step(state, u, y)
    assert_allclose(jax.lax.scan(model.step, state, np.full(30, u))[1], y, atol=1e-3)
    assert abs(model.simulate(np.full(40, u), np.full(10, y))[0][-1, 0] - y) > 0.1


def test_a_bad_row_is_refused(model):
    state = model.init(U[:10], Y[:10])
    with pytest.raises(ValueError, match="one row of 1 values, got 2"):
        model.step(state, [1, 2])
    with pytest.raises(ValueError, match="u must be finite"):
        model.step(state, np.nan)
    with pytest.raises(ValueError, match="u_start must be finite"):
        model.init(np.nan * U[:10], Y[:10])


def test_a_member_that_runs_away_is_dropped_and_named(monkeypatch):
    from cgpjax.dynamics import combine

    train = combine._train

    def with_a_wild_copy(*arguments):
        ensemble = train(*arguments)
        twice = jax.tree.map(lambda leaf: np.repeat(leaf, 2, axis=0), ensemble.groups[0])
        twice.system.linear[1] *= 1.2
        return ensemble._replace(groups=(twice,), shares=np.array([0.7, 0.3]))

    expected = fit(LOG).simulate(U, Y[:10])
    monkeypatch.setattr(combine, "_train", with_a_wild_copy)
    model = fit(LOG)
    assert "1 of the 2 members of Box-Jenkins ran away, and was dropped." in str(model)
    assert_allclose(model.simulate(U, Y[:10]), expected)


def test_a_minority_with_a_slow_mode_does_not_rule_the_linear_system(model):
    twice = jax.tree.map(lambda leaf: np.repeat(leaf, 2, axis=0), model.ensemble.groups[0])
    transition = twice.system.linear[1]
    transition[np.abs(transition - POLE) < 0.02] = 1.001
    ensemble = model.ensemble._replace(groups=(twice,), shares=np.array([0.7, 0.3]))
    gains = [
        each.to_control(50, 20).dcgain() for each in (model, replace(model, ensemble=ensemble))
    ]
    assert_allclose(*gains, rtol=1e-3)


def test_members_that_agree_all_stay(curved):
    u = np.random.default_rng(0).normal(size=(300, 1))
    record = Record.of([(u, 0 * u)], 10)
    runs = runaways.member_runs(curved.ensemble.groups, record.take(slice(10)), u[10:])
    assert not runaways.find_runaways(curved.ensemble, record, runs).any()
