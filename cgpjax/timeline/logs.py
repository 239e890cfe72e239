"""What a table says of a plant's log: its time, and which rows belong to one run."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpjax.tables.frames import ROW_NUMBER
from cgpjax.tables.table import Table
from cgpjax.timeline.column import elapsed, showing_time, time_column
from cgpjax.timeline.longform import find_long, labels
from cgpjax.times.names import is_run_name, is_time_name
from cgpjax.times.steps import Times, restarts, usual_step

Labels = Int[np.ndarray, "T"]  # of each row's run
_LEAST_RUN = 3  # rows on average, for a column with a name such as "run" to tell runs apart


class Log(NamedTuple):
    """Inputs and outputs in the order given, with NaN for a gap."""

    u: Float[np.ndarray, "T p"]
    y: Float[np.ndarray, "T m"]
    rows: Int[np.ndarray, "T"]  # the numbers by which the user knows them
    times: Times | None = None
    dated: bool = False
    zoned: bool = False
    labels: Labels | None = None
    names: tuple[str, ...] = ()  # of the inputs
    in_seconds: bool = False  # whether the times are dates or durations, and not plain numbers
    counts_rows: bool = False  # whether they only number the rows


def with_timing(
    log: Log,
    table: Table,
    inputs: Collection[str] = (),
    outputs: Collection[str] = (),
    run: str | None = None,
) -> tuple[Log, list[str]]:
    """Add the time and the runs that the table shows, and note a time that cannot be read.

    `run` names the column that tells runs apart, and "none" takes the rows as they come.
    """
    if run == "none":
        return log, []
    signals = [*inputs, *outputs]
    # An input may be the time if its name says so, but not merely because it rises.
    time = time_column(table, outputs) or time_column(table, signals, guess=True)
    runs = labels(table, table.select(run)) if run else _find_runs(table, time, signals)
    log = log._replace(labels=runs)
    if time is None:
        return log, []
    column = table.column(time)
    if column.problem:
        return log, [f"The time stamps were not checked: {column.problem}."]
    dated = column.kind == "time" and not column.clock
    times = elapsed(table, time)
    in_seconds = column.kind == "time" or column.typed_times is not None
    counts_rows = not in_seconds and not is_time_name(time) and usual_step(times) == 1
    log = log._replace(in_seconds=in_seconds, counts_rows=counts_rows)
    return log._replace(times=times, dated=dated, zoned=column.zoned), []


def _find_runs(table: Table, time: str | None, signals: list[str]) -> Labels | None:
    """Go by a frame's index, by a column with a name such as "run", or by a long table's keys."""
    index = [name for name in table.names if table.column(name).in_index]
    if time:
        of_rows = showing_time(table, time)
    else:
        of_rows = [name for name in index[-1:] if not is_run_name(name)]
    if outer := [name for name in index if name not in (*of_rows, ROW_NUMBER)]:
        return labels(table, outer)  # as pandas.concat(runs, keys=...) gives
    if index and time is None:
        return _between_restarts(table, index[-1])
    for name in table.names:
        if is_run_name(name.rpartition(".")[2]) and name not in signals:
            found = labels(table, [name])
            if 1 < found.max() + 1 <= len(table) / _LEAST_RUN:
                return found
    long = find_long(table)
    return labels(table, long.keys) if long and not set(long.keys) & set(signals) else None


def _between_restarts(table: Table, name: str) -> Labels | None:
    """Mere row numbers say nothing of order, but pandas.concat(runs) makes them start again."""
    column = table.column(name)
    if column.kind != "number" or not len(starts := restarts(column.values)):
        return None
    return np.searchsorted(starts, np.arange(len(table)), "right")
