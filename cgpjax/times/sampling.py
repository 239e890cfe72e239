"""How a record was sampled: its step, its holes, its restarts and its changes of clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cgpjax.times.dates import DAY, from_seconds, seconds
from cgpjax.times.steps import JITTER, direction, distinct, heading, on_grid, usual_step
from cgpjax.times.steps import evenness as evenness
from cgpjax.times.steps import restarts as restarts

MOST_ABSENT = 1_000_000  # rows whose times are listed
_HOUR, _MONTH = 3600.0, 30.436875 * DAY
# One for each rule by which many people's clocks change.
_ZONES = ["Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"]
_ZONES += ["Australia/Sydney", "Pacific/Auckland"]


class Holes(NamedTuple):
    """Stretches in which an even record has no rows."""

    starts: np.ndarray  # the time before each
    counts: np.ndarray  # of its absent rows
    times: np.ndarray  # of all those rows; empty if there are over MOST_ABSENT

    def without(self, starts: np.ndarray) -> "Holes":
        kept = ~np.isin(self.starts, starts)
        listed = self.times[np.repeat(kept, self.counts)] if len(self.times) else self.times
        return Holes(self.starts[kept], self.counts[kept], listed)


def find_holes(times: np.ndarray, calendar: bool) -> Holes:
    """With `calendar`, months differ in length, and nights or weekends may be meant to be empty."""
    known, step = distinct(times), usual_step(times)
    counts = np.maximum(np.rint(np.diff(known) / step) - 1, 0) * on_grid(times)
    starts, spans = known[:-1][counts > 0], np.diff(known)[counts > 0]
    counts = counts[counts > 0].astype(int)
    if not 0 < counts.sum() <= MOST_ABSENT:
        return Holes(starts, counts, np.zeros(0))
    hole = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(hole)) - (np.cumsum(counts) - counts)[hole] + 1
    absent = starts[hole] + place * (round(step, 6) if calendar else (spans / (counts + 1))[hole])
    if calendar and step > 27 * DAY and np.ptp(from_seconds(known + 3 * DAY).day) <= 3:
        absent = _months_later(starts[hole], place * round(step / _MONTH))
    elif calendar:
        kept = ~_closed(known, absent, step)
        absent, counts = absent[kept], np.bincount(hole[kept], minlength=len(counts))
    return Holes(starts[counts > 0], counts[counts > 0], absent)


def clock_changes(times: np.ndarray) -> tuple[np.ndarray, str]:
    """What to add to local times to undo changes of summer time, and a zone that has them."""
    step, sign = usual_step(times), heading(times)
    jumps = np.diff(times[::sign]) - step
    rows = np.flatnonzero((np.abs(np.abs(jumps) - _HOUR) < JITTER * step) & (step < 1.1 * _HOUR))
    # The skipped hour does not exist, and the repeated one exists twice.
    before = times[::sign][rows]
    probes = from_seconds(before + (jumps[rows] > 0) * (step + _HOUR) / 2)
    for zone in _ZONES if len(rows) else ():
        twice = probes.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        never = probes.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna() & ~twice
        if (real := np.where(jumps[rows] > 0, never, twice)).any():
            shifts = np.zeros(len(times))
            shifts[rows[real] + 1] = -_HOUR * np.sign(jumps[rows[real]])
            return np.cumsum(shifts)[::sign], zone
    return np.zeros(len(times)), ""


def past_midnight(clock: np.ndarray) -> np.ndarray:
    """Times of day, carried on where they start again from midnight."""
    known, carried = ~np.isnan(clock), clock.copy()
    if known.any() and np.nanmax(clock) <= DAY:
        steps, sign = np.diff(clock[known], prepend=clock[known][0]), np.sign(direction(clock))
        days = sign * np.cumsum(sign * steps < -DAY / 2)
        carried[known] += DAY * (days - days.min())
    return carried


def _months_later(times: np.ndarray, months: np.ndarray) -> np.ndarray:
    later = [
        date + (pd.offsets.MonthEnd(count) if date.is_month_end else pd.DateOffset(months=count))
        for date, count in zip(from_seconds(times), months.tolist(), strict=True)
    ]
    return seconds(pd.Index(later))


def _closed(known: np.ndarray, absent: np.ndarray, step: float) -> np.ndarray:
    """Nights or weekends, if they are most of what is absent."""
    closed = np.zeros(len(absent), bool)
    for period in (DAY, 7 * DAY):
        if step < period / 1.5 and np.ptp(known) >= 2.5 * period:
            seen, unseen = (np.rint(t % period / max(step, 600)) for t in (known, absent))
            closed |= ~np.isin(unseen, seen)
    return closed & (closed.mean() > 0.5)
