"""The command `fill`: choose the columns, fill them, and write the table back."""

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.arrays.times import rises
from cgpjax.cli import reading
from cgpjax.cli.arguments import FITTING
from cgpjax.display import text
from cgpjax.files import Table, format_csv
from cgpjax.files.sampling import time_column
from cgpjax.files.times import format_times

_ROW = "row number"


def fill(arguments: Namespace) -> None:
    reading.check_targets(arguments)
    table = reading.read(arguments)
    X, Y = _choose(table, arguments)
    usable = reading.complete(table, X, "cannot be filled")
    if X.shape[1] == 1:
        values, std, later = _along_time(table, X.iloc[:, 0], Y, arguments)
    else:
        values, std, later = _by_regression(X, Y, usable, arguments)
    own = table.names[: len(table.names) - (table.joined and not len(later))]
    kept = [*X, *Y] if arguments.inputs and arguments.outputs else own
    columns: dict[str, Any] = {}
    for name in kept:
        if name in Y:
            d, spread = Y.columns.get_loc(name), f"{name}_std"
            while spread in kept or spread in columns:
                spread += "_of_fill"
            columns[name], columns[spread] = values[:, d], std[:, d]
        elif name not in X:
            columns[name] = table.cells(name) + [None] * len(later)
        else:
            columns[name] = _stamps(table, name, np.append(X[name], later))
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
    # This also refuses a cell that could not be read, which would be lost on the way out.
    counts = reading.frame(table, [n for n in table.names if table.kind(n) != "text"]).count()
    found = [n for n in counts.index if table.kind(n) == "number" and counts[n] > 1 and n not in X]
    if not (named or found):
        raise ValueError(f"{table.path}: no column has numbers to fill; see `cgpjax inspect`")
    Y = reading.outputs_beside(table, X, named or found)
    _say_what_was_chosen(table, X, Y)
    return X, Y


def _time(table: Table, outputs: list[str]) -> list[str]:
    name, first = time_column(table), table.names[0]
    if name is None and table.kind(first) == "number" and len(table.names) > 1:
        name = first if rises(reading.frame(table, [first])[first]) else None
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


def _along_time(table: Table, time: Any, Y: Any, arguments: Namespace) -> tuple[Any, Any, Any]:
    """The filled values, their standard deviations, and the times of any forecast."""
    from cgpjax.regression.fill import fill_columns

    times = reading.dated(table, time) if time.name in table.names else pd.Index(time)
    filled = fill_columns(times, Y, ahead=arguments.ahead, **reading.given(arguments, FITTING))
    reading.note(filled.model.summary())
    later = filled.times[len(Y) :]
    if arguments.plot:
        from cgpjax.regression.series.plot import plot

        plot(filled, arguments.plot, len(later))
    seconds = later.as_unit("us").asi8 / 1e6 if later.dtype.kind in "Mm" else later
    return filled.values, filled.std, seconds


def _by_regression(
    X: Any, Y: Any, usable: np.ndarray, arguments: Namespace
) -> tuple[Any, Any, Any]:
    model = cgpjax.fit(X[usable], Y[usable], **reading.given(arguments, FITTING))
    reading.note(model.summary())
    if arguments.plot:
        from cgpjax.regression.assess import plot

        plot(model, X[usable], Y[usable], arguments.plot)
    mean, variance = reading.predict_rows(model, X, usable)
    return np.where(Y.isna(), mean, Y), np.where(Y.isna(), np.sqrt(variance), 0), np.zeros(0)


def _stamps(table: Table, name: str, values: np.ndarray) -> Any:
    is_time = table.kind(name) == "time"
    return format_times(values, table.is_clock(name)) if is_time else values
