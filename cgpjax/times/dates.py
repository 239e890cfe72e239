"""Python's many kinds of date, and other columns that are not plain numbers."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

DAY = 86_400.0
_ISO = r"\d{4}(?:[-/]\d\d?(?:[-/]\d|$)|\d{4}T\d)"  # day-first and month-first cannot be told apart
_ZONED = r"(?::\d\d|T\d{4,6})(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$"


def as_dates(values: Any) -> pd.Index | None:
    """An index of dates or durations, if that is what the values are. A period is its start."""
    index = pd.Index(values)
    if isinstance(index.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        index = pd.Index(index.tolist())
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "Mm":
        return index
    if isinstance(index, pd.MultiIndex) or index.dtype.kind not in "OU" or index.isna().all():
        return None
    index = index.astype(object)
    known = index.dropna()
    try:
        if isinstance(known[0], datetime.timedelta | np.timedelta64 | datetime.time):
            return pd.to_timedelta(index.map(str, na_action="ignore"))
        if isinstance(known[0], datetime.date | np.datetime64):
            return pd.to_datetime(index, utc=any(getattr(each, "tzinfo", None) for each in known))
        if isinstance(known[0], str) and (texts := known.astype(str)).str.match(_ISO).all():
            return pd.to_datetime(index, format="ISO8601", utc=texts.str.contains(_ZONED).any())
    except (ValueError, TypeError):
        pass
    return None


def seconds(times: Any) -> np.ndarray:
    """Since 1970 for dates, of which those with no zone count as UTC. Numbers stay as they are."""
    values = np.asarray(times.tz_convert(None) if getattr(times, "tz", None) else times)
    if values.dtype.kind not in "Mm":
        return values.astype(float)
    start = np.datetime64(0, "s") if values.dtype.kind == "M" else np.timedelta64(0, "s")
    return (values - start) / np.timedelta64(1, "s")


def from_seconds(values: np.ndarray, kind: str = "M") -> pd.Index:
    """Dates, or for the kind "m" durations, to the microsecond."""
    return pd.Index(np.round(values * 1e6).astype(f"{kind}8[us]"))
