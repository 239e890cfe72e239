"""What the commands share: reading a file, choosing its columns, and notes to the user."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cgpjax.cli.arguments import READING
from cgpjax.files import Table, read_table
from cgpjax.storage.atomic import is_stream
from cgpjax.tables.cells import Decision
from cgpjax.timeline.longform import find_long, widen

_PLOTS = (".png", ".pdf", ".svg")


def note(message: str) -> None:
    print(message, file=sys.stderr)


def given(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read(arguments: Namespace) -> Table:
    """With its rows as they are; `shaped` does the rest."""
    return read_table(arguments.file, by="none", **given(arguments, READING))


def shaped(table: Table, arguments: Namespace, named: list[Any], in_time: bool) -> Table:
    """With a column for each sensor, if it is in long form and the named columns call for that.

    They do if one is a sensor's name, or `in_time` if sensors would be pooled along the time alone.
    `named` is the inputs and any outputs, each as `select` takes them.
    """
    if long := find_long(table, arguments.by):
        try:
            inputs, *outputs = [table.select(each or []) for each in named]
        except ValueError:
            table = widen(table, long)
        else:
            chosen = [name for each in outputs for name in each]
            pooled = in_time and inputs in ([], [long.time]) and not set(chosen) & set(long.keys)
            replicates = long.of_runs and arguments.command == "fit"
            if arguments.by or (pooled and not replicates):
                table = widen(table, long._replace(values=chosen or long.values))
                # Positions have moved.
                arguments.inputs, arguments.outputs = inputs or None, chosen or None
    for each in table.notes:
        if isinstance(each, Decision):
            note(f"Note: {each}.")
    return table


def frame(table: Table, columns: str | Sequence[str]) -> Any:
    names = table.select(columns)
    if len(set(names)) < len(names):
        raise ValueError(f"a column is chosen twice: {', '.join(names)}")
    return pd.DataFrame(table.numbers(names), columns=names)


def check_targets(arguments: Namespace) -> None:
    """What would fail after a long fit fails here."""
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PLOTS:
        raise ValueError(f"--plot must end in {', '.join(_PLOTS)}, got {arguments.plot}")
    taken = [Path(arguments.file).resolve()]
    for name in filter(None, (vars(arguments).get("model"), arguments.plot)):
        if is_stream(name) and os.access(name, os.W_OK):
            continue
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"cannot write {name}: this command already uses that file")
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"cannot write {name}: it must be a file in a writable folder")
        taken.append(path)


def training(arguments: Namespace, in_time: bool) -> tuple[Table, Any, Any]:
    """The table, its inputs and its outputs."""
    check_targets(arguments)
    table = shaped(read(arguments), arguments, [arguments.inputs, arguments.outputs], in_time)
    inputs = frame(table, arguments.inputs)
    return table, inputs, outputs_beside(table, inputs, arguments.outputs)


def outputs_beside(table: Table, inputs: Any, columns: str | Sequence[str]) -> Any:
    """Checks them, and readies the cache for the fit that follows."""
    outputs = frame(table, columns)
    for name in outputs:
        if name in inputs:
            raise ValueError(f"column {name!r} is both an input and an output")
        if outputs[name].isna().all():
            raise ValueError(f"{table.path}: column {name!r} has no values")
    return outputs


def first_gap(table: Table, inputs: Any) -> str:
    row, column = np.argwhere(inputs.isna().to_numpy())[0]
    return f"row {table.rows[row]}, column {inputs.columns[column]!r}"


def complete(table: Table, inputs: Any, fate: str) -> np.ndarray:
    """Which rows have every input."""
    usable = inputs.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise ValueError(
            f"{table.path}: every row lacks an input, as at {first_gap(table, inputs)}"
        )
    if not usable.all():
        note(f"{sum(~usable)} rows lack an input and {fate}; see {first_gap(table, inputs)}.")
    return usable


def predict_rows(model: Any, X: Any, usable: np.ndarray) -> np.ndarray:
    moments = np.full((2, len(X), len(model.output_names)), np.nan)
    moments[:, usable] = model.predict(X.to_numpy()[usable])
    return moments
