"""The time and the sensors of a record to fill, where the user has not named them."""

import numpy as np

from cgpjax.display import text
from cgpjax.tables.cells import Column
from cgpjax.tables.frames import ROW_NUMBER, with_row_numbers
from cgpjax.tables.table import Table
from cgpjax.timeline.column import showing_time, time_column
from cgpjax.timeline.selection import Names, Selection, known_names, select
from cgpjax.times.names import is_time_name

_MOST_LISTED = 12  # columns, in a note


def find_sensors(
    table: Table,
    inputs: Names,
    outputs: Names,
    by: str | None,
    sensors_only: bool,
    learnt: bool = False,
) -> Selection:
    """Choose what is not named, and say so in the notes.

    With `sensors_only`, constants and counts of the rows are not among the outputs that are found.
    Outputs that a model has already `learnt` may be empty.
    """
    is_named = bool(inputs and outputs)
    if not inputs:
        table, time = _find_time(table, known_names(table, outputs) or [])
        inputs = [time]
    own_inputs = known_names(table, inputs) or []
    chosen = select(
        table,
        inputs,
        outputs,
        by,
        time=own_inputs[0] if len(own_inputs) == 1 else None,
        separate_sensors=True,
        separate_runs=True,
    )
    if not chosen.outputs:
        chosen = chosen._replace(outputs=_fillable(chosen, sensors_only))
        chosen = chosen._replace(switches=_switches(chosen))
    if not learnt:
        chosen.check_outputs()
    return chosen if is_named else chosen._replace(notes=chosen.notes + _describe(chosen))


def require_stamps(chosen: Selection) -> None:
    """Refuse a row with no time, and a time column that was passed over since it is text."""
    table = chosen.table
    for name in table.names:
        if chosen.inputs == [ROW_NUMBER] and is_time_name(name) and table.kind(name) == "text":
            raise ValueError(
                f"{table.path}: column {name!r} must hold dates or numbers, but it has "
                f"{table.column(name).values[0]!r}; convert it, as pandas.to_datetime does, or "
                "name another column as the time"
            )
    for name in chosen.inputs:
        unstamped = np.flatnonzero(np.isnan(table.numbers([name])))
        if len(unstamped):
            raise ValueError(
                f"{table.path}: column {name!r} has no time in row {table.rows[unstamped[0]]}; "
                "--no-require-time, or require_time=False, leaves such rows as they are"
            )


def _find_time(table: Table, outputs: list[str]) -> tuple[Table, str]:
    """With no column for the time, it is a frame's index, or else the numbers of the rows."""
    if name := time_column(table, outputs, guess=True):
        return table, name
    for name in table.names:
        if table.column(name).in_index:
            return table, name
    numbered = with_row_numbers(table)
    return numbered, numbered.names[len(numbered.own_names) - 1]


def _fillable(chosen: Selection, sensors_only: bool) -> list[str]:
    table = chosen.table
    taken = [shown for name in chosen.inputs for shown in showing_time(table, name)]
    numeric = [
        name for name in table.names if name not in taken and _is_numeric(table.column(name))
    ]
    counts = chosen.frame(numeric).count()
    found = [name for name in numeric if counts[name] > 1]
    if not found:
        raise ValueError(
            f"{table.path}: no column has numbers to fill; no numeric column has two values. "
            "Look at a file with `cgpjax inspect`, or convert a frame's text with pandas.to_numeric"
        )
    readings = [name for name in found if not table.column(name).switch]
    if sensors_only:
        readings = [name for name in readings if not _is_constant_or_count(table.column(name))]
    return readings or found


def _switches(chosen: Selection) -> tuple[str, ...]:
    table = chosen.table
    names = [name for name in table.names if name not in (*chosen.inputs, *chosen.outputs)]
    found = [name for name in names if table.column(name).switch]
    return tuple(name for name in found if chosen.frame([name])[name].nunique() > 1)


def _is_numeric(column: Column) -> bool:
    """A frame's column must be so by its type: text such as "007" stays text."""
    if column.given is not None and column.given.dtype.kind not in "iuf" and not column.switch:
        return False
    return column.kind == "number" and not column.in_index


def _is_constant_or_count(column: Column) -> bool:
    changes = np.diff(column.values)
    return any((changes == step).all() for step in (0, 1, -1))


def _describe(chosen: Selection) -> list[str]:
    table = chosen.table
    time = text.listing([repr(name) for name in chosen.inputs])
    if chosen.inputs == [ROW_NUMBER]:
        time = "none, so the rows count as even steps"
    gaps = chosen.frame(chosen.outputs).isna().sum()
    filled = [f"{name!r} ({count} missing)" for name, count in gaps.items()]
    notes = [
        f"Time: {time} (--inputs, or `time`, changes that).",
        f"Filling: {text.listing(filled, _MOST_LISTED)} (--outputs, or `columns`, changes that).",
    ]
    used = {*chosen.inputs, *chosen.outputs, ROW_NUMBER}
    if kept := [repr(name) for name in table.own_names if name not in used]:
        notes.append(f"Kept as they are: {text.listing(kept, _MOST_LISTED)}.")
    return notes
