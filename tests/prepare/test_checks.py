"""Python's kinds of date and of switch, and values that no sensor meant."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from cgpjax.prepare import checks
from cgpjax.prepare.sentinels import describe_codes, find_codes, find_wild

DAYS = pd.date_range("2024-03-30", periods=3)
SECONDS = 1711756800 + 86400 * np.arange(3)
ZONED = DAYS.tz_localize("UTC").tz_convert("Europe/Berlin")
DATES = {
    "zoned": ZONED,
    "timestamps": list(DAYS),
    "datetimes": list(DAYS.to_pydatetime()),
    "zoned datetimes": list(ZONED.to_pydatetime()),
    "two zones": [ZONED[0], ZONED[1].tz_convert("Asia/Tokyo"), ZONED[2]],
    "dates": DAYS.date,
    "numpy days": DAYS.to_numpy().astype("M8[D]"),
    "periods": DAYS.to_period("D"),
    "a list of periods": list(DAYS.to_period("D")),
    "text": list(DAYS.strftime("%F")),
    "text with offsets": [each.isoformat() for each in ZONED],
    "basic text": list(DAYS.strftime("%Y%m%dT%H%M%SZ")),
    "categories": pd.Categorical(DAYS),
    "arrow dates": pd.array(DAYS.date, "date32[pyarrow]"),
}


@pytest.mark.parametrize("dates", DATES.values(), ids=DATES)
def test_every_kind_of_date_is_the_same_seconds(dates):
    series = pd.Series(dates)
    for alone in (dates, series, series.rename("at"), series.to_frame(), series.to_frame("at")):
        found = checks.read(alone, "X")
        assert_array_equal(found.values, SECONDS[:, None])
        assert found.dated
    pair = pd.DataFrame({"at": series, "x": [1.5, 2, 3]})
    for beside in (pair, pair.to_numpy(), pair.to_numpy().tolist()):
        assert_array_equal(checks.read(beside, "X").values.T, [SECONDS, pair.x])


@pytest.mark.parametrize("date", [DAYS[0], ZONED[0], DAYS[0].date(), "2024-03-30", DAYS.values[0]])
def test_one_date_is_one_row(date):
    assert checks.read(date, "X").values.tolist() == [[SECONDS[0]]]


def test_durations_gaps_switches_and_numbers_in_text():
    frame = pd.DataFrame(
        {
            "lag": pd.Series([pd.Timedelta("1h").to_pytimedelta(), None], dtype=object),
            "day": [DAYS[0].date(), None],
            "pump": ["ON", "off"],
            "flag": pd.array([True, None], "boolean"),
            "text": ["2024", "1.5"],
        }
    )
    expected = [[3600, SECONDS[0], 1, 1, 2024], [np.nan, np.nan, 0, np.nan, 1.5]]
    assert_array_equal(checks.read(frame, "X").values, expected)


@pytest.mark.parametrize("kind", [object, "category", "string"])
def test_categories_are_refused_with_the_way_to_encode_them(kind):
    frame = pd.DataFrame(
        {"x": [1, 2, 3], "site": pd.Series(["north", "south", "hill"], dtype=kind)}
    )
    with pytest.raises(ValueError, match=r"column 'site' of X .* 'north'.*get_dummies"):
        checks.read(frame, "X")


RANDOM = np.random.default_rng(0)
NEAR_200, SKEWED = RANDOM.normal(200, 5, 300), RANDOM.lognormal(5, 1, 300)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (NEAR_200, [-9999]),
        (NEAR_200, [-9999, -999]),
        (NEAR_200 - 200, [-999.9, 9999]),
        (NEAR_200, [-32768, 3.4e38]),
        (NEAR_200, [float(np.float32(-999.9))]),
        (SKEWED, [-200]),
        (NEAR_200 / 20, [99]),
        (RANDOM.integers(0, 2, 300), [-9999]),
    ],
)
def test_marks_for_gaps_are_found(values, codes):
    for count in (1, 500):
        assert find_codes(np.append(values, np.repeat(codes, count))) == codes


@pytest.mark.parametrize(
    "values",
    [
        np.append(RANDOM.normal(1007, 1.5, 300), 999),
        np.append(RANDOM.uniform(40, 97, 300), 99),
        np.clip(RANDOM.normal(0, 150, 300), -200, 255),
        np.arange(-1.0, 30),
        RANDOM.choice([-200.0, 0, 200], 300),
        np.full(30, 999.0),
    ],
)
def test_ordinary_extremes_are_no_marks(values):
    assert find_codes(values) == []


def test_only_a_value_far_beyond_all_others_is_wild():
    for wild in (85, -50):
        values = np.append(15 + 3 * np.sin(np.arange(100)), [wild, np.nan])
        assert np.flatnonzero(find_wild(values)).tolist() == [100]
    random = np.random.default_rng(1)
    for draw in (random.normal, random.lognormal, random.exponential, random.laplace):
        assert sum(find_wild(draw(size=100)).any() for _ in range(2000)) <= 8
    assert not find_wild(np.append(np.zeros(200), 5)).any()


def test_a_mark_is_named_once_for_all_the_columns_that_hold_it():
    columns = {
        "a": np.append(NEAR_200, -9999),
        "b": NEAR_200,
        "c": np.append(NEAR_200, [-9999, -9999]),
    }
    start = "-9999, which looks like a mark for no reading (make it NaN, or give --missing -9999)"
    assert describe_codes(columns) == [f"{start}, is in 'a', 'c'"]
    placed = describe_codes(columns, lambda row: f"row {row}")
    assert placed == [f"{start}, is in 'a' at row 300, 'c' 2 times"]
