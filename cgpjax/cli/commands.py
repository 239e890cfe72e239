"""Each command: a file in, a call of the library, and text out."""

import sys
from argparse import Namespace
from functools import partial

import numpy as np

import cgpjax
from cgpjax.cli import models, reading
from cgpjax.cli.arguments import FITTING, HOLDOUT, READING
from cgpjax.cli.filling import fill as fill
from cgpjax.cli.plants import identify as identify
from cgpjax.cli.plants import simulate as simulate
from cgpjax.files import Table, format_csv, read_table, time_warnings
from cgpjax.timeline.absent import absent_rows
from cgpjax.timeline.column import elapsed, time_column, time_index
from cgpjax.timeline.longform import find_long


def inspect(arguments: Namespace) -> None:
    table = read_table(arguments.file, **reading.given(arguments, (*READING, "by")))
    if arguments.csv:
        sys.stdout.write(table.to_csv())
        return
    lines = [table.describe()]
    if long := find_long(table, arguments.by if arguments.by == "none" else None):
        lines.append(f"time: each {long.named} has its own rows; see --by")
    else:
        lines += [f"time: {warning}" for warning in time_warnings(table)]
    if (time := time_column(table)) and not table.column(time).problem:
        lines += absent_rows(time_index(table, time), restore=False)[1]
    print(*lines, sep="\n")


def example(arguments: Namespace) -> None:
    from cgpjax.examples import frames

    sys.stdout.write(format_csv(dict(getattr(frames, arguments.name)())))


def fit(arguments: Namespace) -> None:
    table, X, Y = reading.training(arguments, in_time=True)
    usable, single = reading.complete(table, X, "are left out"), X.shape[1] == 1
    if single:
        X = time_index(table, X.columns[0]).to_frame(index=False)
    X, Y, options = X[usable], Y[usable], reading.given(arguments, FITTING)
    from cgpjax.fitting.assess import held_back_scores, plot

    if arguments.holdout is None:  # random rows would flatter a record in time
        arguments.holdout = 0 if single else HOLDOUT
    scores = partial(held_back_scores, X, Y, arguments.holdout, **options)
    print(models.trial(arguments, scores), end="")
    model = cgpjax.fit(X, Y, **options)
    models.save(model, arguments)
    if arguments.plot:
        plot(model, X, Y, arguments.plot)


def predict(arguments: Namespace) -> None:
    table, model = reading.read(arguments), models.load(arguments, "predict")
    inputs = arguments.inputs or model.input_names
    table = reading.shaped(table, arguments, [inputs], in_time=False)
    X = reading.frame(table, inputs)
    usable = reading.complete(table, X, "are left empty")
    for name, centre in zip(X, model.learnt.inputs.centre, strict=False):
        X[name] = _as_learnt(table, name, centre, single=X.shape[1] == 1)
    models.print_moments(model, *reading.predict_rows(model, X, usable))


def _as_learnt(table: Table, name: str, centre: float, single: bool) -> np.ndarray:
    """A model may have learnt 20240131 as a number. Its own inputs show whether it did."""
    column = table.column(name)
    values = elapsed(table, name) if single else column.values
    if column.coded is None:
        return values
    return min(values, column.coded, key=lambda each: abs(np.nanmedian(each) - centre))
