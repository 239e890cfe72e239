"""Find a table's time column, and check that its rows are evenly spaced."""

import numpy as np

from cgpjax.arrays.times import is_time_name
from cgpjax.files.table import Table

_JITTER = 0.25  # of the usual step; a lost sample is a whole step


def time_warnings(table: Table) -> list[str]:
    """Warnings of backward, repeated, absent or uneven stamps in the table's time column."""
    name = time_column(table)
    if name is None:
        return []
    try:
        stamps = table.numbers([name])[:, 0]
    except ValueError as error:
        return [f"the time stamps were not checked: {error}"]
    known = ~np.isnan(stamps)
    if not known.any():
        return []
    at = np.flatnonzero(known)
    steps, rows = np.diff(stamps[at]), table.rows[at[1:]]
    found = [
        ("goes backwards", rows[steps < 0], ""),
        ("repeats a time stamp", rows[steps == 0], ""),
        ("has no time stamp", table.rows[~known], ""),
    ]
    if (forward := steps > 0).any():
        steps = steps / np.diff(at)  # a row with no stamp still takes its step
        usual = np.quantile(steps[forward], 0.5, method="lower")
        uneven = forward & (np.abs(steps - usual) > _JITTER * usual)
        unit = " s" if table.kind(name) == "time" else ""
        detail = f" (a step of {steps[uneven.argmax()]:g}{unit}; the usual is {usual:g}{unit})"
        found.append(("is unevenly spaced", rows[uneven], detail))
    return [
        f"column {name!r} {what} at row {where[0]}{detail}"
        + (f" and at {len(where) - 1} more" if len(where) > 1 else "")
        for what, where, detail in found
        if len(where)
    ]


def time_column(table: Table) -> str | None:
    times = [name for name in table.names if table.kind(name) == "time"]
    if table.joined:
        return table.names[-1]
    named = filter(is_time_name, table.names)
    return next(iter(times + [name for name in named if table.kind(name) == "number"]), None)
