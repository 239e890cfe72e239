"""Each command: arguments in, calls of the library, and text out.

What needs JAX is imported late, so that a mistake in a file or a column is reported at once.
"""

import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import TypeVar

import numpy as np
from jaxtyping import Float

import cgpjax
from cgpjax.cli.arguments import FITTING, HOLDOUT, IDENTIFYING, READING
from cgpjax.cli.shared import given, load_for, note, read
from cgpjax.cli.targets import check_targets
from cgpjax.errors import TooFewValues
from cgpjax.files import format_csv, read_table
from cgpjax.prepare.checks import NO_INPUTS
from cgpjax.runtime.child import Child
from cgpjax.storage import atomic
from cgpjax.storage.model import FittedModel
from cgpjax.timeline.selection import Selection, select
from cgpjax.timeline.summary import describe_time

Scores = TypeVar("Scores")


def inspect(arguments: Namespace) -> None:
    table = read_table(arguments.file, **given(arguments, (*READING, "by")))
    if arguments.csv:
        sys.stdout.write(table.to_csv())
    else:
        print(table.describe(), *describe_time(table, arguments.by), sep="\n")


def example(arguments: Namespace) -> None:
    from cgpjax.examples import frames

    sys.stdout.write(format_csv(dict(getattr(frames, arguments.name)())))


def fit(arguments: Namespace) -> None:
    chosen = _choose_for_training(arguments, separate_sensors=True)
    from cgpjax.fitting.assess import held_back_scores, plot
    from cgpjax.fitting.tables import training_rows

    X, Y, notes = training_rows(chosen)
    note(*notes)
    options = given(arguments, FITTING)
    holdout = arguments.holdout
    if holdout is None:
        holdout = 0 if len(chosen.inputs) == 1 else HOLDOUT  # random rows flatter a record in time
    if scores := _first_fit(partial(held_back_scores, X, Y, holdout, **options), holdout):
        print(scores, end="\n\n")
    model = cgpjax.fit(X, Y, **options)
    _save(model, arguments.model)
    if arguments.plot:
        plot(model, X, Y, arguments.plot)


def predict(arguments: Namespace) -> None:
    table = read(arguments)
    model = load_for(arguments.model, "predict")
    chosen = select(table, arguments.inputs or model.input_names, None, arguments.by)
    note(*chosen.notes)
    from cgpjax.fitting.tables import predict_rows, unused_readings

    moments, notes = predict_rows(model, chosen)
    note(*notes, *unused_readings(model, chosen))
    _print_moments(model.output_names, moments)


def identify(arguments: Namespace) -> None:
    if not (arguments.inputs or "").strip():
        raise ValueError(NO_INPUTS)
    chosen = _choose_for_training(arguments, separate_sensors=False)
    options = given(arguments, IDENTIFYING)
    with Child("cgpjax.dynamics.tables") if arguments.holdout else nullcontext() as child:
        from cgpjax.dynamics.tables import experiments, held_back_scores

        log = experiments(chosen, arguments.run, **options)
        note(*log.notes)
        options["sample_time"] = log.sample_time
        first_fit = partial(held_back_scores, log, arguments.holdout, arguments.plot, **options)
        wait = child.submit(first_fit) if child else first_fit
        model = cgpjax.identify(log.u, log.y, **options)
        scores, picture = _first_fit(wait, arguments.holdout) or (None, None)
    if scores:
        print(scores, end="\n\n")
    _save(model, arguments.model)
    if picture:
        note("The plot shows the held-back rows.")
        atomic.write(arguments.plot, picture)
    elif arguments.plot:
        note("The plot shows the training rows.")
        model.report(log.u, log.y).plot(arguments.plot)


def simulate(arguments: Namespace) -> None:
    table = read(arguments)
    model = load_for(arguments.model, "simulate")
    inputs = arguments.inputs or model.input_names
    outputs = arguments.outputs or model.output_names
    chosen = select(table, inputs, outputs, arguments.by)
    note(*chosen.notes)
    from cgpjax.dynamics.tables import simulate_rows

    moments, notes = simulate_rows(model, chosen, arguments.run, arguments.start)
    note(*notes)
    _print_moments(model.output_names, moments)


def _choose_for_training(arguments: Namespace, separate_sensors: bool) -> Selection:
    check_targets(arguments.file, arguments.model, arguments.plot)
    named = arguments.inputs, arguments.outputs
    chosen = select(read(arguments), *named, arguments.by, separate_sensors=separate_sensors)
    note(*chosen.notes)
    chosen.check_outputs()
    return chosen


def _first_fit(score: Callable[[], Scores], holdout: float) -> Scores | None:
    """Score a fit without some rows. Data too short to spare them can still give a model."""
    try:
        return score() if holdout else None
    except TooFewValues as error:
        note(f"No rows are held back for scores: without them {error}.")
        return None


def _save(model: FittedModel, path: str | None) -> None:
    if path:
        model.save(path)
    print(model)
    note(f"Wrote {path}." if path else "The model is not saved; -o does that.")


def _print_moments(names: Sequence[str], moments: Float[np.ndarray, "2 T m"]) -> None:
    mean, variance = moments
    columns = {}
    for d, name in enumerate(names):
        columns[f"{name}_mean"] = mean[:, d]
        columns[f"{name}_std"] = np.sqrt(variance[:, d])
    sys.stdout.write(format_csv(columns))
