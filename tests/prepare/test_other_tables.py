"""The tables of polars, Arrow and xarray are read as the same table of pandas is, or refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import cgpjax
from cgpjax.prepare import checks
from cgpjax.sklearn import CGPRegressor

DAYS = pd.date_range("2024-03-30", periods=2, name="time")
SECONDS = 1711756800 + 86400 * np.arange(2)
# It is square, so that a table that was read the wrong way round would keep its shape.
VALUES = np.array([[1, 2], [np.nan, 4]])
COLUMNS = {"flow": [1, None], "level": [2.0, 4.0]}
CUBE = xr.DataArray(VALUES, coords={"time": DAYS, "sensor": ["flow", "level"]})
TABLES = {
    "polars": pl.DataFrame(COLUMNS),
    "arrow": pa.table(COLUMNS),
    "arrow batch": pa.record_batch(COLUMNS),
    "dataset": CUBE.to_dataset("sensor").assign_coords(height=3.0),
    "data array": CUBE,
    "data array with the time last": CUBE.T,
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_keeps_its_names_and_its_gaps(table):
    found = checks.read(table, "Y")
    assert found.names == ("flow", "level")
    assert_array_equal(found.values, VALUES)
    assert_array_equal(checks.read(table, "Y", ["level", "flow"]).values, VALUES[:, ::-1])
    with pytest.raises(ValueError, match="no column 'rain'"):
        checks.read(table, "Y", ["level", "rain"])


@pytest.mark.parametrize(
    ("series", "name"),
    [
        (pl.Series("flow", [1, None]), "flow"),
        (pl.Series([1, None]), "y1"),
        (pl.Series([True, None]), "y1"),
        (pa.array([1, None]), "y1"),
        (pa.chunked_array([[1], [None]]), "y1"),
        (CUBE.to_dataset("sensor").flow, "flow"),
        (xr.DataArray([1, np.nan]), "y1"),
    ],
)
def test_a_series_is_one_column(series, name):
    found = checks.read(series, "Y")
    assert found.names == (name,)
    assert_array_equal(found.values, [[1], [np.nan]])


@pytest.mark.parametrize(
    "dates",
    [
        pl.Series(DAYS.date.tolist()),
        pl.from_pandas(DAYS.tz_localize("UTC").tz_convert("Asia/Tokyo").to_frame()),
        pa.table({"time": DAYS.date}),
        CUBE.time,
    ],
    ids=["polars dates", "polars with a zone", "arrow", "xarray"],
)
def test_dates_are_seconds(dates):
    found = checks.read(dates, "X")
    assert found.dated
    assert_array_equal(found.values, SECONDS[:, None])


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pl.LazyFrame(COLUMNS), r"\.collect\(\)"),
        (xr.Dataset({"flow": CUBE}), r"\.to_dataframe\(\)"),
        (CUBE.expand_dims("run"), r"\.to_dataframe\(\)"),
        (pl.DataFrame({"flow": [[1, 2], [3, 4]]}), "column 'flow' of Y must hold real numbers"),
        (pl.DataFrame({"site": ["north", "hill"]}), "column 'site' of Y .* 'north'"),
    ],
)
def test_a_table_that_cannot_be_read_is_refused_with_the_remedy(table, words):
    with pytest.raises((TypeError, ValueError), match=words):
        checks.read(table, "Y")


def test_a_model_takes_a_table_by_its_names():
    model = cgpjax.load(Path(__file__).parents[1] / "data" / "exact-v1.npz")
    X = np.random.default_rng(0).normal(size=(3, len(model.input_names)))
    columns = {"other": np.zeros(3)} | dict(zip(model.input_names, X.T, strict=True))
    dataset = xr.Dataset({name: ("row", values) for name, values in columns.items()})
    for table in (pl.DataFrame(columns), pa.table(columns), dataset):
        assert_array_equal(model.predict(table), model.predict(X))


@pytest.mark.parametrize("Y", TABLES.values(), ids=TABLES)
def test_the_regressor_passes_on_the_same_numbers(Y, monkeypatch):
    given = []
    monkeypatch.setattr("cgpjax.sklearn.fit", lambda X, Y, key, **_: given.extend([X, Y]))
    X = pl.DataFrame({"day": DAYS.date.tolist(), "x": [5, 6]})
    regressor = CGPRegressor().fit(X, Y)
    assert regressor.feature_names_in_.tolist() == ["day", "x"]
    assert_array_equal(given, [np.column_stack([SECONDS, [5, 6]]), VALUES])
