"""How a record was sampled: its step, its holes, its restarts and its changes of clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cgpjax.times.dates import DAY, from_seconds, seconds

JITTER = 0.25  # of the usual step; a lost sample is a whole step
MOST_ABSENT = 1_000_000  # rows whose times are listed
_ON_GRID = 0.9  # share of the steps that are whole multiples of the usual one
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


def usual_step(times: np.ndarray) -> float:
    """Between distinct times, even if many rows are absent; NaN if there are not two."""
    steps = np.diff(_distinct(times))
    if not len(steps):
        return np.nan
    short = steps[steps <= 1.7 * np.quantile(steps, 0.3, method="lower")]
    return float(np.quantile(short, 0.5, method="lower"))


def evenness(times: np.ndarray) -> float:
    """The share of the steps between distinct times that are about the usual one."""
    steps = np.diff(_distinct(times)) / usual_step(times)
    return float(np.mean(np.abs(steps - 1) <= JITTER)) if len(steps) else 0.0


def on_grid(times: np.ndarray) -> bool:
    """Whether the times are evenly spaced but for absent rows."""
    steps = np.diff(_distinct(times)) / usual_step(times)
    whole = np.abs(steps - np.maximum(np.rint(steps), 1)) <= JITTER
    return len(steps) > 1 and bool(whole.mean() >= _ON_GRID)


def direction(times: np.ndarray) -> float:
    """From 1 if the times only rise to -1 if they only fall."""
    signs = np.sign(np.diff(times[~np.isnan(times)]))
    return float(signs[signs != 0].mean()) if signs.any() else 0.0


def heading(times: np.ndarray) -> int:
    """-1 if the times mostly fall, else 1: the step of a slice that puts the oldest first."""
    return -1 if direction(times) < 0 else 1


def restarts(times: np.ndarray) -> np.ndarray:
    """The rows at which a clock starts again and then runs on, unlike a row out of place."""
    backs = np.flatnonzero(np.diff(times) < 0) + 1
    if len(backs) > len(times) / 4:
        return backs[:0]
    found, start = [], 0
    for row, end in zip(backs, [*backs[1:], len(times)], strict=False):
        middle = (times[start] + times[row - 1]) / 2
        if times[row] < middle and row - start > 2 and (times[row:end] <= times[row - 1]).sum() > 2:
            found.append(start := int(row))
    return np.array(found, int)


def find_holes(times: np.ndarray, calendar: bool) -> Holes:
    """With `calendar`, months differ in length, and nights or weekends may be meant to be empty."""
    known, step = _distinct(times), usual_step(times)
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


def _distinct(times: np.ndarray) -> np.ndarray:
    return np.unique(times[~np.isnan(times)])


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
