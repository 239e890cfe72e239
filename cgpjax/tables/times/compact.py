"""Numbers that are really dates or times of day, such as 20240131 and 1305."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.tables.cells import Column, Decision, fault
from cgpjax.tables.stamps.parsing import HOUR
from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.names import is_time_name
from cgpjax.times.steps import direction, evenness

# A form has a letter for each digit. DDD is the day of the year, and the minutes are in lower case.
_CLOCKS = ("", "hh", "hhmm", "hhmmss", "hhmmssfff")
_FORMS = [
    "YYYYMM",
    *(date + clock for date in ("YYYYMMDD", "YYYYDDD") for clock in _CLOCKS),
    *(date + clock for date in ("DDMMYYYY", "MMDDYYYY") for clock in ("", "hhmm")),
    *("YYMMDD" + clock for clock in ("", "hh", "hhmm", "hhmmss")),
    "DDMMYY",
    "MMDDYY",
]
_STRFTIME = {"YYYY": "%Y", "YY": "%y", "MM": "%m", "DD": "%d", "DDD": "%j"}
_STRFTIME |= {"hh": "%H", "mm": "%M", "ss": "%S", "fff": "%f"}
_FIELD = re.compile("|".join(sorted(_STRFTIME, key=len, reverse=True)))
_FIELD_SECONDS = {"MM": 30 * DAY, "DD": DAY, "DDD": DAY, "hh": HOUR, "mm": 60, "ss": 1, "fff": 1e-3}
_DATE_NAME = re.compile(r"dat[aeu]|fecha|day|month|period|yymm|ddmm|mmdd|ymd|yddd", re.IGNORECASE)
_OTHER_NAME = re.compile(r"(^|[^a-z])(id|no|nr)$|serial|count|num|order|code|meter", re.IGNORECASE)
_VALID = 0.9  # share of the cells of a named column; the rest are then faults
_ORDERED = 0.6  # least `direction` of dates in a column with no telling name
_SKIPPING = 1.5  # the range of such numbers, over the count of days (say) that they span
_CENTURY_PIVOT = 69  # as in `strptime`, 68 is 2068 and 69 is 1969
_FIRST_YEAR = 1700
_LAST_YEAR = 2200
_SAMPLE = 500  # cells that show how a column is written


class ClockReading(NamedTuple):
    """One way to read numbers as times of day."""

    form: str
    seconds: Float[np.ndarray, " rows"]
    encode: Callable[[np.ndarray], np.ndarray]  # from seconds back to such numbers


def read_compact(
    names: list[str], columns: list[Column], rows: np.ndarray, dates: str | None, notes: list[str]
) -> list[Column]:
    """Return the columns, with those that the evidence shows to be times read as such."""
    columns = list(columns)
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.kind == "number" and not (column.problem or column.unit or dates == "none"):
            alone = not any(other.kind == "time" for other in columns)
            found = _as_dates(name, column, rows, dates, alone, notes)
            columns[place] = found or _as_clock(name, column, notes) or column
    return columns


def calendar_seconds(year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> np.ndarray:
    """Return seconds since 1970, or NaN for no such date. With no month, `day` is of the year."""
    century = np.where(year < _CENTURY_PIVOT, 2000, 1900)
    year = np.where(year < 100, year + century, year)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (year % 1 == 0)
    months = 12 * (year - 1970)
    if month is not None:
        valid &= (month >= 1) & (month <= 12) & (month % 1 == 0)
        months = months + month - 1
    months = np.where(valid, months, 0).astype(int)
    start = _first_day(months)
    length = _first_day(months + (12 if month is None else 1)) - start
    valid &= (day >= 1) & (day < length + 1)
    return np.where(valid, (start + day - 1) * DAY, np.nan)


def year_end_seconds(year: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the midnight that closes the year where `day` is just past its last, and else NaN.

    Loggers that stamp the end of each interval write it as day 366, or 367, and hour 0.
    """
    following = calendar_seconds(year, None, day - 1) + DAY
    is_past_end = np.isnan(calendar_seconds(year, None, day)) & (day % 1 == 0)
    return np.where(is_past_end, following, np.nan)


def clock_readings(values: np.ndarray) -> Iterator[ClockReading]:
    """Yield each way in which all the values are times of day."""
    known = values[~np.isnan(values)]
    if not len(known) or known.min() < 0:
        return
    if known.max() <= 24:
        yield ClockReading("hours", values * HOUR, lambda seconds: seconds / HOUR)
    for form, factor in {"hh.mm": 1e4, "hhmm": 100, "hhmmss": 1}.items():
        hhmmss = np.round(values * factor, 6)
        hours = hhmmss // 1e4
        minutes = hhmmss // 100 % 100
        seconds = hhmmss % 100
        wrong_seconds = seconds >= 60 if form == "hhmmss" else seconds > 0
        if not ((hhmmss > 24e4) | (minutes >= 60) | wrong_seconds).any():
            total = HOUR * hours + 60 * minutes + seconds
            yield ClockReading(form, total, partial(_clock_digits, factor))
    for form, unit in {"minutes": 60, "seconds": 1}.items():
        if known.max() * unit <= DAY:
            yield ClockReading(form, values * unit, partial(np.multiply, 1 / unit))


def spell_numbers(column: Column, numbers: np.ndarray) -> list[str]:
    """Write numbers with the leading zeros and the decimals of the column's own cells."""
    written = np.zeros(0) if column.written is None else column.written
    wholes, fractions = [], []
    for cell in filter(None, written[:: 1 + len(written) // _SAMPLE]):
        whole, _, fraction = cell.replace(",", ".").partition(".")
        wholes.append(whole)
        fractions.append(fraction)
    width = max((len(whole) for whole in wholes if whole.startswith("0")), default=0)
    decimals = min((len(fraction) for fraction in fractions if fraction.isdigit()), default=0)
    if fractions and all(fraction.isdigit() or not fraction for fraction in fractions):
        numbers = np.round(numbers, max(map(len, fractions)) + 3)  # sums leave noise
    texts = []
    for number in numbers:
        whole, _, fraction = np.format_float_positional(number, 15, fractional=False).partition(".")
        texts.append(f"{whole.zfill(width)}.{fraction.ljust(decimals, '0')}".removesuffix("."))
    return texts


def _first_day(months: np.ndarray) -> np.ndarray:
    """Count the days from 1970 to the start of each month, itself counted from 1970."""
    return months.astype("M8[M]").astype("M8[D]").astype(int)


def _clock_digits(factor: float, seconds: np.ndarray) -> np.ndarray:
    hhmmss = seconds // HOUR * 1e4 + seconds // 60 % 60 * 100 + seconds % 60
    return hhmmss / factor


def _as_clock(name: str, column: Column, notes: list[str]) -> Column | None:
    """Read times of day, but only if the minutes skip from 59 to 0 so that steps get more even."""
    if not is_time_name(name, dates=False):
        return None
    to_beat = max(evenness(column.values), 0.5)
    fitting = (
        reading
        for reading in clock_readings(column.values)
        if reading.form.startswith("hh")
        and np.nanmax(reading.seconds) >= HOUR
        and evenness(reading.seconds) > to_beat
    )
    reading = next(fitting, None)
    if reading is None:
        return None
    why = "since its steps are then more even: --dates none keeps the numbers"
    notes.append(Decision(f"column {name!r} is read as times of day, {reading.form}, {why}"))
    return replace(
        column,
        kind="time",
        values=reading.seconds,
        clock=True,
        coded=column.values,
        spell=lambda times: spell_numbers(column, reading.encode(times)),
    )


def _as_dates(
    name: str, column: Column, rows: np.ndarray, order: str | None, alone: bool, notes: list[str]
) -> Column | None:
    """Read dates if there is reason to. `alone` says that the table has no other time."""
    known = ~np.isnan(column.values)
    digits = _whole_numbers(column)
    if digits is None:
        return None
    form = _best_form(name, digits[known], order)
    if form is None:
        return None
    times = _decode(digits, form)
    invalid = known & np.isnan(times)
    why = "--dates says so" if order == "ymd" else _reason(name, form, digits[known], times, alone)
    if not why:
        if form.startswith("YYYY") and not invalid.any():
            note = f"column {name!r} stays numbers, though they fit {form}"
            notes.append(Decision(f"{note}: --dates ymd reads them as dates"))
        return None
    note = f"column {name!r} is read as dates, {form}, since {why}"
    notes.append(Decision(f"{note}: --dates none keeps the numbers"))
    problem = ""
    if invalid.any():
        first = invalid.argmax()
        problem = fault(rows[first], name, str(digits[first]), f"is not a valid date as {form}")
    spell = partial(_encode, form)
    return replace(
        column, kind="time", values=times, problem=problem, coded=column.values, spell=spell
    )


def _whole_numbers(column: Column) -> np.ndarray | None:
    """Return exact integers with 0 for a gap, if all have the 4 to 18 digits of a date."""
    known = column.values[~np.isnan(column.values)]
    if not len(known) or known.min() < 1e3 or known.max() >= 1e18 or (known % 1).any():
        return None
    if known.max() > 2**53 and column.written is not None:  # float64 has rounded them
        return np.array([int(cell) if cell.isdecimal() else 0 for cell in column.written])
    return np.nan_to_num(column.values).astype(np.int64)


def _best_form(name: str, digits: np.ndarray, order: str | None) -> str | None:
    """Choose by the most valid dates, then even steps, a year in full and the shortest span."""
    merits = {}
    for form in _possible_forms(name, digits, order):
        times = _decode(digits, form)
        valid = np.isfinite(times).mean()
        if valid >= _VALID:
            span = np.nanmax(times) - np.nanmin(times)
            merits[form] = (valid, evenness(times), "YYYY" in form, -span)
    return max(merits, key=merits.__getitem__, default=None)


def _possible_forms(name: str, digits: np.ndarray, order: str | None) -> list[str]:
    """List the forms of the right length. A number may have lost its leading zero."""
    width = len(str(digits.max()))
    forms = [
        form
        for form in _FORMS
        if len(form) == width or (len(form) == width + 1 and not form.startswith("YYYY"))
    ]
    if named := [form for form in forms if form.lower() == name.lower()]:
        return named
    if order is None:
        return forms
    return [form for form in forms if form.startswith(("Y", order[0].upper()))]


def _reason(name: str, form: str, digits: np.ndarray, times: np.ndarray, alone: bool) -> str:
    """Say why the numbers are dates, or return "" if there is too little evidence."""
    full_date = "YYYY" in form and form != "YYYYMM"
    if _DATE_NAME.search(name) or (full_date and is_time_name(name)):
        return "it is named so"
    known = times[~np.isnan(times)]
    distinct = len(np.unique(known))
    if len(known) < len(digits) or distinct < 5 or abs(direction(known)) < _ORDERED:
        return ""
    unit = _FIELD_SECONDS.get(_FIELD.findall(form)[-1], DAY)
    skips = np.ptp(digits) > _SKIPPING * np.ptp(known) / unit and distinct >= 8
    if skips and (full_date or evenness(known) > evenness(digits.astype(float))):
        return "it skips the numbers that are no dates"
    if alone and full_date and not _OTHER_NAME.search(name):
        return "all are valid and in order, and there is no other time"
    return ""


def _decode(digits: np.ndarray, form: str) -> np.ndarray:
    """Return seconds since 1970, with NaN for a number that is no date in this form."""
    fields = {"DD": np.ones(len(digits), int)}
    for field in reversed(_FIELD.findall(form)):
        digits, fields[field] = np.divmod(digits, 10 ** len(field))
    if "YY" in fields:
        year = fields["YY"]
    else:
        year = np.where(fields["YYYY"] < 100, np.nan, fields["YYYY"])  # 0024 is not 2024
    hours, minutes, seconds, thousandths = (fields.get(f, 0) for f in ("hh", "mm", "ss", "fff"))
    clock = HOUR * hours + 60 * minutes + seconds + thousandths / 1000
    days = calendar_seconds(year, fields.get("MM"), fields.get("DDD", fields["DD"]))
    if "DDDhh" in form:
        days = np.where(clock == 0, np.fmin(days, year_end_seconds(year, fields["DDD"])), days)
    return np.where((clock <= DAY) & (minutes < 60) & (seconds < 60), days + clock, np.nan)


def _encode(form: str, times: np.ndarray) -> list[str]:
    codes = _FIELD.sub(lambda field: _STRFTIME[field[0]], form)
    return [text[: len(form)] for text in from_seconds(times).strftime(codes)]  # %f has 6 digits
