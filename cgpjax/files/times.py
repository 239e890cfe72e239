"""Dates and times of day as seconds. A time with no zone counts as UTC."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

DAY = 86_400.0

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DATE = "|".join(
    [
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.]\d\d?[-/.]\d{4}",
        r"\d\d?/\d\d?/\d\d|\d\d\.\d\d\.\d\d",
        rf"\d\d?\.?[- /]?{_MONTH}[- /]?\d\d(?:\d\d)?",
        rf"{_MONTH} \d\d?,? \d{{4}}",
        rf"\d{{4}}-\d\d|{_MONTH}[- ]\d{{4}}",
    ]
)
_CLOCK = r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s?([ap]m)?"
_ZONE = r" ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)"
STAMP = re.compile(rf"({_DATE})?(?:(?(1)(?:,? +|[t_])){_CLOCK}(?:{_ZONE})?)?", re.IGNORECASE)

_SURE = ["%Y %m %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%Y %m", "%b %Y"]
_ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"]}


@dataclass(frozen=True)
class Stamps:
    """A column split into dates as written ("" for none) and seconds from midnight."""

    dates: np.ndarray
    seconds: np.ndarray

    @property
    def clock(self) -> bool:
        return bool((self.dates != "").sum() < np.isfinite(self.seconds).sum() / 2)

    @property
    def whole_days(self) -> bool:
        return not self.clock and not np.nan_to_num(self.seconds).any()


def split_stamps(cells: np.ndarray) -> Stamps:
    dates, seconds = zip(*map(_split, cells), strict=True)
    return Stamps(np.array(dates, dtype=object), np.array(seconds))


def _split(cell: str) -> tuple[str, float]:
    if not cell or not (found := STAMP.fullmatch(cell)):
        return "", np.nan
    date, hours, minutes, seconds, half, zone = found.groups("")
    if not hours:
        return date, 0.0
    hour = int(hours)
    if (half and hour > 12) or (date and hour > 24):
        return date, np.nan
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    total = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)
    if zone[:1] in ("+", "-"):
        offset = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
        total -= offset if zone[0] == "+" else -offset
    return date, total


def midnights(stamps: Stamps, order: str | None) -> tuple[np.ndarray, str | None]:
    """Each date in seconds since 1970, and the order of day and month that gave it.

    The order is "" where it makes no difference, and None where the column cannot tell.
    """
    codes, dates = pd.factorize(stamps.dates)
    fields = pd.Series([_fields(date) for date in dates], dtype=object)
    read = {key: _days(fields, _SURE + formats)[codes] for key, formats in _ORDERS.items()}
    if np.array_equal(read["dmy"], read["mdy"], equal_nan=True):
        return read["dmy"], ""
    order = order or _evident_order(read, stamps)
    return read[order or "dmy"], order


def _fields(date: str) -> str:
    return " ".join(f[:3] if f.isalpha() else f for f in re.findall(r"\d+|[A-Za-z]+", date))


def _days(fields: pd.Series, formats: list[str]) -> np.ndarray:
    seconds = np.full(len(fields), np.nan)
    for form in formats:
        todo = np.isnan(seconds)
        days = pd.to_datetime(fields[todo], format=form, errors="coerce")
        seconds[todo] = epoch_seconds(days.to_numpy())
    return seconds


def epoch_seconds(instants: np.ndarray) -> np.ndarray:
    return (instants.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _evident_order(read: dict[str, np.ndarray], stamps: Stamps) -> str | None:
    valid = {key: np.isfinite(days).sum() for key, days in read.items()}
    if valid["dmy"] != valid["mdy"]:
        return max(valid, key=valid.__getitem__)
    if all("." in date for date in stamps.dates if date):  # nobody writes month.day.year
        return "dmy"
    resumed = [key for key, days in read.items() if _resumes_soon(days, stamps.seconds)]
    return resumed[0] if len(resumed) == 1 else None


def _resumes_soon(days: np.ndarray, seconds: np.ndarray) -> bool:
    """A logger that runs up to midnight goes on within days, not months later."""
    known = np.isfinite(days + seconds)
    days, seconds = days[known], seconds[known]
    steps = np.diff(seconds)[np.diff(days) == 0]
    if not len(steps):
        return False
    last = seconds[:-1] + 1.5 * np.median(steps) >= DAY
    return bool((last & (np.diff(days) > 0) & (np.diff(days) <= 7 * DAY)).any())


def format_times(seconds: np.ndarray, clock: bool) -> list[str]:
    """ISO 8601, as short as the column allows; "" for a gap."""
    known = np.isfinite(seconds)
    micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    if clock:
        texts = [
            f"{m // 3_600_000_000:02}:{m // 60_000_000 % 60:02}:{m % 60_000_000 / 1e6:09.6f}"
            for m in micro.tolist()
        ]
        texts = [text.removesuffix(".000000") for text in texts]
    else:
        unit = "us" if (micro % 10**6).any() else "s" if (micro % int(DAY * 1e6)).any() else "D"
        texts = micro.astype("datetime64[us]").astype(f"datetime64[{unit}]").astype(str).tolist()
    return [text if ok else "" for text, ok in zip(texts, known, strict=True)]
