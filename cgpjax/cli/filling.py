"""The command `fill`: choose the columns, fill them, and write the table back."""

import sys
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.cli import reading
from cgpjax.cli.arguments import FITTING
from cgpjax.display import text
from cgpjax.files import Table, format_csv
from cgpjax.tables.cells import Column
from cgpjax.timeline.column import echoes, spell_times, time_column, time_index
from cgpjax.times.dates import seconds
from cgpjax.times.names import counts_time

_ROW = "row number"


class _Result(NamedTuple):
    """The table's rows, and then any that were added."""

    values: np.ndarray
    std: np.ndarray
    stamps: dict[str, list[Any]]  # of the added rows
    order: np.ndarray  # in which all are written


def fill(arguments: Namespace) -> None:
    reading.check_targets(arguments)
    named = [arguments.inputs, arguments.outputs]
    table = reading.shaped(reading.read(arguments), arguments, named, in_time=True)
    X, Y = _choose(table, arguments)
    usable = reading.complete(table, X, "cannot be filled")
    if X.shape[1] == 1:
        values, std, stamps, order = _along_time(table, X.iloc[:, 0], Y, arguments)
    else:
        values, std, stamps, order = _by_regression(X, Y, usable, arguments)
    kept = [*X, *Y] if all(named) else table.names[: len(table.names) - bool(table.joined)]
    columns: dict[str, Any] = {}
    for name in kept:
        if name in Y:
            d, spread = Y.columns.get_loc(name), f"{name}_std"
            while spread in kept or spread in columns:
                spread += "_of_fill"
            columns[name], columns[spread] = values[order, d], std[order, d]
        else:
            cells = table.written(name)
            constant = cells[0] if table.kind(name) == "number" and len(set(cells)) == 1 else None
            cells += stamps.get(name) or [constant] * (len(order) - len(table))
            columns[name] = [cells[row] for row in order]
    sys.stdout.write(format_csv(columns))


def _choose(table: Table, arguments: Namespace) -> tuple[Any, Any]:
    """The inputs and the outputs. Whichever the user did not name is found, with a note."""
    named = table.select(arguments.outputs or [])
    inputs = arguments.inputs or _time(table, named)
    rows = pd.DataFrame({_ROW: np.arange(len(table)) + 1.0})
    X = reading.frame(table, inputs) if inputs else rows
    if arguments.ahead and X.shape[1] > 1:
        raise ValueError(f"--ahead needs one input, the time, and there are {X.shape[1]}")
    if arguments.inputs and named:
        return X, reading.outputs_beside(table, X, named)
    timing = [member for name in table.select(inputs) for member in table.members(name)]
    timing += echoes(table, X.columns[0]) if inputs else []
    numeric = [name for name in table.names if table.kind(name) == "number" and name not in timing]
    counts = reading.frame(table, [] if named else numeric).count()
    found = [name for name in counts.index if counts[name] > 1]
    found = [name for name in found if _is_sensor(table.column(name))] or found
    if not (named or found):
        raise ValueError(f"{table.path}: no column has numbers to fill; see `cgpjax inspect`")
    Y = reading.outputs_beside(table, X, named or found)
    _say_what_was_chosen(table, X, Y)
    return X, Y


def _is_sensor(column: Column) -> bool:
    """Unlike a switch, a station's number or a count of the rows."""
    return not column.switch and not any((np.diff(column.values) == k).all() for k in (0, 1, -1))


def _time(table: Table, outputs: list[str]) -> list[str]:
    name, first = time_column(table, outputs), table.names[0]
    if name is None and table.kind(first) == "number" and len(table.names) > 1:
        name = first if counts_time(table.numbers([first])[:, 0]) else None
    return [] if name is None or name in outputs else [name]


def _say_what_was_chosen(table: Table, X: Any, Y: Any) -> None:
    time = text.listing([repr(name) for name in X if name in table.names])
    gaps = [f"{name!r} ({count} missing)" for name, count in Y.isna().sum().items()]
    reading.note(
        f"Time: {time or 'none, so the rows count as even steps'} (--inputs changes that)."
    )
    reading.note(f"Filling: {text.listing(gaps, 12)} (--outputs changes that).")
    if others := [repr(name) for name in table.names if name not in X and name not in Y]:
        reading.note(f"Kept as they are: {text.listing(others, 12)}.")


def _along_time(table: Table, time: Any, Y: Any, arguments: Namespace) -> _Result:
    from cgpjax.filling.fill import fill_columns

    timed, restore = time.name in table.names, arguments.restore
    if restore is None and arguments.inputs and arguments.outputs:
        restore = False
    times, options = (
        time_index(table, time.name) if timed else pd.Index(time),
        reading.given(arguments, FITTING),
    )
    filled = fill_columns(times, Y, ahead=arguments.ahead, restore=restore, **options)
    reading.note("\n\n".join([filled.model.summary(), *filled.notes]))
    if arguments.plot:
        from cgpjax.filling.figure import plot

        plot(filled, arguments.plot)
    stamps = spell_times(table, time.name, seconds(filled.times[len(Y) :])) if timed else {}
    return _Result(filled.values, filled.std, stamps, filled.order)


def _by_regression(X: Any, Y: Any, usable: np.ndarray, arguments: Namespace) -> _Result:
    model = cgpjax.fit(X[usable], Y[usable], **reading.given(arguments, FITTING))
    reading.note(model.summary())
    if arguments.plot:
        from cgpjax.fitting.assess import plot

        plot(model, X[usable], Y[usable], arguments.plot)
    mean, variance = reading.predict_rows(model, X, usable)
    values, std = np.where(Y.isna(), mean, Y), np.where(Y.isna(), np.sqrt(variance), 0)
    return _Result(values, std, {}, np.arange(len(Y)))
