"""Find a table's time column, and check that its rows are evenly spaced."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from cgpjax.tables.table import Table
from cgpjax.times import sampling
from cgpjax.times.dates import from_seconds
from cgpjax.times.names import is_time_name


def time_warnings(table: Table) -> list[str]:
    """Warnings of backward, repeated, absent or uneven stamps in the table's time column."""
    name = time_column(table)
    if name is None:
        return []
    try:
        stamps = elapsed(table, name)
    except ValueError as error:
        return [f"the time stamps were not checked: {error}"]
    known = ~np.isnan(stamps)
    if not known.any():
        return []
    at = np.flatnonzero(known)
    sign = -1 if sampling.direction(stamps) < -0.5 else 1
    steps, rows = sign * np.diff(stamps[at]), table.rows[at[1:]]
    found = [
        ("is newest first, starting", table.rows[: sign < 0], ""),
        ("goes backwards", rows[steps < 0], ""),
        ("repeats a time stamp", rows[steps == 0], ""),
        ("has no time stamp", table.rows[~known], ""),
    ]
    if (forward := steps > 0).any():
        steps = steps / np.diff(at)  # a row with no stamp still takes its step
        usual = np.quantile(steps[forward], 0.5, method="lower")
        uneven = forward & (np.abs(steps - usual) > sampling.JITTER * usual)
        unit = " s" if table.kind(name) == "time" else ""
        detail = f" (a step of {steps[uneven.argmax()]:g}{unit}; the usual is {usual:g}{unit})"
        found.append(("is unevenly spaced", rows[uneven], detail))
    return [
        f"column {name!r} {what} at row {where[0]}{detail}"
        + (f" and at {len(where) - 1} more" if len(where) > 1 else "")
        for what, where, detail in found
        if len(where)
    ]


def time_column(table: Table, taken: Collection[str] = ()) -> str | None:
    """The first of dates or with a telling name, unless a later one tells many more rows apart."""
    names = [name for name in table.names if name not in taken]
    if table.joined and table.names[-1] in names:
        return table.names[-1]
    found = [name for name in names if table.kind(name) == "time"]
    found += [name for name in names if is_time_name(name) and table.kind(name) == "number"]
    distinct = [pd.Series(table.column(name).values).nunique() for name in found]
    enough = [name for name, n in zip(found, distinct, strict=True) if 3 * n > max(distinct)]
    return next(iter(enough or found), None)


def elapsed(table: Table, name: str) -> np.ndarray:
    """A column as numbers, with times of day carried on past midnight."""
    values = table.numbers([name])[:, 0]
    return sampling.past_midnight(values) if table.column(name).clock else values


def time_index(table: Table, name: str) -> pd.Index:
    """A column as dates or durations, if that is what the file has."""
    values, column = elapsed(table, name), table.column(name)
    if column.kind != "time":
        return pd.Index(values, name=name)
    times = from_seconds(values, "m" if column.clock else "M").rename(name)
    return times.tz_localize("UTC") if column.zoned and not column.clock else times


def echoes(table: Table, name: str) -> dict[str, str]:
    """The columns that only repeat a field of the time, such as its month, and that field."""
    column = table.column(name)
    if column.kind != "time" or column.clock or np.isnan(column.values).any():
        return {}
    own = name, *table.members(name)
    others = {n: table.column(n) for n in table.names if n not in own}
    return {
        other: field
        for field, values in _fields(column.values).items()
        if values.any()
        for other, each in others.items()
        if each.kind == ("time" if field in ("clock", "date") else "number")
        and np.array_equal(each.values, values)
    }


def spell_times(table: Table, name: str, values: np.ndarray) -> dict[str, list[str]]:
    """Further `elapsed` values, as the table would write them in each column that shows them."""
    column = table.column(name)
    wraps = column.clock and not np.array_equal(elapsed(table, name), column.values, equal_nan=True)
    spelt = table.spell(name, values % sampling.DAY if wraps else values)
    for other, field in echoes(table, name).items():
        spelt |= table.spell(other, _fields(values)[field])
    return spelt


def _fields(times: np.ndarray) -> dict[str, np.ndarray]:
    dates, clock = from_seconds(times), times % sampling.DAY
    names = ("minute", "hour", "day_of_week", "day_of_year", "day", "month", "year")
    fields = {name: getattr(dates, name).to_numpy(float) for name in names}
    return fields | {"clock": clock, "date": times - clock}
