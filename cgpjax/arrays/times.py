"""Finding the time in a table, and carrying it on into the future."""

import re
from typing import Any

import numpy as np
import pandas as pd

MOST_AHEAD = 1_000_000  # rows
_TIME_NAME = re.compile(
    r"(t|(elapsed[ _]?)?time|time[ _]?stamp|date[ _]?time|elapsed|sec(ond)?s|zeit|temps)"
    r"(\s*[(\[].*[)\]]|[ _/,]+(in )?([mµun]?s|secs?|seconds|min|minutes|h|hours|d|days))?",
    re.IGNORECASE,
)


def is_time_name(name: str) -> bool:
    """A capital T is usually a temperature."""
    return bool(_TIME_NAME.fullmatch(name)) and not re.match(r"T\b(?!.*s\W?$)", name)


def find_time(frame: pd.DataFrame) -> Any:
    """The name of the column that holds the time, or None for the index."""
    if isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex):
        return None
    for name, column in frame.items():
        if column.dtype.kind in "Mm" or isinstance(column.dtype, pd.PeriodDtype):
            return name
    for name, column in frame.items():
        if column.dtype.kind == "O" and _iso_dates(column.iloc[:100]) is not None:
            return name
    named = [name for name in frame if is_time_name(str(name))]
    if named or frame.index.dtype.kind not in "iu" or frame.index.name is not None:
        return named[0] if named else None
    return frame.columns[0] if frame.shape[1] > 1 and rises(frame.iloc[:, 0]) else None


def rises(column: pd.Series) -> bool:
    """Whether a first column with no telling name can still be the time."""
    return column.dtype.kind in "iuf" and column.is_monotonic_increasing and column.is_unique


def as_times(values: Any, label: str) -> pd.Index:
    """An index of dates, durations or numbers. Text must be dates with the year first."""
    times = pd.Index(values)
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp()
    if times.dtype.kind in "Mmiuf":
        return times
    dates = None if isinstance(times, pd.MultiIndex) else _iso_dates(times)
    if dates is None:
        raise ValueError(
            f"{label} must hold dates or numbers, not {times[0]!r}; convert it with "
            "pandas.to_datetime, or name another column as the time"
        )
    return dates


def future(times: pd.Index, ahead: Any) -> pd.Index:
    """The times after the last, at the usual step: `ahead` of them, or for that long."""
    known = times.dropna().unique().sort_values()
    if len(known) < 2:
        raise ValueError("a forecast needs two different times, to know the step")
    steps = (known[1:] - known[:-1]).sort_values()
    step = steps[len(steps) // 2]
    count = ahead if isinstance(ahead, int | np.integer) else _rows(ahead, step)
    if not 0 <= count <= MOST_AHEAD:
        raise ValueError(f"ahead must be from 0 to {MOST_AHEAD:,} rows, got {count:,}")
    if isinstance(known, pd.DatetimeIndex) and step >= pd.Timedelta(days=1) and len(known) > 2:
        # Months, working days, or days in summer time.
        calendar = pd.DatetimeIndex(known[-30:], freq="infer").freq
        if calendar:
            return pd.date_range(known[-1], periods=count + 1, freq=calendar)[1:]
    return known[-1] + step * pd.Index(np.arange(1, count + 1))


def _rows(ahead: Any, step: Any) -> int:
    if isinstance(step, pd.Timedelta) and not isinstance(ahead, float):
        try:
            length = re.sub(r"(?<=[\d ])d$", "D", ahead) if isinstance(ahead, str) else ahead
            return int(np.ceil(pd.Timedelta(length) / step))
        except (ValueError, TypeError, OverflowError):
            pass
    raise ValueError(
        f"ahead must be a number of rows, or with dates a duration such as '36h'; got {ahead!r}"
    )


def _iso_dates(values: Any) -> pd.Index | None:
    """Day-first and month-first text cannot be told apart safely, so neither is tried."""
    known = pd.Index(values).dropna().astype(str)
    if not len(known) or not known.str.match(r"\d{4}[-/]\d\d?[-/]\d").all():
        return None
    zoned = bool(known.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d(?::?\d\d)?)$").any())
    try:
        return pd.to_datetime(pd.Index(values), format="ISO8601", utc=zoned)
    except (ValueError, TypeError):
        return None
