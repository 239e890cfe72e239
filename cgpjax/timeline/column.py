"""Which column of a table is the time, what its values are, and how further times are written."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.tables.cells import Column
from cgpjax.tables.frames import ROW_NUMBER
from cgpjax.tables.table import Table
from cgpjax.tables.write import Cell
from cgpjax.timeline.clocks import past_midnight
from cgpjax.times import steps
from cgpjax.times.dates import DAY, from_seconds
from cgpjax.times.names import is_run_name, is_time_name
from cgpjax.times.steps import Times

_FIELDS = ("minute", "hour", "day_of_week", "day_of_year", "day", "month", "year")


def time_column(table: Table, taken: Collection[str] = (), *, guess: bool = False) -> str | None:
    """Find the time among the columns that are not `taken`, for a file and a frame alike.

    It is a time made of several columns; else a frame's index of dates; else the first column of
    dates, of durations or with a name such as "time", unless a later one tells many more rows
    apart. Failing those, `guess` allows a named index or a first column that counts.
    """
    columns = {name: table.column(name) for name in table.names if name not in taken}
    if table.joined and table.names[-1] in columns:
        return table.names[-1]
    dates = [name for name, column in columns.items() if column.kind == "time"]
    durations = [name for name, column in columns.items() if _holds_durations(column)]
    for name in dates + durations:
        if columns[name].in_index:
            return name
    numbers = [name for name, column in columns.items() if column.kind == "number"]
    if found := dates + durations + list(filter(is_time_name, numbers)):
        counts = {name: len(steps.distinct(columns[name].values)) for name in found}
        return next((name for name in found if 3 * counts[name] > max(counts.values())), found[0])
    return _counter(table, list(columns)) if guess else None


def elapsed(table: Table, name: str) -> Times:
    """Return a column as numbers, with times of day carried on past midnight."""
    values = table.numbers([name])[:, 0]
    return past_midnight(values) if table.column(name).clock else values


def time_index(table: Table, name: str) -> pd.Index:
    """Return a column as dates, durations, whole numbers or floats, whichever it holds."""
    values = elapsed(table, name)
    column = table.column(name)
    if column.typed_times is not None:  # which keep their zone and their precision
        return column.typed_times.rename(name)
    if column.kind != "time":
        is_whole = np.all(values % 1 == 0) and np.all(np.abs(values) <= 2**53)
        return pd.Index(values.astype(int) if is_whole else values, name=name)
    if column.clock:
        return from_seconds(values, "m").rename(name)
    dates = from_seconds(values).rename(name)
    return dates.tz_localize("UTC") if column.zoned else dates


def showing_time(table: Table, name: str) -> list[str]:
    """List the time column, those that it is made of, and those that repeat a field of it."""
    zone = table.column(name).zone_source
    of_zone = [zone.name] if zone else []
    return [name, *table.members(name), *of_zone, *_repeated_fields(table, name)]


def spell_times(table: Table, name: str, values: Times) -> dict[str, list[Cell]]:
    """Write further `elapsed` values as the table would, in each column that shows the time."""
    column = table.column(name)
    wraps = column.clock and not np.array_equal(elapsed(table, name), column.values, equal_nan=True)
    spelt = table.spell(name, values % DAY if wraps else values)
    for other, field in _repeated_fields(table, name).items():
        spelt |= table.spell(other, _fields(values)[field])
    return spelt


def _holds_durations(column: Column) -> bool:
    return isinstance(column.typed_times, pd.TimedeltaIndex)


def _counter(table: Table, free: list[str]) -> str | None:
    """Find a level of the index that counts or, if it only numbers the rows, a first column."""
    index = [name for name in free if table.column(name).in_index]
    others = [name for name in free if name not in index]
    candidates = [name for name in index if name != ROW_NUMBER]
    if not candidates and len(table.names) - len(index) > 1:
        candidates = others[:1]
    for name in candidates:
        column = table.column(name)
        if column.kind != "number" or is_run_name(name):
            continue
        # Beyond the first column, a rising one may well be a meter's total.
        may_be_uneven = column.in_index or name == table.names[0]
        if _counts_evenly(column.values) or (may_be_uneven and (np.diff(column.values) > 0).all()):
            return name
    return None


def _counts_evenly(values: Times) -> bool:
    """Whether the values count, perhaps backwards or starting again, unlike a smooth signal."""
    changes = np.diff(values)
    if not changes.all() or abs(steps.direction(values)) <= 0.8:
        return False
    share_equal = np.mean(np.isclose(changes, np.median(changes)))
    return bool(steps.evenness(values) > 0.9 and share_equal > 0.8)


def _repeated_fields(table: Table, name: str) -> dict[str, str]:
    """Map each column that only repeats a field of the time, such as its month, to that field."""
    column = table.column(name)
    if column.kind != "time" or column.clock or np.isnan(column.values).any():
        return {}
    own = [name, *table.members(name)]
    others = {other: table.column(other) for other in table.names if other not in own}
    found = {}
    for field, values in _fields(column.values).items():
        kind = "number" if field in _FIELDS else "time"
        for other, each in others.items():
            if each.kind == kind and values.any() and np.array_equal(each.values, values):
                found[other] = field
    return found


def _fields(times: Times) -> dict[str, Float[np.ndarray, "T"]]:
    dates = from_seconds(times)
    clock = times % DAY
    fields = {name: getattr(dates, name).to_numpy(float) for name in _FIELDS}
    return fields | {"clock": clock, "date": times - clock}
