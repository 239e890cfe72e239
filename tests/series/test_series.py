"""`fit`, `fill` and the command on records in time. Most share one shape, and so its programs."""

import io
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax
from cgpjax.cli import main
from cgpjax.examples.frames import station
from cgpjax.series import passes
from cgpjax.times.gaps import runs

pytestmark = pytest.mark.quick_compile
WHOLE = station(30, gaps=False).set_index("time")
RECORD = WHOLE.copy()
RECORD.iloc[200:260, 0] = RECORD.iloc[:90, 1] = RECORD.iloc[650:, 3] = np.nan
RECORD.iloc[400:440, 2] = np.nan
GAPS = RECORD.isna().to_numpy()
QUICK = {"budget": 2000}


def rmse(guess, rows=GAPS):
    return np.sqrt(np.mean((np.asarray(guess) - WHOLE.to_numpy()) ** 2, axis=0, where=rows))


@pytest.fixture(scope="module")
def model():
    return cgpjax.fit(RECORD.index, RECORD)


def test_gaps_are_filled_far_better_than_by_lines_and_the_band_covers(model):
    assert model.inference == "kalman"
    assert isinstance(model, cgpjax.Model)
    lines = RECORD.interpolate(limit_direction="both")
    assert (rmse(model.predict(RECORD.index)[0]) < 0.5 * rmse(lines)).all()
    low, high = (model.quantile(RECORD.index, level) for level in (0.025, 0.975))
    assert 0.88 < ((low < WHOLE) & (high > WHOLE)).to_numpy()[GAPS].mean() < 0.995
    assert low[:, 3].min() > 0


def test_the_summary_speaks_in_hours_and_scores_stretches(model):
    words = model.summary()
    assert any(f"cycle of {period} hours" in words for period in ("23.9", "24", "24.1"))
    assert "RMSE of linear interpolation" in words
    assert re.search(r"\| air .*\| (wall \(|humidity \(-)0.[89]", words)
    assert model.powers.tolist()[:3] == [1, 1, 1]
    assert model.powers[3] < 0.5


def test_a_daily_cycle_carries_on_into_a_forecast(model):
    later = RECORD.index[-1] + pd.to_timedelta(np.arange(25, 49), "h")
    mean, variance = model.predict(later)
    assert np.ptp(mean[:, 0]) > 4
    assert 12 <= later[mean[:, 0].argmax()].hour <= 16
    assert (variance > model.predict(RECORD.index[300:301])[1]).all()


@pytest.mark.slow
def test_draws_agree_with_the_moments_between_and_beyond_the_rows(model):
    places = RECORD.index[[230, 231, 0, -1]] + pd.Timedelta("20min")
    mean, variance = model.predict(places, noise=False)
    draws = model.sample(places, 500, key=1)
    assert np.abs((draws.mean(axis=0) - mean) / np.sqrt(variance)).max() < 0.2
    assert_allclose(draws.var(axis=0), variance, rtol=0.3)
    assert np.corrcoef(draws[:, :2, 0].T)[0, 1] > 0.5
    assert (variance < model.predict(places)[1]).all()


def test_a_pass_in_pieces_differs_only_at_the_cuts(model, monkeypatch):
    params, times, Y = model.learnt[:3]
    whole = np.array(cgpjax.kalman_smooth(params, times, Y))
    monkeypatch.setattr(passes, "MOST_ROWS", 110)  # seven pieces, the last one padded
    parts = passes.in_pieces(partial(passes.smooth, params), times, Y)
    assert len(Y) % 7
    assert parts.shape == whole.shape
    assert np.quantile(np.abs(parts[0] - whole[0]) / np.sqrt(whole[1]), 0.75) < 0.2
    assert (parts[1] >= whole[1] - 1e-12).all()
    assert (parts[1] > 1.1 * whole[1]).any()


def test_a_saved_model_opens_whole(model, tmp_path):
    model.save(tmp_path / "model.npz")
    opened = cgpjax.load(tmp_path / "model.npz")
    assert_allclose(opened.predict(RECORD.index), model.predict(RECORD.index), rtol=1e-9)
    assert opened.summary() == model.summary()


def test_a_file_of_version_2_gives_its_first_results():
    folder = Path(__file__).parents[1] / "data"
    opened, expected = cgpjax.load(folder / "series-v2.npz"), np.loadtxt(folder / "expected-v2.txt")
    assert_allclose(np.hstack(opened.predict([-3, 10.5, 45, 99])), expected, rtol=1e-7)


@pytest.mark.slow
def test_fill_keeps_readings_order_and_other_columns(model):
    frame = RECORD.reset_index().assign(site="roof", on=True, spare=np.nan).iloc[::-1]
    filled, std = cgpjax.fill(frame, return_std=True)
    mean, variance = (each[::-1] for each in model.predict(RECORD.index))
    others = ["time", "site", "on", "spare"]
    pd.testing.assert_frame_equal(filled[others], frame[others])
    assert list(filled) == list(frame)
    assert_allclose(filled[list(RECORD)], np.where(GAPS[::-1], mean, RECORD[::-1]))
    of_fit = np.sqrt(variance) * GAPS[::-1]
    widening = std.to_numpy().sum(axis=0) / of_fit.sum(axis=0)  # fill calibrates each column again
    assert_allclose(std, widening * of_fit)
    assert_allclose(widening, 1, rtol=0.25)
    assert "cycle of" in filled.attrs["summary"]
    assert frame.air.isna().any()


@pytest.mark.slow
def test_faults_are_named_and_harmless_and_a_constant_is_filled_as_such(model):
    faulty = RECORD.assign(fixed=np.where(GAPS[:, 0], np.nan, 7.3)).tz_localize("UTC")
    faulty.iloc[199, 0], faulty.iloc[220:250, 2] = 85, faulty.iloc[220, 2]
    said = "'humidity' is stuck .* from 2024-04-10 05:00.*'air' reads a wild 85 at 2024-04-09 07:00"
    with pytest.warns(cgpjax.FitWarning, match=said) as caught:
        filled = cgpjax.fill(faulty, ahead="6h", **QUICK)
    assert caught[0].filename == __file__
    assert (filled.air.iloc[199], set(filled.fixed), len(filled)) == (85, {7.3}, len(RECORD) + 6)
    assert filled.index[-1] == faulty.index[-1] + pd.Timedelta("6h")
    assert (rmse(filled.iloc[:-6, :4]) < 1.6 * rmse(model.predict(RECORD.index)[0])).all()


@pytest.mark.slow
def test_the_command_needs_no_options(model, tmp_path, capsys):
    RECORD.assign(site="roof").to_csv(tmp_path / "log.csv")
    picture = tmp_path / "log.svg"
    assert main(["fill", str(tmp_path / "log.csv"), "--ahead", "1d", "--plot", str(picture)]) == 0
    out, err = capsys.readouterr()
    table = pd.read_csv(io.StringIO(out), index_col="time", parse_dates=True)
    assert list(table) == [*(name + end for name in RECORD for end in ("", "_std")), "site"]
    assert_array_equal(table.index, pd.date_range(RECORD.index[0], periods=744, freq="h"))
    mean, given = model.predict(table.index)[0], RECORD.reindex(table.index)
    assert_allclose(table[list(RECORD)], np.where(given.isna(), mean, given), rtol=1e-6)
    assert table.site.fillna("").tolist() == ["roof"] * 720 + [""] * 24
    for words in ("Time: 'time'", "'air' (60 missing)", "Kept as they are: 'site'", "hours"):
        assert words in err
    assert "Filled, 95% band" in picture.read_text()


@pytest.mark.slow
def test_noise_is_called_a_poor_model():
    noise = np.random.default_rng(0).normal(size=(400, 1))
    with pytest.warns(cgpjax.FitWarning, match="explains little of 'y1'. Add related"):
        assert "poor" in str(cgpjax.fit(np.arange(400), noise, inference="kalman", **QUICK))


def test_a_lone_sensor_is_scored_on_stretches_as_long_as_its_own_gaps(monkeypatch):
    def stop(record, peaks, masks, *_):
        raise StopIteration(masks)

    monkeypatch.setattr("cgpjax.series.choose.learn", stop)
    with pytest.raises(StopIteration) as stopped:
        cgpjax.fit(RECORD.index, RECORD.air)
    assert np.median([runs(mask[:, 0])[1].max() for mask in stopped.value.value]) == 60


@pytest.mark.slow
def test_a_short_record_takes_the_model_that_serves_it():
    t, random = np.arange(144.0), np.random.default_rng(0)
    day = np.sin(2 * np.pi * t / 24)
    noisy = day + random.normal(0, 0.2, 144)
    cyclic = cgpjax.fit(t[:120], noisy[:120])
    assert cyclic.inference == "kalman"
    assert np.std(cyclic.predict(t[120:])[0][:, 0] - day[120:]) < 0.1
    smooth = np.tanh((t - 50) / 20) + np.exp(-((t - 90) ** 2) / 200) + random.normal(0, 0.01, 144)
    assert cgpjax.fit(t[:120], smooth[:120]).inference == "exact"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cgpjax.fit(np.ones((20, 2)), np.ones(20), inference="kalman"), "one input, not 2"),
        (lambda: cgpjax.fit([1, 2, 3], [1, 2, 4], inference="kalman"), "12 different times"),
        (lambda: cgpjax.fit([1, 2], [1, 2], inference="kalman", rank=2), "does not take rank=2"),
        (lambda: cgpjax.fill(pd.DataFrame(np.ones((30, 201)))), "limit of 200"),
        (lambda: cgpjax.fill(pd.DataFrame(np.ones((13_000, 200)))), "limit of 12,500 for 200"),
        (lambda: cgpjax.fill(RECORD, columns=["rain"]), "no column 'rain'"),
        (lambda: cgpjax.fill(RECORD, ahead="soon"), "number of rows"),
        (lambda: cgpjax.fill(RECORD, ahead=-1), "from 0 to"),
        (lambda: cgpjax.fill(RECORD.astype(str)), "no numeric column"),
        (
            lambda: cgpjax.fill(RECORD.assign(time="01/02/2024").reset_index(drop=True)),
            "to_datetime",
        ),
        (lambda: cgpjax.fill(RECORD.reset_index().shift()), "no time in row 0"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()
