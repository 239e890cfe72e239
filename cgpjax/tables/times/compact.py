"""Numbers that are really dates or times of day, such as 20240131 and 1305."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgpjax.tables.cells import Column, Decision, fault
from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.names import is_time_name
from cgpjax.times.sampling import direction, evenness

# With a letter for each digit. DDD is the day of the year, and the minutes are small.
_CLOCKS = ("", "hh", "hhmm", "hhmmss", "hhmmssfff")
_FORMS = ["YYYYMM", *(date + clock for date in ("YYYYMMDD", "YYYYDDD") for clock in _CLOCKS)]
_FORMS += [date + clock for date in ("DDMMYYYY", "MMDDYYYY") for clock in _CLOCKS[:3:2]]
_FORMS += [*("YYMMDD" + clock for clock in _CLOCKS[:4]), "DDMMYY", "MMDDYY"]
_CODES = {"YYYY": "%Y", "YY": "%y", "MM": "%m", "DD": "%d", "DDD": "%j", "hh": "%H", "mm": "%M"}
_CODES |= {"ss": "%S", "fff": "%f"}
_FIELDS = re.compile("|".join(sorted(_CODES, key=len, reverse=True)))
_DATE_NAME = re.compile(r"dat[aeu]|fecha|day|month|period|yymm|ddmm|mmdd|ymd|yddd", re.IGNORECASE)
_OTHER_NAME = re.compile(r"(^|[^a-z])(id|no|nr)$|serial|count|num|order|code|meter", re.IGNORECASE)
_VALID = 0.9  # share of the cells of a named column; the rest are then faults
_ORDERED, _SKIPPING = 0.6, 1.5  # see `_reason`


class Reading(NamedTuple):
    """One way to read numbers as times of day."""

    form: str
    seconds: np.ndarray
    encode: Callable[[np.ndarray], np.ndarray]


def read_compact(
    names: list[str], columns: list[Column], rows: np.ndarray, dates: str | None, notes: list[str]
) -> list[Column]:
    """The columns, with those that the evidence shows to be times read as such."""
    columns = list(columns)
    for i, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.kind == "number" and not column.problem and dates != "none":
            alone = not any(other.kind == "time" for other in columns)
            found = _as_dates(name, column, rows, dates, alone, notes)
            columns[i] = found or _as_clock(name, column, notes) or column
    return columns


def calendar_seconds(year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> np.ndarray:
    """NaN for no such date. With no month, `day` is the day of the year."""
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    months = 12 * (year - 1970) + (0 if month is None else month - 1)
    sound = (year >= 1700) & (year <= 2200) & (year % 1 == 0) & (months % 1 == 0)
    if month is not None:
        sound &= (month >= 1) & (month <= 12)
    first = np.where(sound, months, 0).astype(int)
    following = first + (12 if month is None else 1)
    start, end = (m.astype("M8[M]").astype("M8[D]").astype(int) for m in (first, following))
    return np.where(sound & (day >= 1) & (day < end - start + 1), (start + day - 1) * DAY, np.nan)


def clock_readings(values: np.ndarray) -> Iterator[Reading]:
    """Each way in which all the values are times of day."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 0:
        return
    if known.max() <= 24:
        yield Reading("hours", values * 3600, lambda seconds: seconds / 3600)
    for form, factor in {"hh.mm": 1e4, "hhmm": 100, "hhmmss": 1}.items():
        digits = np.round(values * factor, 6)
        hours, minutes, seconds = digits // 1e4, digits // 100 % 100, digits % 100
        wrong = (digits > 24e4) | (minutes >= 60) | (seconds >= 60) | (seconds * (factor > 1) > 0)
        if not wrong.any():
            yield Reading(form, 3600 * hours + 60 * minutes + seconds, partial(_digits, factor))
    for form, unit in {"minutes": 60, "seconds": 1}.items():
        if known.max() * unit <= DAY:
            yield Reading(form, values * unit, partial(np.multiply, 1 / unit))


def spell_numbers(column: Column, numbers: np.ndarray) -> list[str]:
    """With the leading zeros and the decimals of the column's own cells."""
    written = np.zeros(0) if column.written is None else column.written
    cells = written[:: 1 + len(written) // 500]
    parts = [cell.replace(",", ".").partition(".") for cell in cells if cell]
    width = max((len(whole) for whole, _, _ in parts if whole[:1] == "0"), default=0)
    decimals = min((len(tail) for _, _, tail in parts if tail.isdigit()), default=0)
    if parts and all(tail.isdigit() or not tail for _, _, tail in parts):
        numbers = np.round(numbers, max(len(tail) for _, _, tail in parts) + 3)  # sums leave noise
    texts = [np.format_float_positional(x, 15, fractional=False).partition(".") for x in numbers]
    return [f"{a.zfill(width)}.{b.ljust(decimals, '0')}".removesuffix(".") for a, _, b in texts]


def _digits(factor: float, seconds: np.ndarray) -> np.ndarray:
    return (seconds // 3600 * 1e4 + seconds // 60 % 60 * 100 + seconds % 60) / factor


def _as_clock(name: str, column: Column, notes: list[str]) -> Column | None:
    """Only if the minutes skip from 59 to 0, so that the steps are more even as times of day."""
    if not is_time_name(name, dates=False):
        return None
    least = max(evenness(column.values), 0.5)
    fitting = [
        each
        for each in clock_readings(column.values)
        if each.form[:2] == "hh"
        and np.nanmax(each.seconds) >= 3600
        and evenness(each.seconds) > least
    ]
    if not fitting:
        return None
    form, seconds, encode = fitting[0]
    why = "since its steps are then more even: --dates none keeps the numbers"
    notes.append(Decision(f"column {name!r} is read as times of day, {form}, {why}"))
    timed = replace(column, kind="time", values=seconds, coded=column.values, clock=True)
    return replace(timed, spell=lambda times: spell_numbers(column, encode(times)))


def _as_dates(
    name: str, column: Column, rows: np.ndarray, order: str | None, alone: bool, notes: list[str]
) -> Column | None:
    known = ~np.isnan(column.values)
    some = column.values[known]
    if not len(some) or some.min() < 1e3 or some.max() >= 1e18 or (some % 1).any():
        return None
    digits = np.where(known, column.values, 0).astype(np.int64)
    if some.max() > 2**53 and column.written is not None:
        digits = np.array([int(cell) if cell.isdecimal() else 0 for cell in column.written])
    readings = {form: _decode(digits, form) for form in _forms(name, digits[known], order)}
    valid = {form: np.isfinite(times[known]).mean() for form, times in readings.items()}
    if max(valid.values(), default=0) < _VALID:
        return None

    def merit(form: str) -> tuple[float, ...]:
        times = readings[form]
        return valid[form], evenness(times), "YYYY" in form, np.nanmin(times) - np.nanmax(times)

    form = max((form for form in valid if valid[form]), key=merit)
    times, faults = readings[form], known & np.isnan(readings[form])
    why = "--dates says so" if order == "ymd" else _reason(name, form, digits[known], times, alone)
    if not why:
        if form.startswith("YYYY") and not faults.any():
            choice = "--dates ymd reads them as dates"
            notes.append(
                Decision(f"column {name!r} stays numbers, though they fit {form}: {choice}")
            )
        return None
    choice = "--dates none keeps the numbers"
    notes.append(Decision(f"column {name!r} is read as dates, {form}, since {why}: {choice}"))
    k = faults.argmax()
    wrong = f"is not a valid date as {form}"
    problem = fault(rows[k], name, str(digits[k]), wrong) if faults[k] else ""
    timed = replace(column, kind="time", values=times, problem=problem, coded=column.values)
    return replace(timed, spell=partial(_encode, form))


def _forms(name: str, digits: np.ndarray, order: str | None) -> list[str]:
    """Those of the right length. A number may have lost its leading zero."""
    width = len(str(digits.max()))
    forms = [f for f in _FORMS if len(f) == width or (len(f) == width + 1 and f[:4] != "YYYY")]
    ordered = [
        form for form in forms if form[0] == "Y" or form[0].lower() == (order or form)[0].lower()
    ]
    return [form for form in forms if form.lower() == name.lower()] or ordered


def _reason(name: str, form: str, digits: np.ndarray, times: np.ndarray, alone: bool) -> str:
    """Why the numbers are dates, if they are."""
    full = "YYYY" in form and len(form) > 6
    if _DATE_NAME.search(name) or (full and is_time_name(name)):
        return "it is named so"
    known = times[~np.isnan(times)]
    if len(known) < len(digits) or len(set(known)) < 5 or abs(direction(known)) < _ORDERED:
        return ""
    last = _FIELDS.findall(form)[-1]
    unit = {"MM": 30 * DAY, "hh": 3600, "mm": 60, "ss": 1, "fff": 1e-3}.get(last, DAY)
    skips = np.ptp(digits) > _SKIPPING * np.ptp(known) / unit and len(set(known)) >= 8
    if skips and (full or evenness(known) > evenness(digits.astype(float))):
        return "it skips the numbers that are no dates"
    plausible = alone and full and not _OTHER_NAME.search(name)
    return "all are valid and in order, and there is no other time" * plausible


def _decode(digits: np.ndarray, form: str) -> np.ndarray:
    fields = {"DD": np.ones(len(digits), int)}
    for field in reversed(_FIELDS.findall(form)):
        digits, fields[field] = np.divmod(digits, 10 ** len(field))
    year = fields["YY"] if "YY" in fields else np.where(fields["YYYY"] < 100, -1e4, fields["YYYY"])
    days = calendar_seconds(year, fields.get("MM"), fields.get("DDD", fields["DD"]))
    hours, minutes, seconds, thousandths = (fields.get(f, 0) for f in ("hh", "mm", "ss", "fff"))
    clock = 3600 * hours + 60 * minutes + seconds + thousandths / 1000
    return np.where((clock <= DAY) & (minutes < 60) & (seconds < 60), days + clock, np.nan)


def _encode(form: str, times: np.ndarray) -> list[str]:
    texts = from_seconds(times).strftime(_FIELDS.sub(lambda field: _CODES[field[0]], form))
    return [text[: len(form)] for text in texts]
