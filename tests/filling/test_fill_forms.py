"""`fill` on frames and files of every form. The model is the truth, so each cell can be checked."""

import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose
from parity import learning_with
from records import FRAMES, HOLED, PAST, WHOLE

import cgpjax
from cgpjax.cli import main
from cgpjax.prepare import checks

pytestmark = pytest.mark.quick_compile


@pytest.fixture(autouse=True)
def straight_lines():
    def fit(X, Y, *_, **__):
        t, Y = checks.read(X, "X").values[:, 0], checks.read(Y, "Y").values
        lines = [np.polyfit((t - t[0])[~np.isnan(y)], y[~np.isnan(y)], 1) for y in Y.T]

        def predict(X):
            mean = [np.polyval(line, checks.read(X, "X").values[:, 0] - t[0]) for line in lines]
            return np.transpose(mean), np.ones((len(X), len(lines)))

        return SimpleNamespace(predict=predict, summary=lambda: "")

    with learning_with(fit):
        yield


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


def test_a_record_is_restored_and_forecast_at_one_step():
    """Most steps are of two hours, but the record is hourly."""
    sparse = PAST[(PAST.index < 12) | (PAST.index % 2 == 1)]
    pd.testing.assert_frame_equal(cgpjax.fill(sparse, restore=True, ahead=2), WHOLE)


def test_months_are_forecast_as_months_though_some_are_absent():
    months = WHOLE.assign(time=pd.date_range("2020-01-01", periods=62, freq="MS"))
    filled = cgpjax.fill(months[:60].drop([50, 57]), ahead=2)
    assert filled.time[-2:].tolist() == months.time[-2:].tolist()


def test_a_missing_stamp_is_refused_or_left_as_it_is():
    frame = PAST.assign(time=PAST.time.mask(PAST.index == 5))
    with pytest.raises(ValueError, match=r"no time in row 5.*require_time=False"):
        cgpjax.fill(frame)
    filled = cgpjax.fill(frame, require_time=False)
    pd.testing.assert_frame_equal(filled, frame)
    assert "1 rows lack an input and cannot be filled; see row 5" in filled.attrs["summary"]


def test_a_time_that_is_only_words_is_refused():
    with pytest.raises(ValueError, match="'time' must hold dates or numbers, but it has 'noon'"):
        cgpjax.fill(PAST.assign(time="noon"))


def test_counts_and_constants_are_filled_unless_only_sensors_are_wanted():
    frame = PAST.assign(count=PAST.index, site=7)
    assert list(cgpjax.fill(frame, return_std=True)[1]) == ["temp", "rh", "count", "site"]
    filled, std = cgpjax.fill(frame, ahead=1, sensors_only=True, return_std=True)
    assert list(std) == ["temp", "rh"]
    assert_allclose(filled.iloc[-1][["count", "site"]].astype(float), [np.nan, 7])


def test_a_mistyped_year_is_named(fill, tmp_path, capsys):
    frame = PAST.replace({PAST.time[30]: pd.Timestamp("2099-01-31 06:00")})
    assert "perhaps mistyped: 2099-01-31 06:00" in fill(frame)[1]
    assert "mistyped" not in fill(HOLED)[1]
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    assert main(["inspect", str(tmp_path / "log.xlsx")]) == 0
    assert "lies far from all other times at row 32" in capsys.readouterr().out


INDEXED = PAST.set_index("time")
OTHER_LIBRARIES = {
    "polars": lambda: polars.from_pandas(PAST),
    "Arrow": lambda: pyarrow.table(PAST),
    "a dataset": lambda: INDEXED.to_xarray().assign_coords(height=2.0),
    "an array with the time last": lambda: INDEXED.to_xarray().to_dataarray("sensor"),
}


@pytest.mark.parametrize("make", OTHER_LIBRARIES.values(), ids=OTHER_LIBRARIES)
def test_the_tables_of_other_libraries_are_taken(make):
    filled = cgpjax.fill(make())
    assert [name for name in filled if name != "time"] == ["temp", "rh"]
    assert_allclose(filled[["temp", "rh"]], WHOLE[["temp", "rh"]][:60])


def test_what_is_no_plain_table_is_refused_with_the_call_that_converts_it():
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        cgpjax.fill(polars.from_pandas(PAST).lazy())
    with pytest.raises(TypeError, match=r"\.to_dataframe\(\)"):
        cgpjax.fill(INDEXED.to_xarray().expand_dims(site=[1, 2]))


def test_depths_with_a_unit_name_the_sensors(fill):
    deeper = PAST.assign(depth="20 cm", temp=PAST.temp + 5)
    filled = fill(pd.concat([PAST.assign(depth="10 cm"), deeper]))[0]
    assert_allclose(filled["20 cm temp"].astype(float), WHOLE.temp[:60] + 5)


def test_a_frame_with_a_row_for_each_day_is_one_series_if_asked():
    hours = pd.DataFrame(PAST.temp[:48].to_numpy().reshape(2, 24)).add_prefix("h")
    filled = cgpjax.fill(hours.assign(date=PAST.time[:48:24].array), intervals="start")
    assert filled.date.tolist() == PAST.time[:48].tolist()
    assert_allclose(filled.value, WHOLE.temp[:48])
