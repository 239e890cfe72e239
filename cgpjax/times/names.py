"""Knowing the time by its name, and carrying it on into the future."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cgpjax.times.sampling import direction, evenness

MOST_AHEAD = 1_000_000  # rows
_CLOCK = r"t|(elapsed|local|utc|unix)?[ _]?time|time[ _]?(stamp|utc|of[ _]day)|elapsed|sec(ond)?s"
_CLOCK += r"|(uhr)?zeit|temps|heure|hora|hhmm(ss)?|hrmn"
_DATE = r"date|datum|fecha|date[ _]?time|epoch|unix|doy|day[ _]?of[ _]?year"
_UNIT = r"(\s*[(\[].*[)\]]|[ _/,]+(in )?([mµun]?s|secs?|seconds|min|minutes|h|hours|d|days|utc))?"


def is_time_name(name: str, dates: bool = True) -> bool:
    """A capital T is usually a temperature. A field of a struct goes by its last name."""
    words = f"{_CLOCK}|{_DATE}" if dates else _CLOCK
    found = re.fullmatch(rf"(?:\w+\.)*(({words}){_UNIT})", name, re.IGNORECASE)
    return bool(found and not re.match(r"T\b(?!.*s\W?$)", found[1]))


def counts_time(values: np.ndarray) -> bool:
    """Whether a first column with no telling name can still be the time."""
    steps = np.diff(values)
    return bool((steps > 0).all() or (abs(direction(values)) > 0.8 and _steady(steps, values)))


def _steady(steps: np.ndarray, values: np.ndarray) -> bool:
    """Like a count, which may run backwards or start again, and unlike a smooth signal."""
    return (
        evenness(values) > 0.9
        and np.mean(np.isclose(steps, np.median(steps))) > 0.8
        and bool(steps.all())
    )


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
