"""Time as people write it: each style is read right, and more of it is written the same way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cgpjax.files import format_csv, time_warnings
from cgpjax.timeline.column import elapsed, spell_times, time_column, time_index
from cgpjax.timeline.rows import absent_rows

DAYS = pd.date_range("2023-12-05", periods=100)
HOURS = pd.date_range("2024-02-27 19:00", periods=100, freq="h")
QUARTERS = pd.date_range("2023-12-31 05:00", periods=100, freq="15min")
SECONDS = pd.date_range("2024-01-31 23:58:20", periods=100, freq="10s")
MONTHS = pd.date_range("2015-03-01", periods=100, freq="MS")


def seconds(times):
    return times.as_unit("us").asi8 / 1e6


def lines(head, stamps, separator=","):
    rows = [f"{stamp}{separator}{np.sin(i):.2f}\n" for i, stamp in enumerate(stamps)]
    return (f"{head}{separator}y\n" if head else "") + "".join(rows)


STYLES = [
    ("YYYYMMDD", "%Y%m%d", DAYS),
    ("x", "%Y%m%d", DAYS),
    ("x", "%y%m%d", DAYS),
    ("date", "%d%m%Y", DAYS),
    ("date", "%m%d%y", DAYS),
    ("x", "%Y%j", DAYS),
    ("x", "%Y%m", MONTHS),
    ("x", "%Y%m%d", MONTHS),
    ("MESS_DATUM", "%Y%m%d%H", HOURS),
    ("TIMESTAMP_START", "%Y%m%d%H%M", QUARTERS),
    ("x", "%y%m%d%H%M", QUARTERS),
    ("x", "%Y%m%d%H%M%S", SECONDS),
    ("x", "%Y%m%d%H%M%S250", SECONDS + pd.Timedelta("250ms")),
    ("time(UTC)", "%Y%m%d:%H%M", HOURS),
    ("x", "%Y%m%dT%H%M%SZ", SECONDS),
    ("x", "%Y%m%d_%H%M%S", SECONDS),
    ("x", "%Y%m%d %H:%M", HOURS),
    ("x", "%Y-%m-%d %H", HOURS),
    ("x", "%Y-%m-%d_%H-%M-%S", SECONDS),
    ("x", "%Y-%m-%d-%H.%M.%S.000000", SECONDS),
    ("x", "%d.%m.%Y %H.%M", QUARTERS),
    ("x", "%d/%m/%Y %Hh%M", QUARTERS),
    ("x", "%Y-%j", DAYS),
    ("x", "%Y-%jT%H:%M:%S", HOURS),
    ("x", "%m/%Y", MONTHS),
    ("x", "%d.%m.%y", DAYS),
    ("x", "%a %d %B %Y", DAYS),
    ("x", "%d-%b-%y %I:%M %p", HOURS),
    ("x", "%-m/%-d/%Y %-H:%M", HOURS),
    ("x", "%Y-%m-%dT%H:%M:%S.000Z", HOURS),
    ("Date,Time", "%d/%m/%Y,%H.%M.%S", HOURS),
    ("Date,Time", "%d.%m.%y,%H.%M.%S", QUARTERS),
    ("Date,Time", "%Y-%m-%d,%H.%M", QUARTERS),
    ("Date,Time", "%Y-%m-%d,%H.%M", HOURS),
    ("Date,Time", "%Y%m%d,%H%M", HOURS),
    ("Date,Time", "%Y%m%d,%H%M%S", SECONDS),
    ("Date,Time", "%Y%m%d,%H:%M", HOURS),
    ("Date,Hour", "%Y-%m-%d,%-H", HOURS),
    ("YY,MM,DD,hh,mm", "%Y,%m,%d,%H,%M", QUARTERS),
    ("YY,MM,DD,hh", "%y,%m,%d,%H", HOURS),
    ("YEAR,MO,DY,HR", "%Y,%-m,%-d,%-H", HOURS),
    ("Day,Month,Year", "%-d,%-m,%Y", DAYS),
    ("Jahr,Monat", "%Y,%-m", MONTHS),
    ("year,month,day,time", "%Y,%m,%d,%H:%M", HOURS),
    ("year,month,day,hour,min,sec", "%Y,%-m,%-d,%-H,%-M,%-S", SECONDS),
    ("YEAR,DOY", "%Y,%-j", DAYS),
    ("Year,Day of year,HHMM", "%Y,%j,%H%M", QUARTERS),
    ("", "%Y,%m,%d,%H", HOURS),
]


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(("head", "form", "times"), STYLES, ids=[" ".join(s[:2]) for s in STYLES])
def test_a_style_is_read_and_written_back(read, head, form, times, step):
    stamps = times.strftime(form)
    table = read(lines(head, stamps[:80][::step]))
    time = time_column(table)
    assert_allclose(elapsed(table, time), seconds(times[:80][::step]), rtol=0, atol=1e-6)
    later = spell_times(table, time, seconds(times[80:]))
    members = sorted(table.members(time), key=table.names.index)
    columns = {name: table.written(name) + later[name] for name in members}
    assert format_csv(columns).splitlines()[1:] == [*stamps[:80][::step], *stamps[80:]]


def test_hours_from_1_to_24(read):
    stamps = [f"{t:%Y%m%d},{t.hour + 1}" for t in HOURS - pd.Timedelta("1h")]
    table = read(lines("YYYYMMDD,HH", stamps[:70]))
    assert_array_equal(elapsed(table, "YYYYMMDD HH"), seconds(HOURS[:70]))
    later = table.spell("YYYYMMDD HH", seconds(HOURS[70:]))
    assert list(map(",".join, zip(later["YYYYMMDD"], later["HH"], strict=True))) == stamps[70:]


@pytest.mark.parametrize(
    ("head", "form", "times"),
    [
        ("time", "%H:%M", QUARTERS),
        ("time", "%H.%M.%S", QUARTERS),
        ("time", "%H.%M", QUARTERS),
        ("time", "%H%M", QUARTERS),
        ("doy", "%-j", DAYS),
        ("doy", "%-j", pd.date_range("2024-12-01", periods=100)),
        ("month,day,hour", "%-m,%-d,%-H", HOURS),
    ],
)
def test_a_clock_or_a_calendar_with_no_year_runs_on_where_it_wraps(read, head, form, times):
    stamps = times.strftime(form)
    table = read(lines(head, stamps[:90]))
    time = time_column(table)
    found = elapsed(table, time)
    assert_array_equal(np.diff(found), np.diff(seconds(times[:90])))
    later = spell_times(table, time, found[-1:] + np.diff(found[-2:]))
    assert ",".join(str(later[name][0]) for name in table.members(time)) == stamps[90]


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("x", range(20221101, 20221181)),
        ("date", range(20221101, 20221181)),
        ("serial", range(20221101, 20221121)),
        ("x", [101011, 101013, 101012, 101020, 101015, 101016, 101017, 101018, 101019]),
        ("x", np.random.default_rng(0).permutation(DAYS.strftime("%Y%m%d"))),
        ("timestamp", range(1701010000, 1701010050)),
        ("time", range(0, 2400, 100)),
        ("time", np.arange(0, 20, 0.5)),
        ("time", np.arange(0, 0.59, 0.01).round(2)),
        ("year", range(1990, 2020)),
    ],
)
def test_numbers_that_only_resemble_dates_stay_numbers(read, name, numbers):
    table = read(lines(name, numbers))
    assert (table.kind(name), table.names) == ("number", [name, "y"])
    assert_array_equal(table.numbers(name)[:, 0], np.array(numbers, float))


def test_the_choice_between_number_and_date_is_stated_and_can_be_overruled(read):
    dates, serials = lines("x", DAYS.strftime("%Y%m%d")), lines("id", range(20221101, 20221121))
    assert "'x' is read as dates, YYYYMMDD, since it skips" in read(dates).describe()
    assert read(dates, dates="none").numbers("x")[0] == 20231205
    assert "'id' stays numbers, though they fit YYYYMMDD: --dates ymd" in read(serials).describe()
    assert read(serials, dates="ymd").to_csv().splitlines()[1] == "2022-11-01,0.0"


def test_an_impossible_date_is_named(read):
    for head, form in {"date": "%Y%m%d", "year,month,day": "%Y,%m,%d"}.items():
        stamps = list(DAYS.strftime(form))
        stamps[85] = stamps[85][:-2] + "31"
        table = read(lines(head, stamps))
        with pytest.raises(ValueError, match=r"row 87, .*31' is not a valid date"):
            table.numbers([time_column(table)])


def test_month_and_hour_as_mere_inputs_make_no_time(read):
    month, day, hour = np.random.default_rng(0).integers(1, [[13], [29], [24]], (3, 50))
    stamps = [f"{a},{b},{c}" for a, b, c in zip(month, day, hour, strict=True)]
    assert read(lines("month,day,hour", stamps)).names == ["month", "day", "hour", "y"]


def local(start, zone="Europe/Berlin", step="30min"):
    return pd.date_range(start, periods=60, freq=step, tz="UTC").tz_convert(zone)


@pytest.mark.parametrize("form", ["%FT%T%z", "%F %T %Z", "%d.%m.%Y %H:%M GMT%z", "%F %T %z %Z"])
@pytest.mark.parametrize("times", [local("2024-10-26 12:00"), local("2024-03-10", "US/Pacific")])
def test_stated_zones_give_even_steps_through_a_change_of_clock(read, form, times):
    table = read(lines("at", times[:50].strftime(form)))
    assert_array_equal(elapsed(table, "at"), seconds(times[:50]))
    assert table.spell("at", seconds(times[50:]))["at"] == list(times[50:].strftime(form))
    assert time_warnings(table) == []


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("spacing", ["30min", "h"])
@pytest.mark.parametrize("start", ["2024-10-26 12:00", "2024-03-30 12:00"])
@pytest.mark.parametrize(("head", "form"), [("at", "%F %T"), ("Date,Time", "%F,%T")])
def test_local_times_name_the_option_that_places_them(read, head, form, start, spacing, step):
    times = local(start, step=spacing)[::step]
    content = lines(head, times.strftime(form))
    time = time_column(read(content))
    added, (note,) = absent_rows(time_index(read(content), time), restore=True)
    assert added.empty
    assert "such as Europe/Berlin, with --zone" in note
    table = read(content, zone="Europe/Berlin")
    assert_array_equal(elapsed(table, time), seconds(times))
    spelt = table.spell(time, seconds(times))
    assert all(spelt[name] == table.written(name) for name in table.members(time))


def test_a_wrong_zone_is_refused(read):
    with pytest.raises(ValueError, match="--zone must be a name"):
        read("t,y\n1,2\n", zone="Middle/Earth")
    with pytest.raises(ValueError, match=r"row 2, .* never showed on clocks in Europe/Paris"):
        read("t,y\n2024-03-31 02:30,2\n", zone="Europe/Paris").numbers("t")


ZONE_COLUMNS = {
    "abbreviations": ("tz_cd", "America/Chicago", lambda t: t.strftime("%Z")),
    "under any name": ("x", "America/Chicago", lambda t: t.strftime("%Z")),
    "half hours": ("tz", "America/St_Johns", lambda t: t.strftime("%Z")),
    "offsets": ("offset", "America/Chicago", lambda t: t.isoformat()[-6:]),
    "hhmm": ("offset", "America/St_Johns", lambda t: t.strftime("%z")),
    "hours": ("UTC offset (h)", "America/Chicago", lambda t: t.utcoffset().total_seconds() / 3600),
    "minutes": ("tz_offset", "America/Chicago", lambda t: t.utcoffset().total_seconds() / 60),
    "seconds": ("timezone", "America/Chicago", lambda t: t.utcoffset().total_seconds()),
    "regions": ("zone", "America/Chicago", lambda t: "America/Chicago"),
}


@pytest.mark.parametrize("start", ["2023-03-11 12:00", "2023-11-04 12:00"])
@pytest.mark.parametrize(("head", "form"), [("at", "%F %R"), ("Date,Time", "%F,%R")])
@pytest.mark.parametrize(("name", "zone", "cell"), ZONE_COLUMNS.values(), ids=ZONE_COLUMNS)
def test_a_column_of_zones_places_local_times(read, name, zone, cell, head, form, start):
    times = local(start, zone)
    kept, absent = times.delete([5, 50]), times[[5, 50]]
    table = read(lines(f"{head},{name}", [f"{t:{form}},{cell(t)}" for t in kept]))
    time = head.replace(",", " ")
    assert_array_equal(table.numbers([time])[:, 0], seconds(kept))
    assert f"column {name!r} gives the zone of {time!r}; --zone" in table.describe()
    spelt = table.spell(time, seconds(absent))
    rows = zip(*(spelt[each] for each in [*table.members(time), name]), strict=True)
    assert [",".join(map(str, row)) for row in rows] == [f"{t:{form}},{cell(t)}" for t in absent]


def test_a_column_of_zones_can_be_overruled_and_is_never_used_twice(read):
    times = local("2023-03-11 12:00", "America/Chicago")
    content = lines("at,tz_cd", times.strftime("%F %R,%Z"))
    assert_array_equal(
        read(content, zone="UTC").numbers("at")[:, 0], seconds(times.tz_localize(None))
    )
    assert_array_equal(read(read(content).to_csv()).numbers("at")[:, 0], seconds(times))


@pytest.mark.parametrize(
    ("head", "cells", "note"),
    [
        ("at,tz", ["CST"] * 40 + ["CDT"] * 20, "run on evenly"),
        ("at,tz", ["XYZ"] * 60, "'XYZ' is not a known zone"),
        ("time_utc,tz", ["CST"] * 60, ""),
        ("at,road", ["WET"] * 60, ""),
        ("at,zone", ["WEST", "EAST"] * 30, ""),
        ("at,offset", [1] * 60, ""),
    ],
)
def test_what_is_not_the_zone_of_the_times_leaves_them_alone(read, head, cells, note):
    times = local("2023-03-11 12:00", "UTC")
    stamps = [f"{t:%F %R},{cell}" for t, cell in zip(times, cells, strict=True)]
    table = read(lines(head, stamps), by="none")
    assert_array_equal(table.numbers("1")[:, 0], seconds(times))
    assert note in table.describe()


@pytest.mark.parametrize("year", [2020, 2021])
@pytest.mark.parametrize(
    ("head", "spell"),
    [
        ("Year,DoY,Hour", lambda year, day, hour: f"{year},{day},{hour}"),
        ("Year,DoY,Hour", lambda year, day, hour: f"{year},{day - (not hour)},{hour or 24}"),
        ("Year,Day,Hour,Min", lambda year, day, hour: f"{year},{day},{hour},0"),
        ("Year,DoY,HrMin", lambda year, day, hour: f"{year},{day},{hour}00"),
        ("Year,DoY", lambda year, day, hour: f"{year},{day + hour / 24}"),
        ("date", lambda year, day, hour: f"{year}{day}{hour:02}00"),
        ("", lambda year, day, hour: f"{year},{day},{hour:g}"),
    ],
)
def test_the_midnight_that_closes_the_year(read, head, spell, year):
    times = pd.date_range(end=f"{year + 1}-01-01", periods=60, freq="h")
    days = (times - pd.Timestamp(year, 1, 1)).days + 1
    table = read(lines(head, map(spell, [year] * 60, days, times.hour)))
    assert_allclose(
        table.numbers([table.names[-1] if "," in head or not head else head])[:, 0],
        seconds(times),
        rtol=0,
        atol=1e-3,
    )


def test_half_hours_with_no_names(read):
    times = pd.date_range("2021-12-29", periods=60, freq="30min")
    table = read(lines("", [f"{t:%Y,%j},{t.hour + t.minute / 60}" for t in times]))
    assert_array_equal(table.numbers("1 2 3")[:, 0], seconds(times))


@pytest.mark.parametrize("clock", [",1", ""])
def test_any_other_time_past_the_end_of_the_year_is_refused(read, clock):
    head = "Year,DoY,Hour" if clock else "Year,DoY"
    table = read(lines(head, [f"2021,{day}{clock}" for day in range(340, 367)]))
    with pytest.raises(ValueError, match=r"row 28, .*'2021 366.*' is not a valid date"):
        table.numbers([table.names[-1]])
