"""The rows of a filled record: its own, those that it lacks, and those of a forecast."""

import datetime
import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from cgpjax.display import text
from cgpjax.timeline.clocks import summer_time
from cgpjax.timeline.faults import stray_times
from cgpjax.timeline.holes import MOST_ABSENT, Holes, find_holes
from cgpjax.times.dates import from_seconds, seconds
from cgpjax.times.steps import Times, heading, usual_step

Horizon = int | str | datetime.timedelta | np.timedelta64  # rows, or a duration
MOST_AHEAD = 1_000_000  # rows
_MOST_UNASKED = 2  # absent rows for each that is there; more suggest separate campaigns
_RECENT = 30  # times, from which a calendar's frequency is inferred


class Rows(NamedTuple):
    """The record's own rows, then any that it lacked, and then those of any forecast."""

    times: pd.Index
    ahead: int  # rows of the forecast
    order: Int[np.ndarray, "rows"]  # for writing them, with the absent rows in their places
    notes: list[str]


def plan_rows(own: pd.Index, ahead: Horizon, restore: bool | None) -> Rows:
    later = future(own, ahead) if ahead else own[:0]
    absent, notes = absent_rows(own, restore)
    times = own.append([added for added in (absent, later) if len(added)]).rename(own.name)
    past = len(own) + len(absent)
    order = np.append(_interleave(own, absent), np.arange(past, len(times)))
    if len(stray := stray_times(seconds(own))):
        listed = text.listing([str(time) for time in own[stray]], 3)
        notes.append(f"Far from all other times, and so perhaps mistyped: {listed}.")
    return Rows(times, len(later), order, notes)


def absent_rows(times: pd.Index, restore: bool | None) -> tuple[pd.Index, list[str]]:
    """Return the times to add, and notes. If `restore` is None they are added unless very many."""
    holes, notes = _holes(times)
    count = holes.counts.sum()
    if not count:
        return times[:0], notes
    if restore is None:
        restore = count <= min(_MOST_UNASKED * len(times), MOST_ABSENT)
    if restore and count > MOST_ABSENT:
        raise ValueError(f"{count:,} rows are absent, and at most {MOST_ABSENT:,} can be restored")

    longest = np.argsort(-holes.counts, kind="stable")
    pairs = zip(holes.counts[longest], _like(times, holes.starts[longest]), strict=True)
    listed = text.listing([f"{rows} after {start}" for rows, start in pairs], 3)
    if not restore:
        advice = "`fill` adds them with --restore, or restore=True"
        return times[:0], [*notes, f"Rows are absent: {listed} ({advice})."]
    advice = "--no-restore, or restore=False, leaves them out"
    return _like(times, holes.times), [*notes, f"Absent rows are restored: {listed} ({advice})."]


def future(times: pd.Index, ahead: Horizon) -> pd.Index:
    """Return the times after the last, at the usual step: `ahead` of them, or for that long."""
    known = times.dropna().unique().sort_values()
    if len(known) < 2:
        raise ValueError("a forecast needs two different times, to know the step")
    # One of the record's own steps, which is exact where a number of seconds would be rounded.
    own_steps = known[1:] - known[:-1]
    step = own_steps[np.argmin(np.abs(seconds(own_steps) - usual_step(seconds(known))))]
    count = ahead if isinstance(ahead, int | np.integer) else _rows_in(ahead, step)
    if not 0 <= count <= MOST_AHEAD:
        raise ValueError(f"ahead must be from 0 to {MOST_AHEAD:,} rows, got {count:,}")
    if isinstance(known, pd.DatetimeIndex) and step >= pd.Timedelta(days=1):
        frequency = _calendar_frequency(known)
        if frequency:
            return pd.date_range(known[-1], periods=count + 1, freq=frequency)[1:]
    return known[-1] + step * pd.Index(np.arange(1, count + 1))


def as_duration(given: object) -> pd.Timedelta | None:
    """Read a duration such as "36h", or return None if it is none. A bare number has no unit."""
    if isinstance(given, str):
        given = re.sub(r"(?<=[\d ])d$", "D", given)  # pandas is dropping the small d
    if not isinstance(given, int | float):
        with suppress(ValueError, TypeError, OverflowError):
            duration = pd.Timedelta(given)
            return None if pd.isna(duration) else duration
    return None


def _holes(times: pd.Index) -> tuple[Holes, list[str]]:
    """Find the holes, other than the hour that a local clock skips, and a note on such a clock."""
    values = seconds(times)
    is_dated = isinstance(times, pd.DatetimeIndex)
    holes = find_holes(values, calendar=is_dated)
    if not is_dated or times.tz is not None:
        return holes, []
    shifts, zone = summer_time(values)
    if zone is None:
        return holes, []
    before = np.flatnonzero(np.diff(shifts))
    changes = np.minimum(values[before], values[before + 1])
    note = (
        f"The clock seems to change for summer time after {text.date(changes[0])}. If so, "
        f"name its zone, such as {zone}, with --zone or tz_localize."
    )
    return holes.without(changes), [note]


def _calendar_frequency(known: pd.DatetimeIndex) -> pd.DateOffset | None:
    """Recognise months, working days, or days in summer time, even if some rows are absent."""

    def inferred(times: pd.DatetimeIndex) -> pd.DateOffset | None:
        return pd.DatetimeIndex(times[-_RECENT:], freq="infer").freq

    if len(known) < 3:
        return None
    if inferred(known) == pd.offsets.BusinessDay():  # or a short record's weekends are "absent"
        return inferred(known)
    absent = _like(known, find_holes(seconds(known), calendar=True).times)
    return inferred(known.union(absent)) or inferred(known)


def _rows_in(duration: Horizon, step: pd.Timedelta | float) -> int:
    length = as_duration(duration)
    if isinstance(step, pd.Timedelta) and length is not None:
        return int(np.ceil(length / step))
    raise ValueError(
        f"ahead must be a number of rows, or with dates a duration such as '36h'; got {duration!r}"
    )


def _interleave(own: pd.Index, added: pd.Index) -> Int[np.ndarray, "rows"]:
    """Order both, with each added time beside the one before it and the rest undisturbed."""
    values = seconds(own)
    by_time = np.argsort(values, kind="stable")
    predecessors = by_time[np.searchsorted(values[by_time], seconds(added), "right") - 1]
    fractions = np.arange(1, len(added) + 1) / (len(added) + 1)
    places = np.append(np.arange(len(own)), predecessors + heading(values) * fractions)
    return np.argsort(places, kind="stable")


def _like(times: pd.Index, values: Times) -> pd.Index:
    """Turn numbers of seconds into the same kind of thing as `times`."""
    kind = times.dtype.kind
    if kind not in "Mm":
        return pd.Index(values if kind == "f" else np.rint(values).astype(int))
    found = from_seconds(values, kind).as_unit(times.unit)
    if kind == "M" and times.tz:
        return found.tz_localize("UTC").tz_convert(times.tz)
    return found
