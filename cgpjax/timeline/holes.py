"""Stretches in which an evenly sampled record has no rows, and the times of those rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from cgpjax.times.dates import DAY, from_seconds, seconds
from cgpjax.times.steps import Times, distinct, on_grid, usual_step

MOST_ABSENT = 1_000_000  # rows whose times are listed
_MONTH = 30.436875 * DAY
_FINEST_SLOT = 600  # seconds, in which the times of day with readings are told from those without


class Holes(NamedTuple):
    starts: Times  # the time before each hole
    counts: Int[np.ndarray, "holes"]  # of its absent rows
    times: Times  # of all those rows; empty if there are over MOST_ABSENT

    def without(self, starts: Times) -> "Holes":
        kept = ~np.isin(self.starts, starts)
        listed = self.times[np.repeat(kept, self.counts)] if len(self.times) else self.times
        return Holes(self.starts[kept], self.counts[kept], listed)


def find_holes(times: Times, calendar: bool) -> Holes:
    """Find the holes. In a `calendar`, months differ in length and nights may have no rows."""
    if not on_grid(times):
        return Holes(np.zeros(0), np.zeros(0, int), np.zeros(0))
    known, step = distinct(times), usual_step(times)
    multiples = np.rint(np.diff(known) / step)
    is_hole = multiples > 1
    starts = known[:-1][is_hole]
    lengths = np.diff(known)[is_hole]
    counts = multiples[is_hole].astype(int) - 1
    if not 0 < counts.sum() <= MOST_ABSENT:
        return Holes(starts, counts, np.zeros(0))

    hole = np.repeat(np.arange(len(counts)), counts)  # of each absent row
    steps_into_hole = np.arange(len(hole)) - (np.cumsum(counts) - counts)[hole] + 1
    if not calendar:
        absent = starts[hole] + steps_into_hole * (lengths / (counts + 1))[hole]
    elif _is_monthly(known, step):
        absent = _months_later(starts[hole], steps_into_hole * round(step / _MONTH))
    else:
        absent = starts[hole] + steps_into_hole * round(step, 6)
        expected = ~_is_closed(known, absent, step)
        absent = absent[expected]
        counts = np.bincount(hole[expected], minlength=len(counts))
    return Holes(starts[counts > 0], counts[counts > 0], absent)


def _is_monthly(known: Times, step: float) -> bool:
    """Whether the step is whole months. Adding three days brings all ends of months together."""
    return bool(step > 27 * DAY and np.ptp(from_seconds(known + 3 * DAY).day) <= 3)


def _months_later(times: Times, months: Int[np.ndarray, "T"]) -> Times:
    later = []
    for date, count in zip(from_seconds(times), months.tolist(), strict=True):
        offset = pd.offsets.MonthEnd(count) if date.is_month_end else pd.DateOffset(months=count)
        later.append(date + offset)
    return seconds(pd.Index(later))


def _is_closed(known: Times, absent: Times, step: float) -> Bool[np.ndarray, "absent"]:
    """Mark the nights or weekends that never have a row, if they are most of what is absent."""
    slot = max(step, _FINEST_SLOT)
    closed = np.zeros(len(absent), bool)
    for period in (DAY, 7 * DAY):
        if step < period / 1.5 and np.ptp(known) >= 2.5 * period:
            used_slots = np.rint(known % period / slot)
            closed |= ~np.isin(np.rint(absent % period / slot), used_slots)
    return closed & (closed.mean() > 0.5)
