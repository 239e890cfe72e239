"""Clocks that jump: for summer time, and back to zero at midnight."""

import numpy as np

from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.steps import JITTER, Times, direction, heading, usual_step

_HOUR = 3600.0
# One for each rule by which many people's clocks change.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def summer_time(times: Times) -> tuple[Times, str | None]:
    """Return what to add to local times to undo any changes of clock, and a zone that has them."""
    order = heading(times)
    forwards = times[::order]
    step = usual_step(times)
    jumps = np.diff(forwards) - step
    shifts = np.zeros(len(times))
    rows = np.flatnonzero(np.abs(np.abs(jumps) - _HOUR) < JITTER * step)
    if not len(rows) or step >= 1.1 * _HOUR:
        return shifts, None

    # The hour that a clock skips does not exist, and the one that it repeats exists twice.
    skips = jumps[rows] > 0
    within_jump = from_seconds(forwards[rows] + np.where(skips, (step + _HOUR) / 2, 0))
    for zone in _ZONES:
        twice = within_jump.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        never = within_jump.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna() & ~twice
        changes = rows[np.where(skips, never, twice)]
        if len(changes):
            shifts[changes + 1] = -_HOUR * np.sign(jumps[changes])
            return np.cumsum(shifts)[::order], zone
    return shifts, None


def past_midnight(clock: Times) -> Times:
    """Carry times of day on into the next day, where they start again from midnight."""
    known = ~np.isnan(clock)
    carried = clock.copy()
    if known.any() and np.nanmax(clock) <= DAY:
        sign = np.sign(direction(clock))
        changes = np.diff(clock[known], prepend=clock[known][0])
        days = sign * np.cumsum(sign * changes < -DAY / 2)
        carried[known] += DAY * (days - days.min())
    return carried
