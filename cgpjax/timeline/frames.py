"""A data frame's time and sensors, found as a file's are."""

import datetime
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cgpjax.display.warn import warn
from cgpjax.tables.cells import Decision, Missing
from cgpjax.tables.table import Table
from cgpjax.tables.times.assemble import assemble
from cgpjax.tables.typed import typed_columns
from cgpjax.timeline.column import echoes, spell_times, time_column, time_index
from cgpjax.timeline.longform import find_long, widen
from cgpjax.times.dates import as_dates, seconds
from cgpjax.times.names import counts_time, is_time_name


class Timeline(NamedTuple):
    """A frame with a row for each time."""

    frame: pd.DataFrame
    sensors: list[Any]
    times: pd.Index
    table: Table  # the frame's columns, and then the levels of its index
    time: str  # in the table

    @property
    def notes(self) -> list[str]:
        return [f"Note: {note}." for note in self.table.notes if isinstance(note, Decision)]

    @property
    def keeps_index(self) -> bool:
        """Whether the index holds the time, or a part of it. If not, a longer copy is numbered."""
        places = map(self.table.names.index, self.table.members(self.time))
        return max(places) >= self.frame.shape[1]

    def extended(self, added: pd.Index) -> pd.DataFrame:
        """A copy with an empty row for each added time, which is written as the others are."""
        if not len(added):
            return self.frame.copy()
        rows = range(len(self.frame) + len(added))
        own, stamps = _parts(self.frame), spell_times(self.table, self.time, seconds(added))
        parts = [pd.Series(part.array).reindex(rows) for part in own]
        for i, name in enumerate(self.table.names[: len(own)]):
            if name in stamps:
                whole = added if name == self.time else None
                parts[i] = pd.Series(own[i].append(_like(own[i], whole, stamps[name])))
        width = self.frame.shape[1]
        longer = pd.concat(parts[:width], axis=1).set_axis(self.frame.columns, axis=1)
        if not self.keeps_index:
            return longer
        return longer.set_index(parts[width:]).rename_axis(self.frame.index.names)


def find_timeline(
    frame: pd.DataFrame, time: Any, columns: Sequence[Any] | None, by: Any
) -> Timeline:
    if frame.empty or not frame.columns.is_unique:
        raise ValueError("the frame is empty" if frame.empty else "two columns have one name")
    sensors = [] if columns is None else [columns] if isinstance(columns, str) else list(columns)
    labels = [*frame.columns, *frame.index.names]
    for label in sensors + [each for each in (time, by) if each is not None and each is not False]:
        if label not in labels or (label in sensors and label not in frame):
            raise ValueError(f"there is no column {label!r} in {', '.join(map(str, frame))}")
    if time in sensors:
        raise ValueError(f"column {time!r} is the time, and cannot also be filled")
    table = _tabulate(frame)
    names = dict(zip(reversed(labels), table.names[len(labels) - 1 :: -1], strict=True))
    name = _find_time(frame, table, [names[s] for s in sensors]) if time is None else names[time]
    timeline = _timeline(frame, table, name, sensors)
    long = by is not False and find_long(table, None if by is None else names[by], name)
    if not long or set(long.keys) & {names[s] for s in sensors}:
        return timeline
    values = [names[s] for s in sensors] or [
        n for n in long.values if n in table.names[: frame.shape[1]]
    ]
    wide = widen(table, long._replace(values=values))
    if by is None:
        warn(f"The frame is in {wide.notes[-1].replace('--by none', 'by=False')}.")
    members = [table.names.index(member) for member in table.members(name)]
    readings = {n: wide.column(n).values for n in wide.select(values)}
    parts = _parts(frame)
    flat = pd.DataFrame({labels[i] or "time": parts[i][wide.rows] for i in members} | readings)
    if in_index := [labels[i] or "time" for i in members if i >= frame.shape[1]]:
        flat = flat.set_index(in_index)
    return find_timeline(flat, time, None, False)


def _parts(frame: pd.DataFrame) -> list[pd.Index | pd.Series]:
    columns = [
        pd.Index(
            column,
            dtype=object if column.dtype == np.float16 else column.dtype,
            tupleize_cols=False,
        )
        for _, column in frame.items()
    ]
    return columns + [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]


def _tabulate(frame: pd.DataFrame) -> Table:
    names = [*map(str, frame.columns), *(str(name or "index") for name in frame.index.names)]
    notes: list[str] = []
    columns = typed_columns(names, _parts(frame), Missing.of(()), None, notes)
    return assemble("the frame", names, columns, np.arange(len(frame)), notes)


def _find_time(frame: pd.DataFrame, table: Table, sensors: list[str]) -> str:
    parts, index = dict(zip(table.names, _parts(frame), strict=False)), table.names[frame.shape[1]]
    found = time_column(table, sensors)
    if as_dates(frame.index) is not None and not (found and index in table.members(found)):
        return index
    if found and table.kind(found) == "time":
        return found
    others = [name for name in parts if name not in sensors]
    durations = [name for name in others if parts[name].dtype.kind == "m"]
    if chosen := durations + [found] * bool(found) + list(filter(is_time_name, others)):
        return str(chosen[0])
    plain = frame.index.dtype.kind in "iu" and frame.index.name is None
    first = table.column(others[0])
    if (
        plain
        and len(others) > 2 - bool(sensors)
        and first.kind == "number"
        and counts_time(first.values)
    ):
        return others[0]
    return index


def _timeline(frame: pd.DataFrame, table: Table, name: str, sensors: list[Any]) -> Timeline:
    places = [table.names.index(member) for member in table.members(name)]
    own, column = _parts(frame)[places[0]], table.column(name)
    label = "the index" if places[0] >= frame.shape[1] else f"column {name!r}"
    if column.problem:
        cause = column.problem.partition(": ")[2] if column.kind == "time" else f"it has {own[0]!r}"
        raise ValueError(
            f"{label} must hold dates or numbers, but {cause.split(': give --')[0]}; convert it "
            "with pandas.to_datetime, or name another column as the time"
        )
    times = as_dates(own) if len(places) == 1 and column.written is None else None
    if times is None:
        counted = column.kind == "number" and own.dtype.kind in "iu"
        times = (
            pd.Index(column.values.astype(int))
            if counted and not own.hasnans
            else time_index(table, name)
        )
    if times.hasnans:
        raise ValueError(f"{label} has no time in row {times.isna().argmax()} (counting from 0)")
    timing = [*table.members(name), *echoes(table, name)]
    sensors = sensors or [
        label
        for i, (label, values) in enumerate(frame.items())
        if values.dtype.kind in "iuf"
        and values.count() > 1
        and table.names[i] not in timing
        and table.kind(table.names[i]) != "time"
    ]
    unnamed = places[0] >= frame.shape[1] and not any(frame.index.names)
    return Timeline(frame, sensors, times.rename(None if unnamed else name), table, name)


def _like(own: pd.Index, times: pd.Index | None, spelt: list[Any]) -> pd.Index:
    """Times as the same kind of thing as `own`, which may be only a part of each."""
    first = own[0]
    if isinstance(first, str):
        return pd.Index(
            list(map(str, spelt)),
            dtype=own.dtype if own.dtype.kind == "O" and own.dtype != "category" else None,
        )
    if isinstance(first, datetime.time):
        return pd.Index(list(map(datetime.time.fromisoformat, spelt)))
    if own.dtype.kind in "iuf":
        return pd.Index(pd.to_numeric(spelt))
    times = pd.to_datetime(spelt) if times is None else times
    if isinstance(own, pd.PeriodIndex):
        return times.to_period(own.freq)
    return pd.Index(times.date) if type(first) is datetime.date else times
