"""Turn a table with a row for each day, and a column for each hour, into one series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cgpjax.display.text import listing
from cgpjax.tables.cells import Column, Decision
from cgpjax.tables.source import check_shape
from cgpjax.tables.stamps.spelling import format_times
from cgpjax.tables.stamps.zones import to_utc
from cgpjax.tables.table import Table
from cgpjax.tables.times.intervals import Intervals, find_intervals
from cgpjax.tables.times.local import in_zone
from cgpjax.times.dates import DAY
from cgpjax.times.steps import heading


def stack_days(table: Table, edge: str | None = None, zone: str | None = None) -> Table:
    """Give each interval of each day a row, if the table's columns are such intervals.

    The readings go into one column named "value". Otherwise the table is returned as it is.

    Args:
        edge: Whether a reading is stamped at the "start" or the "end" of its interval. None goes by
            the names of the columns, and "none" keeps the table as it is.
        zone: Where the clock was.
    """
    if edge == "none":
        return table
    # A column of dates with no name is called "1", as the first hour may be.
    pairs = zip(table.given_names, table.columns, strict=True)
    candidates = ["" if column.kind == "time" else name for name, column in pairs]
    intervals = find_intervals(candidates, any_word=bool(edge))
    if intervals is None:
        return table
    labels = [table.names[place] for place in intervals.places]
    readings = [table.columns[place] for place in intervals.places]
    dates = [name for name in table.names if table.column(name).whole_days]
    if not dates or sum(each.kind == "number" for each in readings) <= len(readings) / 2:
        return table
    date = max(dates, key=lambda name: len(pd.unique(table.column(name).values)))
    others = [name for name in table.names if name not in (*labels, date, *table.members(date))]
    keys = [name for name in others if _identifies_rows(table, name, intervals)]
    check_shape(len(table) * len(labels), len(keys) + 2)

    at_end = edge == "end" if edge else intervals.stamped_at_end
    values = np.column_stack([_numbers(each) for each in readings])
    times, exists = _times(table.column(date).values, intervals, at_end, zone)
    day, interval = np.nonzero(exists | ~np.isnan(values))
    if heading(table.column(date).values) < 0:  # newest first, so within each day too
        order = np.lexsort((-interval, day))
        day, interval = day[order], interval[order]
    rows = table.rows[day]

    time = Column("time", times[day, interval], table.column(date).problem)
    if zone and intervals.spare_hour:
        time = replace(time, zoned=True)
    elif zone:
        time = in_zone(date, time, rows, zone).column
    has_own_name = len(table.members(date)) == 1 and not date[0].isdigit()
    names = [*keys, date if has_own_name else "time", "value"]
    columns = [table.column(key).take(day) for key in keys]
    columns += [time, _one_column(labels, readings, values[day, interval])]
    left_out = [repr(name) for name in others if name not in keys]
    notes = [*table.notes, _note(labels, intervals, at_end, left_out)]
    return Table(table.path, names, columns, rows, notes)


def _identifies_rows(table: Table, name: str, intervals: Intervals) -> bool:
    """Whether a column is like a site or a meter, and not a day's total or an hour's flag."""
    place = table.names.index(name)
    column = table.column(name)
    first, last = min(intervals.places), max(intervals.places)
    if column.kind == "text":
        has_flags = last - first >= len(intervals.places)  # a column after each hour's
        last_flag = last + 1 if has_flags else last
        return place < first or place > last_flag
    if column.kind != "number" or place > first or (column.values % 1).any():
        return False
    return len(np.unique(column.values)) <= max(1, len(table) / 2)


def _numbers(column: Column) -> np.ndarray:
    return column.values if column.kind == "number" else np.full(len(column.values), np.nan)


def _times(
    midnights: np.ndarray, intervals: Intervals, at_end: bool, zone: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the time of each interval of each day, and whether that day has that interval.

    The times are local, except that with a spare hour and a zone they are in UTC.
    """
    offsets = intervals.starts + (intervals.step if at_end else 0)
    times = midnights[:, None] + offsets
    if intervals.spare_hour:  # the intervals are counted from midnight, whatever the clock shows
        lengths = np.full(len(midnights), DAY)
        if zone:
            first = to_utc(midnights, zone)
            lengths = to_utc(midnights + DAY, zone) - first
            times = first[:, None] + offsets
        return times, intervals.starts < lengths[:, None]
    if zone:
        skipped = np.isnan(to_utc(times.ravel(), zone)).reshape(times.shape) & ~np.isnan(times)
        return times, ~skipped
    return times, np.ones(times.shape, bool)


def _one_column(labels: list[str], readings: list[Column], values: np.ndarray) -> Column:
    problems = [each.problem for each in readings if each.problem]
    units = {each.unit: label for label, each in zip(labels, readings, strict=True) if each.unit}
    if len(units) > 1:
        differing = listing([f"{label!r} in {unit}" for unit, label in units.items()])
        problems.append(f"the columns differ in unit ({differing}): convert them to one")
    return Column("number", values, next(iter(problems), ""), unit=next(iter(units), ""))


def _note(labels: list[str], intervals: Intervals, at_end: bool, left_out: list[str]) -> Decision:
    offset = intervals.starts[0] + (intervals.step if at_end else 0)
    (clock,) = format_times(np.array([offset]), clock=True)
    note = (
        f"each row is a day, so columns {labels[0]!r} to {labels[-1]!r} become one series, "
        f"'value', with the first at {clock}"
    )
    if left_out:
        note += f"; left out: {listing(left_out)}"
    other = "start stamps it earlier" if at_end else "end stamps it later"
    return Decision(f"{note} (--intervals {other}, and --intervals none keeps the columns)")
