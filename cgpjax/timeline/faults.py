"""What is wrong with a table's time stamps."""

import numpy as np
from jaxtyping import Int

from cgpjax.tables.table import Table
from cgpjax.timeline.column import elapsed, time_column
from cgpjax.times.steps import JITTER, Times, distinct, is_newest_first, usual_step

_MOST_STRAY = 0.02  # share of the times, at each end
_FAR = 10  # times the span of the others


def time_warnings(table: Table) -> list[str]:
    """Warn of backward, repeated, absent, stray or uneven stamps in the table's time column."""
    name = time_column(table)
    if name is None:
        return []
    try:
        stamps = elapsed(table, name)
    except ValueError as error:
        return [f"the time stamps were not checked: {error}"]
    stamped = np.flatnonzero(~np.isnan(stamps))
    if not len(stamped):
        return []

    warnings = []

    def warn(what: str, rows: Int[np.ndarray, "rows"], detail: str = "") -> None:
        if len(rows):
            more = f" and at {len(rows) - 1} more" if len(rows) > 1 else ""
            warnings.append(f"column {name!r} {what} at row {rows[0]}{detail}{more}")

    steps = np.diff(stamps[stamped]) / np.diff(stamped)  # a row with no stamp still takes its step
    rows = table.rows[stamped[1:]]
    if is_newest_first(stamps):
        warn("is newest first, starting", table.rows[:1])
        steps = -steps
    warn("goes backwards", rows[steps < 0])
    warn("repeats a time stamp", rows[steps == 0])
    warn("has no time stamp", np.delete(table.rows, stamped))
    warn("lies far from all other times", table.rows[stray_times(stamps)])
    usual = usual_step(stamps)
    uneven = (steps > 0) & (np.abs(steps - usual) > JITTER * usual)
    if uneven.any():
        unit = " s" if table.kind(name) == "time" else ""
        detail = f" (a step of {steps[uneven][0]:g}{unit}; the usual is {usual:g}{unit})"
        warn("is unevenly spaced", rows[uneven], detail)
    return warnings


def stray_times(times: Times) -> Int[np.ndarray, "stray"]:
    """Find the few rows that lie far outside the record, as one with a mistyped year does."""
    known = distinct(times)
    most = int(np.ceil(_MOST_STRAY * len(known)))
    core = known[most:-most]
    if len(core) < 3:
        return np.zeros(0, int)
    margin = _FAR * np.ptp(core)
    return np.flatnonzero((times < core[0] - margin) | (times > core[-1] + margin))
