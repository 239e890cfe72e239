"""One time from several columns: a date and a time of day, or year, month, day and so on."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.tables.cells import Column, fault, nearest
from cgpjax.tables.stamps.parsing import HOUR
from cgpjax.tables.times.compact import (
    ClockReading,
    calendar_seconds,
    clock_readings,
    year_end_seconds,
)
from cgpjax.tables.times.roles import find_roles
from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.names import is_time_name
from cgpjax.times.steps import direction, evenness, heading

_VALID = 0.9  # share of the rows; the rest are then faults
_DATE_ROLES = (["month", "day"], ["dayofyear"], ["day"], ["month"])  # in order of preference
_ASSUMED_YEARS = (2001, 2002, 2003, 2004)  # which put the leap year at each place in turn
_NEW_YEAR = 300  # days by which the date falls back


class Parts(NamedTuple):
    """Columns that together give a time in seconds."""

    members: list[int]
    seconds: Float[np.ndarray, " rows"]
    split: Callable[[np.ndarray], list[np.ndarray]]  # other times, as each member's values


class Joined(NamedTuple):
    """The column that such parts make."""

    name: str
    column: Column
    parts: Parts


def join(
    names: list[str], columns: list[Column], rows: np.ndarray, ignored: Collection[int] = ()
) -> Joined | None:
    """Join the parts of a time, if the table has them. The `ignored` places hold no such part."""
    roles = find_roles(names, columns)
    days = [place for place, column in enumerate(columns) if column.whole_days]
    clocks = [place for place, each in enumerate(columns) if each.clock and place not in ignored]
    if days:
        date: Parts | None = _single(columns, _beside_clock(days, clocks))
    elif any(column.kind == "time" and not column.clock for column in columns):
        return None  # one column has it all
    else:
        date = _calendar(roles, columns)
    if date is None:
        return None
    clock = _time_of_day(date, names, columns, roles, clocks)
    parts = _add(date, clock)
    day_of_year = roles.get("dayofyear", roles.get("day"))
    if date.members == [roles.get("year"), day_of_year]:
        year, day = (columns[place] for place in date.members)
        parts = _with_year_ends(parts, clock, year, day)
    members = [columns[place] for place in parts.members]
    given = ~np.isnan([member.values for member in members]).any(axis=0)
    bad = given & np.isnan(parts.seconds)
    if bad.sum() > (1 - _VALID) * given.sum() + 1:
        return None
    has_year = days or "year" in roles
    is_new_time = len(members) > 1 if has_year else _is_yearless_time(parts)
    if not is_new_time:
        return None

    name = " ".join(names[place] for place in parts.members)
    if both := re.fullmatch(r"(.+) \(date\) \1 \(time\)", name):  # one name, split by spaces
        name = both[1]
    problems = [member.problem for member in members if member.problem]
    if bad.any():
        first = bad.argmax()
        cells = " ".join(f"{member.values[first]:g}" for member in members)
        problems.append(fault(rows[first], name, cells, "is not a valid date"))
    column = Column("time", parts.seconds, next(iter(problems), ""), zoned=members[-1].zoned)
    return Joined(name, column, parts)


def _single(columns: list[Column], place: int) -> Parts:
    return Parts([place], columns[place].values, lambda seconds: [seconds])


def _beside_clock(days: list[int], clocks: list[int]) -> int:
    """Choose the column of dates nearest to a time of day, and rather one just before it."""
    if not clocks:
        return days[0]

    def distance(day: int) -> tuple[int, bool]:
        clock = nearest(clocks, day)
        return abs(clock - day), clock < day

    return min(days, key=distance)


def _is_yearless_time(parts: Parts) -> bool:
    """Whether parts with no year run as time does. "month" and "hour" may just be inputs."""
    adds_something = len(parts.members) > 1 or np.ptp(from_seconds(parts.seconds).dropna().year) > 0
    in_order = abs(direction(parts.seconds)) > 0.9
    return bool(adds_something and in_order and evenness(parts.seconds) > 0.5)


def _calendar(roles: dict[str, int], columns: list[Column]) -> Parts | None:
    """Make dates from a year, a month and a day, or from those of them that the table has."""
    values = {role: columns[place].values for role, place in roles.items()}
    used = next((each for each in _DATE_ROLES if set(each) <= set(roles)), None)
    if not used or np.isnan(values[used[-1]]).all():
        return None
    month = values["month"] if "month" in used else None
    day = np.ones(len(values["month"])) if used == ["month"] else values[used[-1]]
    first_day = _first_day_number(day) if month is None else 1
    day_from_one = day + 1 - first_day
    has_fractions = (np.nan_to_num(day) % 1).any()

    if "year" in roles:
        used = ["year", *used]
        seconds = calendar_seconds(values["year"], month, day_from_one)
    else:
        years = _assumed_years(day if month is None else 30 * month)
        options = [calendar_seconds(year, month, day_from_one) for year in years]
        seconds = max(options, key=lambda times: (np.isfinite(times).sum(), evenness(times)))
    two_digit_years = "year" in roles and np.nanmax(values["year"], initial=0) < 100

    def split(times: np.ndarray) -> list[np.ndarray]:
        dates = from_seconds(times)
        days = dates.day_of_year - 1 + first_day if month is None else dates.day
        if has_fractions:
            days = days + times % DAY / DAY
        fields = {"year": dates.year % 100 if two_digit_years else dates.year, "month": dates.month}
        return [np.asarray(fields.get(role, days), float) for role in used]

    return Parts([roles[role] for role in used], seconds, split)


def _with_year_ends(parts: Parts, clock: Parts | None, year: Column, day: Column) -> Parts:
    """Accept the midnight that closes a year, where it is written as the start of one more day.

    In a daily record, or with any later time of day, that day is a wrong date.
    """
    if clock is None and not (np.nan_to_num(day.values) % 1).any():
        return parts
    closing = year_end_seconds(year.values, day.values + 1 - _first_day_number(day.values))
    if clock is not None:
        closing[clock.seconds != 0] = np.nan
    return parts._replace(seconds=np.where(np.isnan(parts.seconds), closing, parts.seconds))


def _first_day_number(day_of_year: np.ndarray) -> int:
    return 0 if np.nanmin(day_of_year) < 1 else 1  # some count the days from zero


def _assumed_years(day: np.ndarray) -> list[np.ndarray]:
    """List possible years for a record that gives none, with a new one at each new year."""
    sign = heading(day)
    falls_back = sign * np.diff(day, prepend=day[0]) < -_NEW_YEAR
    passed = sign * np.cumsum(falls_back)
    return [first + passed - passed.min() for first in _ASSUMED_YEARS]


def _time_of_day(
    date: Parts, names: list[str], columns: list[Column], roles: dict[str, int], clocks: list[int]
) -> Parts | None:
    if clocks:
        return _single(columns, nearest(clocks, date.members[-1]))
    if "hour" in roles and "minute" in roles and (fine := _hours_and_minutes(columns, roles)):
        return fine
    distinct_dates = len(np.unique(date.seconds))
    dates_repeat = distinct_dates < len(date.seconds)
    places = []
    if "hour" in roles and (dates_repeat or roles["hour"] == date.members[-1] + 1):
        places.append(roles["hour"])
    # Only the step over midnight can tell the unit of a column that is just called "time".
    if dates_repeat and distinct_dates > 1:
        places += [place for place, name in enumerate(names) if is_time_name(name, dates=False)]
    candidates = [
        _from_reading(place, reading)
        for place in places
        if columns[place].kind == "number" and place not in date.members
        for reading in clock_readings(columns[place].values)
    ]
    return max(candidates, key=lambda clock: evenness(date.seconds + clock.seconds), default=None)


def _from_reading(place: int, reading: ClockReading) -> Parts:
    return Parts([place], reading.seconds, lambda seconds: [reading.encode(seconds)])


def _hours_and_minutes(columns: list[Column], roles: dict[str, int]) -> Parts | None:
    used = [role for role in ("hour", "minute", "second") if role in roles]
    largest = {"hour": 24, "minute": 60, "second": 61}
    units = {"hour": HOUR, "minute": 60, "second": 1}
    fields = np.column_stack([columns[roles[role]].values for role in used])
    if ((fields < 0) | (fields > [largest[role] for role in used])).any():
        return None

    def split(seconds: np.ndarray) -> list[np.ndarray]:
        parts = {"hour": seconds // HOUR, "minute": seconds // 60 % 60, "second": seconds % 60}
        return [parts[role] for role in used]

    return Parts([roles[role] for role in used], fields @ [units[role] for role in used], split)


def _add(date: Parts, clock: Parts | None) -> Parts:
    if clock is None:
        return date
    closing = np.nanmax(clock.seconds, initial=0) == DAY  # midnight is 24:00 of the day before

    def split(times: np.ndarray) -> list[np.ndarray]:
        midnight = DAY * (np.ceil(times / DAY) - 1 if closing else np.floor(times / DAY))
        return [*date.split(midnight), *clock.split(times - midnight)]

    return Parts(date.members + clock.members, date.seconds + clock.seconds, split)
