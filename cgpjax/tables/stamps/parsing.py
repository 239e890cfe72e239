"""Dates and times of day in text, as seconds. A time with no zone counts as UTC."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Shaped

from cgpjax.tables.stamps.zones import ZONE, offset
from cgpjax.times.dates import DAY, seconds
from cgpjax.times.steps import heading

HOUR = 3600.0

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = "|".join(
    [
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.]\d\d?[-/.]\d{4}",
        r"\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d",
        rf"\d\d?\.?[- /]?{_MONTH}[- /]?\d\d(?:\d\d)?",
        rf"{_MONTH} \d\d?,? \d{{4}}|\d{{4}}[- /]{_MONTH}[- /]\d\d?",
        r"(?:19|20)\d\d[-/][0-3]\d\d",  # the day of the year
        r"(?:19|20)\d\d[01]\d[0-3]\d(?=[-t_: ]\d)",  # alone it might be a number
        rf"\d{{4}}-\d\d|[01]\d/(?:19|20)\d\d|{_MONTH}[- ]\d{{4}}",
    ]
)
_HOUR = "|".join(
    [
        r"\d{1,4}(?=:)",  # a clock may run on past 24
        r"\d\d?(?=h\d|\.\d\d\.\d\d)",
        # After a date the hour may have a point, a dash or nothing before the minutes, or be alone.
        r"(?(date)\d\d?(?=[-.]\d\d)|(?!))",
        r"(?(date)\d\d|(?!))",
    ]
)
_CLOCK = (
    rf"(?P<hour>{_HOUR})(?:(?P<mark>[-:.h]?)(?P<minute>[0-5]\d)"
    r"(?:(?P=mark)(?P<second>[0-5]\d)(?:[.,:](?P<fraction>\d+))?)?)?(?:\s?(?P<half>[ap]m))?"
)
STAMP = re.compile(
    r"(?:(?P<weekday>(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}),? (?=\w))?"
    rf"(?P<date>{_DATE})?(?:(?(date)(?:,? +(?:- )?|[-t_:])){_CLOCK}(?P<zone>{ZONE})?)?",
    re.IGNORECASE,
)
DATE_FIELD = re.compile(r"\d+|[A-Za-z]+")
_DOTTED = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d([.,]\d+)?")
_DOTTED_DATE = re.compile(r"(?!00)\d\d\.(0[1-9]|1[0-2])\.\d\d")

# The formats in which the day cannot be taken for the month.
_SURE = ["%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %b %d", "%Y %m", "%b %Y", "%m %Y"]
_SURE += ["%Y %j", "%Y%m%d"]
_ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"]}


@dataclass(frozen=True)
class Stamps:
    """A column split into dates as written ("" for none) and seconds from midnight."""

    dates: Shaped[np.ndarray, " rows"]
    seconds: Float[np.ndarray, " rows"]

    @property
    def clock(self) -> bool:
        """Whether most are times of day with no date."""
        return bool((self.dates != "").sum() < np.isfinite(self.seconds).sum() / 2)

    @property
    def whole_days(self) -> bool:
        return not self.clock and not np.nan_to_num(self.seconds).any()


def split_stamps(cells: np.ndarray, dotted: bool = False) -> Stamps:
    """Split each cell into its date and its time. With `dotted`, 10.03.04 is a time of day."""
    texts = (cell.replace(".", ":", 2) for cell in cells) if dotted else cells
    dates, since_midnight = zip(*map(_split, texts), strict=True)
    return Stamps(np.array(dates, dtype=object), np.array(since_midnight))


def is_dotted_clock(cells: np.ndarray, expected: bool) -> bool:
    """Whether cells such as 10.03.04 are times of day: if some are no dates, or if `expected`."""
    cells = cells[cells != ""]
    if not _DOTTED.fullmatch(cells[len(cells) // 2]):
        return False
    clocks = sum(1 for cell in cells if _DOTTED.fullmatch(cell))
    dates = sum(1 for cell in cells if _DOTTED_DATE.fullmatch(cell))
    return clocks > dates or (expected and clocks == dates)


def _split(cell: str) -> tuple[str, float]:
    if not cell or not (found := STAMP.fullmatch(cell)):
        return "", np.nan
    date = found["date"] or ""
    if not found["hour"]:
        return date, 0.0
    hour = int(found["hour"])
    half = found["half"]
    if (half and hour > 12) or (date and hour > 24):
        return date, np.nan
    if half:
        hour = to_24_hours(hour, half)
    second = float(f"{found['second'] or 0}.{found['fraction'] or 0}")
    total = HOUR * hour + 60 * int(found["minute"] or 0) + second
    return date, total - offset(found["zone"]) if found["zone"] else total


def to_24_hours(hour: int, half: str) -> int:
    return hour % 12 + (12 if half.lower() == "pm" else 0)


def midnights(stamps: Stamps, order: str | None) -> tuple[np.ndarray, str | None]:
    """Return each date in seconds since 1970, and the order of day and month that gave it.

    The order is "" where it makes no difference, and None where the column cannot tell.
    """
    codes, dates = pd.factorize(stamps.dates)
    fields = pd.Series([_fields(date) for date in dates], dtype=object)
    read = {key: _days(fields, _SURE + formats)[codes] for key, formats in _ORDERS.items()}
    if np.array_equal(read["dmy"], read["mdy"], equal_nan=True):
        return read["dmy"], ""
    order = order if order in _ORDERS else _evident_order(read, stamps)
    return read[order or "dmy"], order


def date_codes(date: str, order: str) -> list[str]:
    """Return the `strftime` code of each field of a valid date."""
    fields = pd.Series([_fields(date)], dtype=object)
    forms = _SURE + _ORDERS[order or "dmy"]
    return next(form for form in forms if np.isfinite(_days(fields, [form])[0])).split()


def _fields(date: str) -> str:
    """Separate the fields of a date by single spaces, with three letters for the month."""
    return " ".join(field[:3] if field.isalpha() else field for field in DATE_FIELD.findall(date))


def _days(fields: pd.Series, formats: list[str]) -> np.ndarray:
    """Read each date by the first format that fits it."""
    found = np.full(len(fields), np.nan)
    for form in formats:
        todo = np.isnan(found)
        found[todo] = seconds(pd.to_datetime(fields[todo], format=form, errors="coerce"))
    return found


def _evident_order(read: dict[str, np.ndarray], stamps: Stamps) -> str | None:
    valid = {key: np.isfinite(days).sum() for key, days in read.items()}
    if valid["dmy"] != valid["mdy"]:
        return max(valid, key=valid.__getitem__)
    if all("." in date for date in stamps.dates if date):  # nobody writes month.day.year
        return "dmy"
    resumed = [key for key, days in read.items() if _resumes_soon(days, stamps.seconds)]
    return resumed[0] if len(resumed) == 1 else None


def _resumes_soon(days: np.ndarray, clock: np.ndarray) -> bool:
    """Whether a logger that runs up to midnight goes on within a week, and not months later."""
    known = np.flatnonzero(np.isfinite(days + clock))[:: heading(clock)]
    days, clock = days[known], clock[known]
    steps = np.diff(clock)[np.diff(days) == 0]
    if not steps.any():
        return False
    ends_day = clock[:-1] + 1.5 * np.median(steps[steps != 0]) >= DAY
    pauses = np.diff(days)
    return bool((ends_day & (pauses > 0) & (pauses <= 7 * DAY)).any())
