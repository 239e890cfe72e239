"""Tables in long form, with a row for each reading and a column that names the sensor."""

import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgpjax.display.text import listing
from cgpjax.tables.cells import Column, Decision
from cgpjax.tables.source import check_shape
from cgpjax.tables.table import Table
from cgpjax.timeline.column import time_column
from cgpjax.timeline.segments import is_run_name
from cgpjax.times.sampling import usual_step

_KEY_NAME = re.compile(
    r"(.*[ _.])?(entity|sensor|tag|variable|param(eter)?|channel|station|stn|site|device|node|mote|"
    r"metric|series|signal|item|field|location|well|probe|meter|id|name)s?[ _]?(id|name|no|code)?",
    re.IGNORECASE,
)
_VALUE_NAME = re.compile(r"(_|var)?(values?|val|state|reading|result|wert|valeur|valor)", re.I)
_MOST_SENSORS = 1000
_SAME_MOMENT = 0.1  # of the usual step; a logger polls its sensors one after another


class Long(NamedTuple):
    keys: list[str]  # the columns that name the sensor
    values: list[str]
    time: str

    @property
    def named(self) -> str:
        return " and ".join(map(repr, self.keys))

    @property
    def of_runs(self) -> bool:
        return any(map(is_run_name, self.keys))


def find_long(table: Table, by: str | None = None, time: str | None = None) -> Long | None:
    """How the table is in long form, if it is, or as `by` says."""
    time = time or time_column(table)
    if by == "none" or (time is None and by is None):
        return None
    if time is None:
        raise ValueError(f"{table.path}: --by needs a column of times, and none was found")
    others = [n for n in table.names if n not in (time, *table.members(time))]
    others = [name for name in others if table.kind(name) != "time"]
    named = [name for name in others if _VALUE_NAME.fullmatch(name)]
    named = sorted(named, key=lambda name: -len(pd.unique(table.column(name).values)))[:1]
    for keys in (
        [table.select(by)] if by else _candidates(table, [n for n in others if n not in named])
    ):
        codes = labels(table, keys)
        values = named or [
            n for n in others if n not in keys and _is_reading(table.column(n), codes)
        ]
        if by and not values:
            raise ValueError(f"{table.path}: no column beside {by!r} has readings")
        if by or (values and _is_long(table, Long(keys, values, time), codes)):
            return Long(keys, values, time)
    return None


def labels(table: Table, keys: list[str]) -> np.ndarray:
    """A number for each row, counting the keys' combinations in the order they come."""
    frame = pd.DataFrame({i: table.column(key).values for i, key in enumerate(keys)})
    return frame.groupby(list(frame), sort=False, dropna=False).ngroup().to_numpy()


def widen(table: Table, long: Long) -> Table:
    """A row for each moment, and a column for each sensor."""
    codes, times = labels(table, long.keys), table.numbers([long.time])[:, 0]
    slots = _moments(times, codes)
    check_shape(slots.max() + 1, (codes.max() + 1) * len(long.values))
    grid = np.full((slots.max() + 1, codes.max() + 1), -1)
    grid[slots, codes] = np.arange(len(table))
    keys = [table.written(key) for key in long.keys]
    sensors, aliases = {}, {name: list[str]() for name in long.values}
    for rows in grid.T:
        label = " ".join(
            _label(key, cells[rows.max()]) for key, cells in zip(long.keys, keys, strict=True)
        )
        for value in long.values:
            name = label if len(long.values) == 1 else f"{label} {value}"
            while name in sensors or name in (long.time, *table.members(long.time)):
                name += "_"
            sensors[name] = _own(table, value, name, rows)
            aliases[value].append(name)
    first = np.take_along_axis(grid, np.where(grid < 0, np.inf, times[grid]).argmin(1)[:, None], 1)
    wide = table.with_columns(long.time, first[:, 0], sensors, aliases)
    used = (*long.keys, *long.values, long.time, *table.members(long.time))
    note = f"long form: each of the {grid.shape[1]} in {long.named} gets its own column"
    if len(wide) < len(np.unique(times)):
        note += ", and readings moments apart share a row"
    if dropped := [repr(name) for name in table.names if name not in used]:
        note += f"; left out: {listing(dropped)}"
    wide.notes.append(Decision(f"{note} (--by none keeps the rows)"))
    return wide


def _candidates(table: Table, names: list[str]) -> Iterator[list[str]]:
    """Those with telling names first, then other text, then pairs such as site and quantity."""
    telling = [name for name in names if _KEY_NAME.fullmatch(name) or is_run_name(name)]
    found = []
    for name in dict.fromkeys(telling + [n for n in names if table.kind(n) == "text"]):
        column = table.column(name)
        whole = column.kind == "text" or not (column.values % 1).any()
        if whole and 1 < len(pd.unique(column.values)) <= min(_MOST_SENSORS, len(table) / 2):
            found.append(name)
    yield from ([name] for name in found)
    yield from map(list, combinations(found[:6], 2))


def _is_reading(column: Column, codes: np.ndarray) -> bool:
    """Unlike a row number, or a sensor's position."""
    if column.kind != "number" or (np.diff(column.values) == 1).all():
        return False
    return bool((pd.Series(column.values).groupby(codes).nunique() > 1).any())


def _is_long(table: Table, long: Long, codes: np.ndarray) -> bool:
    times = table.column(long.time).values
    frame = pd.DataFrame({"time": times, "code": codes}).dropna().sort_values("time", kind="stable")
    if len(frame) < 4 or frame.duplicated().mean() > 0.1:
        return False
    if frame.time.duplicated().mean() > 0.1 + frame.duplicated().mean():
        return True  # the sensors share their times
    spans = frame.groupby("code").time.agg(["min", "max"]).sort_values("min")
    overlap = (spans["min"].to_numpy()[1:] < spans["max"].cummax().to_numpy()[:-1]).any()
    if all(map(_KEY_NAME.fullmatch, long.keys)):
        return bool(overlap or _VALUE_NAME.fullmatch(long.values[0]))
    if (column := table.column(long.values[0])).kind != "number":
        return False
    # A label such as the weekday or a quality flag leaves neighbours in time alike.
    readings = pd.Series(column.values[frame.index], frame.index)
    pooled, own = readings.diff().abs(), readings.groupby(frame.code).diff().abs()
    return bool(overlap and own.count() and own.median() < pooled.median() / 2)


def _moments(times: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The row of the wide table for each reading. Two of one sensor never share one."""
    order = np.argsort(times, kind="stable")
    steps = pd.Series(times).groupby(codes).agg(lambda own: usual_step(own.to_numpy()))
    near = _SAME_MOMENT * np.nan_to_num(steps.min())
    moment = np.cumsum(~(np.diff(times[order], prepend=-np.inf) <= near))
    frame = pd.DataFrame({"moment": moment, "code": codes[order], "time": times[order]}, order)
    spread = frame.groupby("moment").time.agg(["min", "max"])
    if (spread["max"] - spread["min"]).max() > 5 * near:  # so many that they fill the whole step
        frame["moment"] = np.cumsum(~(np.diff(times[order], prepend=-np.inf) <= 0))
    frame["again"] = frame.groupby(["moment", "code"]).cumcount()
    return frame.groupby(["moment", "again"]).ngroup().sort_index().to_numpy()


def _label(key: str, cell: object) -> str:
    text = str(cell).removesuffix(".0")
    return text if text and not text.lstrip("-").isdecimal() else f"{key} {text}".strip()


def _own(table: Table, value: str, name: str, rows: np.ndarray) -> Column:
    """One sensor's readings. Where the column mixes numbers and words, each is read anew."""
    column = table.column(value)
    if column.problem and column.reread:
        return column.reread(name, rows)
    return column.take(rows)
