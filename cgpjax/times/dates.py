"""Python's many kinds of date and duration, and the seconds that stand for them."""

import datetime
from contextlib import suppress

import numpy as np
import pandas as pd

from cgpjax.times.steps import Times

DAY = 86_400.0
_ISO = r"\d{4}(?:[-/]\d\d?(?:[-/]\d|$)|\d{4}T\d)"  # day-first and month-first cannot be told apart
_ZONED = r"(?::\d\d|T\d{4,6})(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


def as_dates(values: np.ndarray | pd.Series | pd.Index) -> pd.Index | None:
    """Return an index of dates or durations, if the values are such. A period is its start."""
    index = pd.Index(values)
    if isinstance(index.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        index = pd.Index(index.tolist())
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "Mm":
        return index
    if isinstance(index, pd.MultiIndex) or index.dtype.kind not in "OU" or index.isna().all():
        return None
    with suppress(ValueError, TypeError):  # not all are of the first one's kind
        return _from_objects(index.astype(object))
    return None


def seconds(times: np.ndarray | pd.Index) -> Times:
    """Return dates as seconds since 1970, in UTC if they have no zone. Numbers stay as they are."""
    if isinstance(times, pd.DatetimeIndex) and times.tz:
        times = times.tz_convert(None)
    values = np.asarray(times)
    if values.dtype.kind not in "Mm":
        return values.astype(float)
    start = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
    return (values - start) / np.timedelta64(1, "s")


def wall_clock(times: pd.Index) -> Times:
    """Return `seconds` as the local clock showed them."""
    return seconds(times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times)


def from_seconds(values: Times, kind: str = "M") -> pd.Index:
    """Return dates, or for NumPy's kind "m" durations, to the microsecond."""
    return pd.Index(np.round(values * 1e6).astype(f"{kind}8[us]"))


def _from_objects(index: pd.Index) -> pd.Index | None:
    known = index.dropna()
    first = known[0]
    if isinstance(first, datetime.timedelta | np.timedelta64 | datetime.time):
        return pd.to_timedelta(index.map(str, na_action="ignore"))
    if isinstance(first, datetime.date | np.datetime64):
        return pd.to_datetime(index, utc=any(getattr(each, "tzinfo", None) for each in known))
    if isinstance(first, str):
        texts = known.astype(str).str
        if texts.match(_ISO).all():
            return pd.to_datetime(index, format="ISO8601", utc=texts.contains(_ZONED).any())
    return None
