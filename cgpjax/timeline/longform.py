"""Tables in long form, with a row for each reading and a column that names the sensor."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from cgpjax.display.text import listing
from cgpjax.tables.cells import Column, Decision
from cgpjax.tables.frames import ROW_NUMBER
from cgpjax.tables.source import check_shape
from cgpjax.tables.table import Table
from cgpjax.timeline.column import time_column
from cgpjax.times.names import is_run_name
from cgpjax.times.steps import Times, usual_step

_KEY_NAME = re.compile(
    r"(.*[ _.])?(entity|sensor|tag|variable|param(eter)?|channel|station|stn|site|device|node|mote|"
    r"metric|series|signal|item|field|location|well|probe|meter|id|name)s?[ _]?(id|name|no|code)?",
    re.IGNORECASE,
)
_VALUE_NAME = re.compile(r"(_|var)?(values?|val|state|reading|result|wert|valeur|valor)", re.I)
_MOST_SENSORS = 1000
_MOST_PAIRED = 6  # columns, of which pairs are tried as the key
_MOST_REPEATED = 0.1  # share of the rows in which one sensor repeats a time
_SAME_MOMENT = 0.1  # of the usual step; a logger polls its sensors one after another
Sensors = Int[np.ndarray, "T"]  # the number of each row's sensor


class LongForm(NamedTuple):
    keys: list[str]  # the columns that name the sensor
    values: list[str]
    time: str

    @property
    def named(self) -> str:
        return " and ".join(map(repr, self.keys))

    @property
    def of_runs(self) -> bool:
        return any(map(is_run_name, self.keys))


def find_long(table: Table, by: str | None = None, time: str | None = None) -> LongForm | None:
    """Find how the table is in long form, if it is. `by` names the key, or is "none"."""
    time = time or time_column(table)
    if by == "none" or (time is None and by is None):
        return None
    if time is None:
        raise ValueError(f"{table.path}: --by needs a column of times, and none was found")
    of_time = (time, *table.members(time), ROW_NUMBER)
    others = [name for name in table.names if name not in of_time and table.kind(name) != "time"]
    named_value = _named_value(table, others)

    def with_keys(keys: list[str]) -> LongForm:
        sensors = labels(table, keys)
        free = [name for name in others if name not in keys]
        values = named_value or [name for name in free if _is_reading(table.column(name), sensors)]
        return LongForm(keys, values, time)

    if by:
        long = with_keys(table.select(by))
        if not long.values:
            raise ValueError(f"{table.path}: no column beside {by!r} has readings")
        return long
    for keys in _possible_keys(table, [name for name in others if name not in named_value]):
        long = with_keys(keys)
        if long.values and _is_long(table, long):
            return long
    return None


def labels(table: Table, keys: list[str]) -> Sensors:
    """Number the combinations of the keys, in the order in which they first come."""
    frame = pd.DataFrame({place: table.column(key).values for place, key in enumerate(keys)})
    return frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()


def widen(table: Table, long: LongForm) -> Table:
    """Return the table with a row for each moment, and a column for each sensor."""
    sensors = labels(table, long.keys)
    times = table.numbers([long.time])[:, 0]
    moments = _moments(times, sensors)
    shape = moments.max() + 1, sensors.max() + 1
    check_shape(shape[0], shape[1] * len(long.values))
    source_rows = np.full(shape, -1)  # where a sensor has no reading
    source_rows[moments, sensors] = np.arange(len(table))

    columns, aliases = _sensor_columns(table, long, source_rows)
    earliest = np.where(source_rows < 0, np.inf, times[source_rows]).argmin(axis=1)
    time_rows = source_rows[np.arange(len(source_rows)), earliest]
    wide = table.with_columns(long.time, time_rows, columns, aliases)

    note = f"long form: each of the {shape[1]} in {long.named} gets its own column"
    if len(wide) < len(np.unique(times)):
        note += ", and readings moments apart share a row"
    used = (*long.keys, *long.values, long.time, *table.members(long.time), ROW_NUMBER)
    if dropped := [repr(name) for name in table.names if name not in used]:
        note += f"; left out: {listing(dropped)}"
    wide.notes.append(Decision(f"{note} (--by none, or by=False in `fill`, keeps the rows)"))
    return wide


def _sensor_columns(
    table: Table, long: LongForm, source_rows: Int[np.ndarray, "moments sensors"]
) -> tuple[dict[str, Column], dict[str, list[str]]]:
    """Return the new columns by name, and the new names that stand for each column of readings."""
    keys = {key: table.written(key) for key in long.keys}
    of_time = (long.time, *table.members(long.time))
    columns: dict[str, Column] = {}
    aliases: dict[str, list[str]] = {value: [] for value in long.values}
    for rows in source_rows.T:
        sensor = " ".join(_label(key, cells[rows.max()]) for key, cells in keys.items())
        for value in long.values:
            name = sensor if len(long.values) == 1 else f"{sensor} {value}"
            while name in columns or name in of_time:
                name += "_"
            columns[name] = _readings(table.column(value), name, rows)
            aliases[value].append(name)
    return columns, aliases


def _named_value(table: Table, names: list[str]) -> list[str]:
    """Of the columns with a name such as "value", list the one with most distinct values."""
    named = list(filter(_VALUE_NAME.fullmatch, names))
    if not named:
        return []
    return [max(named, key=lambda name: len(pd.unique(table.column(name).values)))]


def _possible_keys(table: Table, names: list[str]) -> Iterator[list[str]]:
    """Try telling names first, then other text, and then pairs such as site and quantity."""
    telling = [name for name in names if _KEY_NAME.fullmatch(name) or is_run_name(name)]
    texts = [name for name in names if table.kind(name) == "text" or table.column(name).unit]
    found = []
    for name in dict.fromkeys(telling + texts):
        column = table.column(name)
        is_label = column.kind == "text" or column.unit or not (column.values % 1).any()
        if is_label and 1 < len(pd.unique(column.values)) <= min(_MOST_SENSORS, len(table) / 2):
            found.append(name)
    yield from ([name] for name in found)
    yield from map(list, combinations(found[:_MOST_PAIRED], 2))


def _is_reading(column: Column, sensors: Sensors) -> bool:
    """Whether a column varies for some sensor, unlike its position, and does not count the rows."""
    if column.kind != "number" or column.in_index or (np.diff(column.values) == 1).all():
        return False
    return bool((pd.Series(column.values).groupby(sensors).nunique() > 1).any())


def _is_long(table: Table, long: LongForm) -> bool:
    """Whether the keys name sensors that ran side by side, and are not just labels of the rows."""
    rows = pd.DataFrame(
        {"time": table.column(long.time).values, "sensor": labels(table, long.keys)}
    )
    rows = rows.dropna().sort_values("time", kind="stable")
    repeated = rows.duplicated().mean()
    if len(rows) < 4 or repeated > _MOST_REPEATED:
        return False
    if rows.time.duplicated().mean() > repeated + _MOST_REPEATED:
        return True  # the sensors share their times

    spans = rows.groupby("sensor").time.agg(["min", "max"]).sort_values("min")
    overlap = (spans["min"] < spans["max"].cummax().shift()).any()
    if all(map(_KEY_NAME.fullmatch, long.keys)):
        return bool(overlap or _VALUE_NAME.fullmatch(long.values[0]))
    column = table.column(long.values[0])
    if column.kind != "number":
        return False
    # A label such as the weekday or a quality flag leaves neighbours in time alike.
    readings = pd.Series(column.values[rows.index], rows.index)
    pooled_changes = readings.diff().abs()
    own_changes = readings.groupby(rows.sensor).diff().abs()
    if not overlap or not own_changes.count():
        return False
    return bool(own_changes.median() < pooled_changes.median() / 2)


def _moments(times: Times, sensors: Sensors) -> Int[np.ndarray, "T"]:
    """Return the row of the wide table for each reading. Two of one sensor never share one."""
    steps = pd.Series(times).groupby(sensors).agg(lambda own: usual_step(own.to_numpy()))
    near = _SAME_MOMENT * np.nan_to_num(steps.min())
    order = np.argsort(times, kind="stable")
    readings = pd.DataFrame({"sensor": sensors[order], "time": times[order]}, index=order)
    since_last = np.diff(times[order], prepend=-np.inf)  # NaN, and so a new moment, with no time

    readings["moment"] = np.cumsum(~(since_last <= near))
    by_moment = readings.groupby("moment").time
    if (by_moment.max() - by_moment.min()).max() > 5 * near:  # so many that they fill the step
        readings["moment"] = np.cumsum(~(since_last <= 0))
    readings["repeat"] = readings.groupby(["moment", "sensor"]).cumcount()
    return readings.groupby(["moment", "repeat"]).ngroup().sort_index().to_numpy()


def _label(key: str, cell: object) -> str:
    """Name a sensor by its cell. A bare number is given the key's name too, as in "STN 260"."""
    word = str(cell).removesuffix(".0")
    return word if word and not word.lstrip("-").isdecimal() else f"{key} {word}".strip()


def _readings(column: Column, name: str, rows: Int[np.ndarray, "moments"]) -> Column:
    """Take one sensor's rows. Where the column mixes numbers and words, they are read anew."""
    if column.problem and column.reread:
        return column.reread(name, rows)
    return replace(column.take(rows), given=None)
