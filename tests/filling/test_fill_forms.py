"""`fill` on frames and files of every form. The model is the truth, so each cell can be checked."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import cgpjax
from cgpjax.cli import main
from cgpjax.prepare import checks

pytestmark = pytest.mark.quick_compile
TIMES = pd.date_range("2024-01-30", periods=62, freq="h")
HOURS = np.arange(62.0)
WHOLE = pd.DataFrame({"time": TIMES, "temp": 10 + HOURS / 8, "rh": 80 - HOURS / 4})
PAST = WHOLE[:60].assign(temp=WHOLE.temp.mask(HOURS == 5))
HOLED = PAST.drop(range(20, 32))


@pytest.fixture(autouse=True)
def straight_lines(monkeypatch):
    def fit(X, Y, *_, **__):
        t, Y = checks.read(X, "X").values[:, 0], checks.read(Y, "Y").values
        lines = [np.polyfit((t - t[0])[~np.isnan(y)], y[~np.isnan(y)], 1) for y in Y.T]

        def predict(X):
            mean = [np.polyval(line, checks.read(X, "X").values[:, 0] - t[0]) for line in lines]
            return np.transpose(mean), np.ones((len(X), len(lines)))

        return SimpleNamespace(predict=predict, summary=lambda: "")

    monkeypatch.setattr("cgpjax.filling.fill.fit", fit)


def stamped(form):
    return lambda frame: frame.assign(time=frame.time.dt.strftime(form))


def in_parts(frame):
    parts = {
        part: getattr(frame.time.dt, part).astype(int) for part in ("year", "month", "day", "hour")
    }
    return frame.assign(**parts).drop(columns="time")


FRAMES = {
    "a column": lambda frame: frame,
    "an index": lambda frame: frame.set_index("time"),
    "zoned": lambda frame: frame.set_index("time").tz_localize("Asia/Tokyo").rename_axis(None),
    "periods": lambda frame: frame.set_index("time").to_period("h"),
    "text": stamped("%Y-%m-%dT%H:%M:%SZ"),
    "day first": stamped("%d.%m.%Y %H.%M"),
    "text in the index": lambda frame: stamped("%F %T")(frame).set_index("time"),
    "compact": lambda frame: stamped("%Y%m%d%H")(frame).astype({"time": int}),
    "parts": in_parts,
    "parts in the index": lambda frame: in_parts(frame).set_index(["year", "month", "day", "hour"]),
    "date and time": lambda frame: frame.assign(day=frame.time.dt.date, time=frame.time.dt.time),
    "echoed": lambda frame: in_parts(frame).assign(time=frame.time, at=frame.time.dt.time),
    "durations": lambda frame: frame.assign(time=frame.time - TIMES[0]),
    "numbers": lambda frame: frame.assign(time=frame.index * 5),
}


@pytest.mark.parametrize("form", FRAMES.values(), ids=FRAMES)
def test_a_frame_comes_back_whole_in_its_own_form(form):
    filled, std = cgpjax.fill(form(HOLED), restore=True, ahead=2, return_std=True)
    pd.testing.assert_frame_equal(filled, form(WHOLE), check_freq=False)
    assert std.index.equals(filled.index)
    assert np.flatnonzero(std.temp).tolist() == [5, *range(20, 32), 60, 61]


def test_absent_rows_are_named_but_added_only_if_asked():
    filled = cgpjax.fill(HOLED)
    assert filled.index.equals(HOLED.index)
    assert "12 after 2024-01-30 19:00:00" in filled.attrs["summary"]
    assert_allclose(cgpjax.fill(HOLED[::-1], restore=True).temp, WHOLE.temp[59::-1])


def test_a_long_frame_is_not_pooled():
    long = PAST.melt("time", var_name="sensor")
    with pytest.warns(cgpjax.FitWarning, match="long form: each of the 2 in 'sensor'"):
        pd.testing.assert_frame_equal(cgpjax.fill(long), WHOLE[:60])
    indexed = cgpjax.fill(long.set_index(["time", "sensor"]).value, by="sensor")
    pd.testing.assert_frame_equal(indexed, WHOLE[:60].set_index("time"))
    with pytest.warns(cgpjax.FitWarning, match="60 rows repeat a time"):
        assert len(cgpjax.fill(long, by=False)) == 120


@pytest.fixture
def fill(tmp_path, capsys):
    def run(frame, *options, **writing):
        frame.to_csv(tmp_path / "log.csv", index=False, **writing)
        status = main(["fill", str(tmp_path / "log.csv"), *options])
        out, err = capsys.readouterr()
        assert status == 0, err
        table = pd.read_csv(io.StringIO(out), dtype=str)
        return table.astype({name: float for name in table if name[:2] in ("te", "rh")}), err

    return run


@pytest.mark.parametrize(
    "name",
    ["a column", "text", "day first", "compact", "parts", "date and time", "echoed", "numbers"],
)
def test_a_file_comes_back_whole_with_its_time_as_written(fill, name):
    filled, said = fill(FRAMES[name](HOLED), "--ahead", "2", sep=";", decimal=",")
    expected = pd.read_csv(io.StringIO(FRAMES[name](WHOLE).to_csv(index=False)), dtype=str)
    expected = expected.astype({"temp": float, "rh": float})
    pd.testing.assert_frame_equal(filled.drop(columns=["temp_std", "rh_std"]), expected)
    assert "Absent rows are restored: 12 after" in said


def test_named_columns_keep_the_files_rows_unless_asked(fill):
    named = ["--inputs", "time", "--outputs", "temp"]
    filled, said = fill(HOLED, *named)
    assert (len(filled), "--restore" in said) == (48, True)
    assert len(fill(HOLED, *named, "--restore")[0]) == 60
    assert len(fill(HOLED, "--no-restore")[0]) == 48


def test_what_is_no_sensor_stays_as_written(fill):
    others = {"station": "007", "count": HOLED.reset_index().index, "pump": "ON"}
    filled = fill(HOLED.assign(**others))[0]
    assert list(filled) == ["time", "temp", "temp_std", "rh", "rh_std", *others]
    assert filled.loc[19, list(others)].tolist() == ["007", "19", "ON"]
    assert set(filled.station) == {"007"}


@pytest.mark.parametrize("options", ["", "--outputs value", "--inputs 1 --outputs 3", "--by 2"])
def test_a_long_file_is_not_pooled(fill, options):
    filled, said = fill(PAST.melt("time"), *options.split())
    assert_allclose(filled[["temp", "rh"]], WHOLE[["temp", "rh"]][:60])
    assert "long form" in said


def test_stations_with_several_quantities_are_not_pooled(fill):
    filled = fill(pd.concat([PAST.assign(STN=260), PAST.assign(STN=310, temp=PAST.temp + 5)]))[0]
    assert_allclose(filled["STN 310 temp"].astype(float), WHOLE.temp[:60] + 5)
