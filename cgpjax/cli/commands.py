"""Each command: a file in, a call of the library, and text out."""

import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.cli.arguments import FITTING, IDENTIFYING, READING
from cgpjax.files import Table, format_csv, read_table, time_warnings
from cgpjax.runtime.devices import use_compilation_cache

_PLOTS = (".png", ".pdf", ".svg")


def inspect(arguments: Namespace) -> None:
    table = _read(arguments)
    sys.stdout.write(table.to_csv() if arguments.csv else table.describe() + "\n")


def example(arguments: Namespace) -> None:
    from cgpjax.examples import frames

    sys.stdout.write(format_csv(dict(getattr(frames, arguments.name)())))


def fit(arguments: Namespace) -> None:
    table, X, Y = _training(arguments)
    usable = _complete(table, X, "are left out")
    X, Y, options = X[usable], Y[usable], _given(arguments, FITTING)
    from cgpjax.regression.assess import held_back_scores, plot

    print(_trial(arguments, lambda: held_back_scores(X, Y, arguments.holdout, **options)), end="")
    model = cgpjax.fit(X, Y, **options)
    _save(model, arguments)
    if arguments.plot:
        plot(model, X, Y, arguments.plot)


def fill(arguments: Namespace) -> None:
    table, X, Y = _training(arguments)
    usable = _complete(table, X, "cannot be filled")
    model = cgpjax.fit(X[usable], Y[usable], **_given(arguments, FITTING))
    _note(model.summary())
    if arguments.plot:
        from cgpjax.regression.assess import plot

        plot(model, X[usable], Y[usable], arguments.plot)
    mean, variance = _predict(model, X, usable)
    columns = {name: table.cells(name) for name in X}
    for d, name in enumerate(Y):
        columns[name] = np.where(Y[name].isna(), mean[:, d], Y[name])
        spread = f"{name}_std" + "_of_fill" * (f"{name}_std" in [*X, *Y])
        columns[spread] = np.where(Y[name].isna(), np.sqrt(variance[:, d]), 0)
    sys.stdout.write(format_csv(columns))


def predict(arguments: Namespace) -> None:
    table, model = _read(arguments), _load(arguments, "predict")
    X = _frame(table, arguments.inputs or model.input_names)
    _print_moments(model, *_predict(model, X, _complete(table, X, "are left empty")))


def identify(arguments: Namespace) -> None:
    table, u, y = _training(arguments)
    _check_record(table, u)
    options, reports = _given(arguments, IDENTIFYING), []
    from cgpjax.dynamics.assess import held_back_report

    def scores() -> str:
        report, lines = held_back_report(u, y, arguments.holdout, **options)
        reports.append(report)
        return lines

    print(_trial(arguments, scores), end="")
    model = cgpjax.identify(u, y, **options)
    _save(model, arguments)
    if arguments.plot:
        _note(f"The plot shows the {'held-back' if reports else 'training'} rows.")
        (reports[0] if reports else model.report(u, y)).plot(arguments.plot)


def simulate(arguments: Namespace) -> None:
    table, model = _read(arguments), _load(arguments, "simulate")
    u = _frame(table, arguments.inputs or model.input_names)
    _check_record(table, u)
    start = model.lags.depth if arguments.start is None else arguments.start
    if not model.lags.depth <= start <= len(u):
        raise ValueError(
            f"cannot start from {start} rows: the model needs {model.lags.depth} or more, "
            f"and the file has {len(u)}"
        )
    y = _frame(table, arguments.outputs or model.output_names)
    _print_moments(model, *model.simulate(u.to_numpy(), y.to_numpy()[:start]))


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _given(arguments: Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _read(arguments: Namespace) -> Table:
    return read_table(arguments.file, **_given(arguments, READING))


def _frame(table: Table, columns: str | Sequence[str]) -> Any:
    names = table.select(columns)
    if len(set(names)) < len(names):
        raise ValueError(f"a column is chosen twice: {', '.join(names)}")
    return pd.DataFrame(table.numbers(names), columns=names)


def _training(arguments: Namespace) -> tuple[Table, Any, Any]:
    """The table, its inputs and its outputs. What would fail after a long fit fails here."""
    if arguments.plot and Path(arguments.plot).suffix.lower() not in _PLOTS:
        raise ValueError(f"--plot must end in {', '.join(_PLOTS)}, got {arguments.plot}")
    taken = [Path(arguments.file).resolve()]
    for name in filter(None, (vars(arguments).get("model"), arguments.plot)):
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"cannot write {name}: this command already uses that file")
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"cannot write {name}: it must be a file in a writable folder")
        taken.append(path)
    table = _read(arguments)
    inputs, outputs = _frame(table, arguments.inputs), _frame(table, arguments.outputs)
    for name in outputs:
        if name in inputs:
            raise ValueError(f"column {name!r} is both an input and an output")
        if outputs[name].isna().all():
            raise ValueError(f"{table.path}: column {name!r} has no values")
    use_compilation_cache()
    return table, inputs, outputs


def _first_gap(table: Table, inputs: Any) -> str:
    row, column = np.argwhere(inputs.isna().to_numpy())[0]
    return f"row {table.rows[row]}, column {inputs.columns[column]!r}"


def _complete(table: Table, inputs: Any, fate: str) -> np.ndarray:
    """Which rows have every input."""
    usable = inputs.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise ValueError(
            f"{table.path}: every row lacks an input, as at {_first_gap(table, inputs)}"
        )
    if not usable.all():
        _note(f"{sum(~usable)} rows lack an input and {fate}; see {_first_gap(table, inputs)}.")
    return usable


def _check_record(table: Table, inputs: Any) -> None:
    if inputs.isna().any(axis=None):
        where = _first_gap(table, inputs)
        raise ValueError(f"{table.path}: {where} is empty, and a plant's inputs cannot have gaps")
    for warning in time_warnings(table):
        _note(f"Warning: {warning}. The model takes the rows as evenly spaced.")


def _trial(arguments: Namespace, scores: Any) -> str:
    """Scores of a first fit. Data too short to spare rows can still give a model."""
    from cgpjax.arrays.checks import TooFewValues

    try:
        return f"{scores()}\n\n" if arguments.holdout else ""
    except TooFewValues as error:
        _note(f"No rows are held back for scores: without them {error}.")
        return ""


def _save(model: Any, arguments: Namespace) -> None:
    if arguments.model:
        model.save(arguments.model)
    print(model)
    _note(
        f"Wrote {arguments.model}." if arguments.model else "The model is not saved; -o does that."
    )


def _load(arguments: Namespace, command: str) -> Any:
    use_compilation_cache()
    model = cgpjax.load(arguments.model)
    suited = "simulate" if isinstance(model, cgpjax.DynamicModel) else "predict"
    if command != suited:
        raise ValueError(f"{arguments.model} is a model for `cgpjax {suited}`")
    return model


def _predict(model: Any, X: Any, usable: np.ndarray) -> np.ndarray:
    moments = np.full((2, len(X), len(model.output_names)), np.nan)
    moments[:, usable] = model.predict(X.to_numpy()[usable])
    return moments


def _print_moments(model: Any, mean: np.ndarray, variance: np.ndarray) -> None:
    columns: dict[str, np.ndarray] = {}
    for d, name in enumerate(model.output_names):
        columns |= {f"{name}_mean": mean[:, d], f"{name}_std": np.sqrt(variance[:, d])}
    sys.stdout.write(format_csv(columns))
