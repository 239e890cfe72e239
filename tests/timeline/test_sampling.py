"""Absent rows, and a plant's log as experiments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cgpjax.timeline.logs import Log
from cgpjax.timeline.rows import absent_rows
from cgpjax.timeline.segments import divide
from cgpjax.times.dates import seconds

LOST = [7, 30, 31, 32]
OFFICE = pd.date_range("2024-01-01", periods=500, freq="h")


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Berlin"),
        pd.date_range("2024-01-01", periods=60, freq="100ms"),
        pd.date_range("2020-01-01", periods=60, freq="MS"),
        pd.date_range("2020-01-01", periods=60, freq="QE"),
        pd.bdate_range("2024-01-01", periods=60),
        OFFICE[(OFFICE.hour > 7) & (OFFICE.hour < 18)],
        pd.timedelta_range(0, periods=60, freq="min"),
        pd.Index(np.arange(0, 300, 5)),
        pd.Index(np.arange(60) / 4),
    ],
    ids=[
        "zoned",
        "fast",
        "months",
        "quarters",
        "workdays",
        "office",
        "durations",
        "whole",
        "float",
    ],
)
def test_the_absent_rows_are_just_those_lost(times):
    assert absent_rows(times, None)[1] == []
    added, (note,) = absent_rows(times.delete(LOST), None)
    assert added.tolist() == times[LOST].tolist()
    assert f"3 after {times[29]}, 1 after {times[6]}" in note


def test_an_uneven_record_lacks_no_rows_and_a_long_pause_is_restored_only_if_asked():
    assert absent_rows(pd.Index(np.random.default_rng(0).uniform(0, 99, 80)), True)[0].empty
    campaigns = pd.Index(np.r_[:30, 500:530])
    assert [len(absent_rows(campaigns, restore)[0]) for restore in (None, True)] == [0, 470]
    with pytest.raises(ValueError, match="at most 1,000,000"):
        absent_rows(pd.Index(np.r_[:30, 10**9]), True)


def parts(times, u=None, **fields):
    rows = np.arange(len(times))
    u = np.sin(times) if u is None else u
    found, notes = divide(Log(u[:, None], u[:, None], rows, np.array(times, float), **fields), 12)
    return [part.rows.tolist() for part in found], " ".join(notes), found


ROWS = np.arange(60)


@pytest.mark.parametrize(
    ("times", "expected", "words"),
    [
        (ROWS + 0.05 * np.sin(ROWS), [ROWS], ""),
        (ROWS[::-1], [ROWS[::-1]], "newest first"),
        (ROWS % 20 + ROWS / 1e3, np.split(ROWS, 3), "a new run begins, at rows 20, 40"),
        (ROWS[::-1] % 30, np.split(ROWS[::-1], 2), "a new run begins"),
        (np.r_[:9, 10, 9, 11:60], [np.r_[:9, 10, 9, 11:60]], "put in order"),
        (ROWS * 7 % 60, [np.argsort(ROWS * 7 % 60)], "put in order"),
        (np.r_[:32, 29:57], [np.r_[:32, 35:60]], "Copies of other rows"),
        (np.r_[:30, 32:62], [np.r_[:30, -1, -1, 30:60]], "absent before row 30. A short gap"),
        (np.r_[:30, 1000:1030], np.split(ROWS, 2), "A long gap"),
        (np.r_[:55, 100:105], [ROWS[:55]], "under 12 rows are left out, from row 55"),
        (ROWS // 4, [ROWS], "repeats a time stamp"),
        (np.cumsum(1 + 0.9 * np.sin(ROWS)), [ROWS], "unevenly spaced"),
    ],
)
def test_a_log_becomes_even_experiments(times, expected, words):
    rows, notes, _ = parts(times, np.cos(ROWS) if "repeats" in words else None)
    assert rows == [list(each) for each in expected]
    assert words in notes
    assert bool(notes) == bool(words)


@pytest.mark.parametrize("start", ["2024-10-26 23:00", "2024-03-30 23:00"])
def test_a_change_of_clock_is_no_restart_and_no_gap(start):
    local = pd.date_range(start, periods=60, freq="5min", tz="UTC").tz_convert("Europe/Berlin")
    rows, notes, _ = parts(seconds(local.tz_localize(None)), dated=True)
    assert (rows, "summer time" in notes) == ([list(ROWS)], True)


def test_labels_tell_interleaved_runs_apart():
    assert parts(ROWS // 2, labels=ROWS % 2)[0] == [list(ROWS[::2]), list(ROWS[1::2])]


def test_a_stepped_input_is_held_over_a_gap_and_a_smooth_one_is_joined_up():
    gaps = np.isin(ROWS, [18, 19])
    assert_array_equal(parts(ROWS, np.where(gaps, np.nan, ROWS // 10))[2][0].u[:, 0], ROWS // 10)
    assert_allclose(parts(ROWS, np.where(gaps, np.nan, ROWS / 10))[2][0].u[:, 0], ROWS / 10)
