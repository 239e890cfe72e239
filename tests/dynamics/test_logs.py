"""A plant's log as people have it, in Python and on the command line."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records import FILES, LOG, LOGS, NEW, RUNS, run
from scipy.signal import lfilter

import cgpjax
from cgpjax import FitWarning
from cgpjax.cli import main

pytestmark = pytest.mark.quick_compile
ARX = {"kind": "linear", "y_lags": 1, "u_lags": 1, "delays": 1}


def error(model):
    return np.std(model.simulate(NEW.u, NEW.y[:10])[0][:, 0] - NEW.y)


@pytest.fixture(scope="module")
def model():
    return cgpjax.identify(LOG.u, LOG.y, **ARX)


@pytest.mark.parametrize(("log", "words"), LOGS.values(), ids=LOGS)
def test_in_python(log, words):
    log = log.set_index("time")
    with pytest.warns(FitWarning, match=words):
        assert error(cgpjax.identify(log.u, log.y, **ARX)) < 0.01


def test_runs_that_pandas_joined_are_the_same_as_a_list():
    runs = [run(seed) for seed in range(10)]
    listed = cgpjax.identify([each.u for each in runs], [each.y for each in runs], **ARX)
    for joined in (pd.concat(runs), pd.concat(runs, keys=range(10))):
        with pytest.warns(FitWarning, match="10 runs"):
            assert error(cgpjax.identify(joined.u, joined.y, **ARX)) == error(listed)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    def call(log, line):
        log.to_csv("log.csv", index=False)
        status = main(line.split())
        out, err = capsys.readouterr()
        assert status == 0, err
        return out, err

    monkeypatch.chdir(tmp_path)
    return call


IDENTIFY = "identify log.csv --inputs u --outputs y -o m.npz --kind linear --y-lags 1 --u-lags 1"
IDENTIFY += " --delays 1"


@pytest.mark.parametrize(("log", "words"), FILES.values(), ids=FILES)
@pytest.mark.slow
def test_on_the_command_line(command, log, words):
    out, said = command(log, IDENTIFY)
    assert said.count(words) == 1
    assert error(cgpjax.load("m.npz")) < 0.01
    if words != "--missing -9999":
        assert float(re.search(r"\| y +\| \S+ +\| (\S+)", out)[1]) < 0.01


@pytest.mark.slow
def test_the_option_names_the_runs_or_forbids_them(command):
    command(RUNS.drop(columns="time"), f"{IDENTIFY} --run test")
    assert error(cgpjax.load("m.npz")) < 0.01
    command(RUNS, f"{IDENTIFY} --run none")
    assert error(cgpjax.load("m.npz")) > 0.03


@pytest.mark.parametrize("name", list(LOGS)[:5])
def test_a_simulation_keeps_the_files_rows(command, model, name):
    log = LOGS[name][0]
    model.save("m.npz")
    found = pd.read_csv(io.StringIO(command(log, "simulate m.npz log.csv")[0])).y_mean
    assert_allclose(found, log.y.mask(log.u.isna() & (name == "a long gap")), atol=0.03)


def test_a_simulation_that_only_repeats_its_start_says_so(model, command):
    said = r"Nothing was simulated.*simulate\(u, y\[:1\]\)"
    with pytest.warns(FitWarning, match=said) as caught:
        assert_allclose(model.simulate(NEW.u, NEW.y)[0][:, 0], NEW.y)
    assert caught[0].filename == __file__
    for call, y in [(model.sample, NEW.y.mask(NEW.time % 9 == 0)), (model.simulate_mean, NEW.y)]:
        with pytest.warns(FitWarning, match=said):
            call(NEW.u, y)
    assert_allclose(model.simulate(NEW.u, NEW.y.mask(NEW.time > 80))[0][:, 0], NEW.y, atol=0.03)
    model.save("m.npz")
    assert "Nothing was simulated" in command(NEW, "simulate m.npz log.csv --start 100")[1]


def test_a_run_in_python_minds_the_index_and_short_gaps(model):
    backwards = NEW.set_index("time")[::-1]
    with pytest.warns(FitWarning, match="not one even run forwards"):
        model.simulate(backwards.u, backwards.y[:5])
    with pytest.warns(FitWarning, match="newest first"):
        assert model.report(backwards.u, backwards.y).scores.rmse < 0.01
    with pytest.warns(FitWarning, match="bridged, the first at row 40"):
        assert_allclose(
            model.simulate(NEW.u.mask(NEW.time == 40), NEW.y[:5])[0][:, 0], NEW.y, atol=0.03
        )
    with pytest.raises(ValueError, match=r"row 40 .* cannot have gaps"):
        model.simulate(NEW.u.mask(NEW.time // 20 == 2), NEW.y[:5])


@pytest.mark.parametrize("given", [(LOG.y,), (None, LOG.y), ([], LOG.y), (LOG[[]], LOG.y)])
def test_no_input_points_to_forecasts(given):
    with pytest.raises(ValueError, match=r"forecast .* use `fit`"):
        cgpjax.identify(*given)


@pytest.mark.slow
def test_a_long_dead_time_is_found_and_printed():
    random = np.random.default_rng(0)
    u = np.repeat(random.normal(size=200), 3)
    y = lfilter([0] * 18 + [0.5], [1, -0.8], u)
    model = cgpjax.identify(u[:300], y[:300] + random.normal(0, 0.05, 300), kind="linear")
    assert re.search(r"\| u1 +\| 1[78] ", str(model))
    assert np.std(model.simulate(u[300:], y[300:330])[0][:, 0] - y[300:]) < 0.05


def test_an_index_of_date_parts_is_one_time_and_not_a_run_for_each_day(model):
    times = pd.date_range("2024-01-01", periods=len(LOG), freq="h")
    parts = {part: getattr(times, part) for part in ("year", "month", "day", "hour")}
    log = LOG.assign(**parts).set_index(list(parts))
    assert error(cgpjax.identify(log.u, log.y, **ARX)) == error(model)
