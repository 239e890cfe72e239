"""A filled table as data frames, in the form and with the types of the frame that it came from."""

import datetime

import numpy as np
import pandas as pd

from cgpjax.filling.table import Filled
from cgpjax.tables.frames import FrameTable
from cgpjax.tables.write import Cell
from cgpjax.timeline.column import showing_time, time_index


def to_frames(found: Filled, source: FrameTable) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the filled frame, and the standard deviations of the columns that were filled."""
    chosen, rows = found.chosen, found.rows
    table = chosen.table
    time_members = table.members(chosen.inputs[0])
    index_holds_time = any(table.column(name).in_index for name in time_members)
    if table is not source.table or len(rows.times) > len(table):
        filled = _rebuild(found, source, index_holds_time)
    else:
        filled = source.frame.copy()

    labels = [source.label_of(name) for name in chosen.outputs]
    for d, label in enumerate(labels):
        if np.isnan(found.readings[:, d]).any():
            own_type = source.frame.dtypes.get(label)
            keeps_type = own_type is not None and own_type.kind == "f"
            filled[label] = pd.array(
                found.values[:, d], own_type if keeps_type else np.dtype(float)
            )
    std = pd.DataFrame(found.std, filled.index, labels)

    if len(rows.times) > len(table) + rows.ahead:  # the restored rows go into their places
        filled, std = filled.iloc[rows.order], std.iloc[rows.order]
        if not index_holds_time:
            filled, std = filled.reset_index(drop=True), std.reset_index(drop=True)
    return filled, std


def _rebuild(found: Filled, source: FrameTable, keep_index: bool) -> pd.DataFrame:
    """Make a frame of the table's rows and the added ones. Without its index it is numbered."""
    table, times = found.chosen.table, found.rows.times
    added_cells = found.added_cells()
    timing = showing_time(table, found.chosen.inputs[0])
    columns: dict[str, pd.Series] = {}
    levels: dict[str, pd.Series] = {}
    for name in table.own_names:
        column = table.column(name)
        own = column.given
        if own is None:
            own = time_index(table, name) if column.kind == "time" else pd.Index(column.values)
        if name in added_cells and name not in timing:  # a constant
            own = own[:1].repeat(len(times))
        elif name in added_cells:
            added_times = times[len(table) :] if name == found.chosen.inputs[0] else None
            own = own.append(_like(own, added_cells[name], added_times))
        longer = pd.Series(own.array, dtype=own.dtype).reindex(range(len(times)))
        (levels if column.in_index else columns)[name] = longer

    frame = pd.DataFrame(columns)
    if table is not source.table:  # it has been reshaped
        frame.columns = [source.label_of(name) for name in columns]
    else:
        frame.columns = source.frame.columns
    if not keep_index:
        return frame
    return frame.set_index(list(levels.values())).rename_axis(list(map(source.label_of, levels)))


def _like(own: pd.Index, cells: list[Cell], times: pd.Index | None) -> pd.Index:
    """Turn written cells into the same kind of thing as `own`. `times` are what they stand for."""
    first = own.dropna()[0]
    if isinstance(first, str):
        keeps_type = own.dtype.kind == "O" and own.dtype != "category"
        return pd.Index(list(map(str, cells)), dtype=own.dtype if keeps_type else None)
    if isinstance(first, datetime.time):
        return pd.Index([datetime.time.fromisoformat(str(cell)) for cell in cells])
    if own.dtype.kind in "iuf":
        return pd.Index(pd.to_numeric(cells))
    if times is None:
        times = pd.to_datetime(cells)
    if isinstance(own, pd.PeriodIndex):
        return times.to_period(own.freq)
    return pd.Index(times.date) if type(first) is datetime.date else times
