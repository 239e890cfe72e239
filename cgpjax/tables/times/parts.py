"""One time from several columns: a date and a time of day, or year, month, day and so on."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cgpjax.tables.cells import Column, fault
from cgpjax.tables.times.compact import calendar_seconds, clock_readings
from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.names import is_time_name
from cgpjax.times.sampling import direction, evenness, heading

_ROLES = {
    "year": "year|yr|yy|yyyy|jahr|an|ann[eé]e|a[nñ]o|jaar",
    "month": "month|mon|mo|mm|monat|mois|mes|maand",
    "dayofyear": "doy|(day|d)of(the)?year|y(ear)?day|j(ul|ulian)?day|julian|ddd",
    "day": "day|dd|dy|da|dayofmonth|tag|jour|d[ií]a|dag",
    "hour": "hours?|hr|hh|hourofday|stunde|heure|hora|uur",
    "minute": "minutes?|min|mn|mm|mi|minuto",
    "second": "seconds?|secs?|ss|sekunde",
}
_DECORATION = re.compile(r"[(\[].*|[ _](utc|gmt|lst|local|est|cet)$|[\W_]", re.IGNORECASE)
_VALID = 0.9  # share of the rows; the rest are then faults


class Parts(NamedTuple):
    """Columns that together give a time in seconds."""

    members: list[int]
    seconds: np.ndarray
    split: Callable[[np.ndarray], list[np.ndarray]]  # other times, as each member's values


class Joined(NamedTuple):
    name: str
    column: Column
    parts: Parts


def join(names: list[str], columns: list[Column], rows: np.ndarray) -> Joined | None:
    roles = _roles(names, columns)
    values = {role: columns[i].values for role, i in roles.items()}
    days = [i for i, c in enumerate(columns) if c.kind == "time" and _whole_days(c)]
    clocks = [i for i, column in enumerate(columns) if column.clock]
    if not days and any(column.kind == "time" and not column.clock for column in columns):
        return None
    if days:
        at = min(days, key=lambda d: min((abs(c - d - 0.25) for c in clocks), default=0))
        date: Parts | None = Parts([at], columns[at].values, lambda seconds: [seconds])
    else:
        date = _calendar(roles, values)
    if date is None:
        return None
    parts = _add(date, _time_of_day(date, names, columns, roles, clocks))
    given = ~np.isnan([columns[i].values for i in parts.members]).any(axis=0)
    bad = given & np.isnan(parts.seconds)
    if bad.sum() > (1 - _VALID) * given.sum() + 1 or not _adds_something(parts, values, days):
        return None
    name = " ".join(names[i] for i in parts.members)
    if both := re.fullmatch(r"(.+) \(date\) \1 \(time\)", name):  # one name, split by spaces
        name = both[1]
    problems = [columns[i].problem for i in parts.members]
    if bad.any():
        cells = " ".join(f"{columns[i].values[bad.argmax()]:g}" for i in parts.members)
        problems.append(fault(rows[bad.argmax()], name, cells, "is not a valid date"))
    problem, zoned = next(filter(None, problems), ""), columns[parts.members[-1]].zoned
    return Joined(name, Column("time", parts.seconds, problem, zoned=zoned), parts)


def _whole_days(column: Column) -> bool:
    return not column.clock and not np.nan_to_num(column.values % DAY).any()


def _adds_something(parts: Parts, values: dict[str, np.ndarray], days: list[int]) -> bool:
    """Without a year, "month" and "hour" may just be inputs, in any order."""
    if days or "year" in values:
        return len(parts.members) > 1
    wraps = len(parts.members) > 1 or np.ptp(from_seconds(parts.seconds).dropna().year) > 0
    return bool(wraps and abs(direction(parts.seconds)) > 0.9 and evenness(parts.seconds) > 0.5)


def _roles(names: list[str], columns: list[Column]) -> dict[str, int]:
    """The place of each part. MM is the month unless it follows the hour."""
    roles: dict[str, int] = {}
    for i, (name, column) in enumerate(zip(names, columns, strict=True)):
        word = _DECORATION.sub("", name).lower()
        fitting = [role for role, pattern in _ROLES.items() if re.fullmatch(pattern, word)]
        if roles.get("hour") == i - 1:
            fitting.reverse()
        # With no hour before it, "min" is a minimum.
        fitting = [r for r in fitting if r not in roles and (r != "minute" or "hour" in roles)]
        if fitting and column.kind == "number":
            roles[fitting[0]] = i
    return roles or _by_position(names, columns)


def _by_position(names: list[str], columns: list[Column]) -> dict[str, int]:
    """Columns with no names, or of one letter: as many as it takes to tell the rows apart."""
    ranges = {"year": (1850, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24)}
    ranges |= {"minute": (0, 59), "second": (0, 59)}
    roles: dict[str, int] = {}
    for i, (role, (low, high)) in enumerate(list(ranges.items())[: len(columns)]):
        if len(names[i]) > 1 or columns[i].kind != "number":
            break
        values = columns[i].values
        if not ((values >= low) & (values <= high) & (values % 1 == 0)).all():
            break
        roles[role] = i
        if len(np.unique([c.values for c in columns[: i + 1]], axis=1).T) == len(values):
            break
    return roles if len(roles) > 1 and len(columns[0].values) > 9 else {}


def _calendar(roles: dict[str, int], values: dict[str, np.ndarray]) -> Parts | None:
    choices = [["month", "day"], ["dayofyear"], ["day"], ["month"]]
    used = next((each for each in choices if set(each) <= set(roles)), None)
    if not used or np.isnan(values[used[-1]]).all():
        return None
    month = values["month"] if "month" in used else None
    day = np.ones(len(values[used[0]])) if used == ["month"] else values[used[-1]]
    first = 1 - (month is None and np.nanmin(day) < 1)  # some count the days from zero
    years = [values["year"]] if "year" in roles else _years(day if month is None else 30 * month)
    options = [calendar_seconds(year, month, day + 1 - first) for year in years]
    seconds = max(options, key=lambda times: (np.isfinite(times).sum(), evenness(times)))
    short = "year" in roles and np.nanmax(values["year"], initial=0) < 100
    used = ["year"] * ("year" in roles) + used

    def split(times: np.ndarray) -> list[np.ndarray]:
        dates, fraction = from_seconds(times), times % DAY / DAY * (np.nan_to_num(day) % 1).any()
        day_number = dates.day_of_year - 1 + first if month is None else dates.day
        fields = {"year": dates.year % (100 if short else 10**4), "month": dates.month}
        return [np.asarray(fields.get(role, day_number + fraction), float) for role in used]

    return Parts([roles[role] for role in used], seconds, split)


def _years(day: np.ndarray) -> list[np.ndarray]:
    """For a record that gives none: a new one at each new year, with each leap year in turn."""
    sign = heading(day)
    passed = sign * np.cumsum(sign * np.diff(day, prepend=day[0]) < -300)
    return [first + passed - passed.min() for first in (2001, 2002, 2003, 2004)]


def _time_of_day(
    date: Parts, names: list[str], columns: list[Column], roles: dict[str, int], clocks: list[int]
) -> Parts | None:
    if clocks:
        at = min(clocks, key=lambda c: abs(c - date.members[-1] - 0.25))
        return Parts([at], columns[at].values, lambda seconds: [seconds])
    dates = len(np.unique(date.seconds))
    repeat = dates < len(date.seconds)
    if "hour" in roles and "minute" in roles and (fine := _hours_and_minutes(columns, roles)):
        return fine
    # Only the step over midnight can tell the unit of a column that is just called "time".
    places = [i for i, name in enumerate(names) if is_time_name(name, dates=False)]
    places = places if repeat and dates > 1 else []
    if "hour" in roles and (repeat or roles["hour"] == date.members[-1] + 1):
        places.insert(0, roles["hour"])
    places = [i for i in places if columns[i].kind == "number" and i not in date.members]
    readings = [(i, each) for i in places for each in clock_readings(columns[i].values)]
    if not readings:
        return None
    at, best = max(readings, key=lambda pair: evenness(date.seconds + pair[1].seconds))
    return Parts([at], best.seconds, lambda seconds: [best.encode(seconds)])


def _hours_and_minutes(columns: list[Column], roles: dict[str, int]) -> Parts | None:
    members = [roles[role] for role in ("hour", "minute", "second") if role in roles]
    fields = np.array([columns[i].values for i in members]).T
    if ((fields < 0) | (fields > [24, 60, 61][: len(members)])).any():
        return None
    units = np.array([3600, 60, 1][: len(members)])

    def split(seconds: np.ndarray) -> list[np.ndarray]:
        return [seconds // 3600, seconds // 60 % 60, seconds % 60][: len(members)]

    return Parts(members, fields @ units, split)


def _add(date: Parts, clock: Parts | None) -> Parts:
    if clock is None:
        return date
    closing = np.nanmax(clock.seconds, initial=0) == DAY  # midnight is 24:00 of the day before

    def split(times: np.ndarray) -> list[np.ndarray]:
        midnight = DAY * (np.ceil(times / DAY) - 1 if closing else np.floor(times / DAY))
        return [*date.split(midnight), *clock.split(times - midnight)]

    return Parts(date.members + clock.members, date.seconds + clock.seconds, split)
