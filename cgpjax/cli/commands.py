"""Each command: a file in, a call of the library, and text out."""

import sys
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import cgpjax
from cgpjax.cli.arguments import FITTING, HOLDOUT, IDENTIFYING
from cgpjax.cli.filling import fill as fill
from cgpjax.cli.reading import (
    complete,
    dated,
    first_gap,
    frame,
    given,
    note,
    predict_rows,
    read,
    training,
)
from cgpjax.files import Table, format_csv, time_warnings
from cgpjax.runtime.devices import use_compilation_cache


def inspect(arguments: Namespace) -> None:
    table = read(arguments)
    sys.stdout.write(table.to_csv() if arguments.csv else table.describe() + "\n")


def example(arguments: Namespace) -> None:
    from cgpjax.examples import frames

    sys.stdout.write(format_csv(dict(getattr(frames, arguments.name)())))


def fit(arguments: Namespace) -> None:
    table, X, Y = training(arguments)
    usable = complete(table, X, "are left out")
    X, Y, options = X[usable], Y[usable], given(arguments, FITTING)
    from cgpjax.regression.assess import held_back_scores, plot

    single = X.shape[1] == 1
    if arguments.holdout is None:  # random rows would flatter a record in time
        arguments.holdout = 0 if single else HOLDOUT
    scores = partial(held_back_scores, X, Y, arguments.holdout, **options)
    print(_trial(arguments, scores), end="")
    model = cgpjax.fit(dated(table, X.iloc[:, 0]).to_frame() if single else X, Y, **options)
    _save(model, arguments)
    if arguments.plot:
        plot(model, X, Y, arguments.plot)


def predict(arguments: Namespace) -> None:
    table, model = read(arguments), _load(arguments, "predict")
    X = frame(table, arguments.inputs or model.input_names)
    _print_moments(model, *predict_rows(model, X, complete(table, X, "are left empty")))


def identify(arguments: Namespace) -> None:
    table, u, y = training(arguments)
    _check_record(table, u)
    options, reports = given(arguments, IDENTIFYING), []
    from cgpjax.dynamics.assess import held_back_report

    def scores() -> str:
        report, lines = held_back_report(u, y, arguments.holdout, **options)
        reports.append(report)
        return lines

    print(_trial(arguments, scores), end="")
    model = cgpjax.identify(u, y, **options)
    _save(model, arguments)
    if arguments.plot:
        note(f"The plot shows the {'held-back' if reports else 'training'} rows.")
        (reports[0] if reports else model.report(u, y)).plot(arguments.plot)


def simulate(arguments: Namespace) -> None:
    table, model = read(arguments), _load(arguments, "simulate")
    u = frame(table, arguments.inputs or model.input_names)
    _check_record(table, u)
    start = model.lags.depth if arguments.start is None else arguments.start
    if not 0 <= start <= len(u):
        raise ValueError(f"cannot start from {start} rows: the file has {len(u)}")
    y = frame(table, arguments.outputs or model.output_names)
    _print_moments(model, *model.simulate(u.to_numpy(), y.to_numpy()[:start]))


def _check_record(table: Table, inputs: Any) -> None:
    if inputs.isna().any(axis=None):
        where = first_gap(table, inputs)
        raise ValueError(f"{table.path}: {where} is empty, and a plant's inputs cannot have gaps")
    for warning in time_warnings(table):
        note(f"Warning: {warning}. The model takes the rows as evenly spaced.")


def _trial(arguments: Namespace, scores: Any) -> str:
    """Scores of a first fit. Data too short to spare rows can still give a model."""
    from cgpjax.arrays.checks import TooFewValues

    try:
        return f"{scores()}\n\n" if arguments.holdout else ""
    except TooFewValues as error:
        note(f"No rows are held back for scores: without them {error}.")
        return ""


def _save(model: Any, arguments: Namespace) -> None:
    if arguments.model:
        model.save(arguments.model)
    print(model)
    note(
        f"Wrote {arguments.model}." if arguments.model else "The model is not saved; -o does that."
    )


def _load(arguments: Namespace, command: str) -> Any:
    use_compilation_cache()
    model = cgpjax.load(arguments.model)
    suited = "simulate" if isinstance(model, cgpjax.DynamicModel) else "predict"
    if command != suited:
        raise ValueError(f"{arguments.model} is a model for `cgpjax {suited}`")
    return model


def _print_moments(model: Any, mean: np.ndarray, variance: np.ndarray) -> None:
    columns: dict[str, np.ndarray] = {}
    for d, name in enumerate(model.output_names):
        columns |= {f"{name}_mean": mean[:, d], f"{name}_std": np.sqrt(variance[:, d])}
    sys.stdout.write(format_csv(columns))
