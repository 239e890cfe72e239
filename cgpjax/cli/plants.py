"""The commands `identify` and `simulate`, on a plant's log."""

from argparse import Namespace
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.cli import models, reading
from cgpjax.cli.arguments import IDENTIFYING
from cgpjax.dynamics.records import shortest_part
from cgpjax.files import Table
from cgpjax.prepare.checks import NO_INPUTS
from cgpjax.runtime.aside import aside
from cgpjax.storage import atomic
from cgpjax.timeline import segments
from cgpjax.timeline.column import elapsed, time_column
from cgpjax.timeline.longform import find_long, labels
from cgpjax.timeline.segments import Segment
from cgpjax.times.names import counts_time


def identify(arguments: Namespace) -> None:
    if not (arguments.inputs or "").strip():
        raise ValueError(NO_INPUTS)
    table, u, y = reading.training(arguments, in_time=False)
    options, report, picture = reading.given(arguments, IDENTIFYING), None, None
    least = shortest_part([arguments.y_lags, arguments.u_lags, arguments.delays])
    parts = _divide(table, u, y, arguments.run, least)
    us = [pd.DataFrame(part.u, columns=u.columns) for part in parts]
    ys = [pd.DataFrame(part.y, columns=y.columns) for part in parts]

    first_fit = partial(_first_fit, us, ys, arguments.holdout, arguments.plot, **options)
    with aside(first_fit) if arguments.holdout else nullcontext(first_fit) as held_back:
        model = cgpjax.identify(us, ys, **options)

        def scores() -> str:
            nonlocal report, picture
            report, lines, picture = held_back()
            return lines

        print(models.trial(arguments, scores), end="")
    models.save(model, arguments)
    if arguments.plot:
        reading.note(f"The plot shows the {'held-back' if report else 'training'} rows.")
        if picture:
            atomic.write(arguments.plot, picture)
        else:
            (report or model.report(us, ys)).plot(arguments.plot)


def _first_fit(us: Any, ys: Any, share: float, plot: str | None, **options: Any) -> tuple[Any, ...]:
    """The held-back report, its text and its figure. With fewer rows, it has the time to draw."""
    from cgpjax.dynamics import assess  # late, so that both processes import at once

    report, lines = assess.held_back_report(us, ys, share, progress=False, **options)
    if plot:
        # A failure is met again once the model is saved.
        with suppress(ValueError, OSError), TemporaryDirectory() as folder:
            report.plot(draft := Path(folder, Path(plot).name))
            return report, lines, draft.read_bytes()
    return report, lines, None


def simulate(arguments: Namespace) -> None:
    table, model = reading.read(arguments), models.load(arguments, "simulate")
    inputs, outputs = arguments.inputs or model.input_names, arguments.outputs or model.output_names
    table = reading.shaped(table, arguments, [inputs, outputs], in_time=False)
    u = reading.frame(table, inputs)
    start = model.lags.depth if arguments.start is None else arguments.start
    if not 0 <= start <= len(u):
        raise ValueError(f"cannot start from {start} rows: the file has {len(u)}")
    y = reading.frame(table, outputs)
    moments = np.full((2, len(u), len(model.output_names)), np.nan)
    parts = _divide(table, u, y, arguments.run, start + 1)
    for rows, driven, measured in parts:
        if len(parts) > 1 and np.isnan(measured[:start]).all(axis=0).any():
            first = table.rows[rows.max() if rows[0] < 0 else rows[0]]
            reading.note(f"The part from row {first} is left empty: no outputs start it.")
        else:
            found = np.array(model.simulate(driven, measured[:start]))
            moments[:, rows[rows >= 0]] = found[:, rows >= 0]
    models.print_moments(model, *moments)


def _divide(table: Table, u: Any, y: Any, run: str | None, least: int) -> list[Segment]:
    taken, first = [*u, *y], table.names[0]
    time = time_column(table, list(y))
    free = first not in taken and table.kind(first) == "number" and not segments.is_run_name(first)
    if time is None and free and counts_time(table.column(first).values):
        time = first
    log = segments.Log(u.to_numpy(), y.to_numpy(), table.rows, labels=_runs(table, run, taken))
    if time and (problem := table.column(time).problem):
        reading.note(f"Warning: the time stamps were not checked: {problem}.")
    elif time and run != "none":
        column = table.column(time)
        dated = column.kind == "time" and not column.clock
        log = log._replace(times=elapsed(table, time), dated=dated, zoned=column.zoned)
    try:
        parts, notes = segments.divide(log._replace(names=tuple(u)), least)
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None
    for note in notes:
        reading.note(note)
    return parts


def _runs(table: Table, run: str | None, taken: list[str]) -> np.ndarray | None:
    """By the column that the user names, one with a name such as "run", or that of a long table."""
    if run is not None:
        return None if run == "none" else labels(table, table.select(run))
    for name in table.names:
        if segments.is_run_name(name.rpartition(".")[2]) and name not in taken:
            found = labels(table, [name])
            if 1 < found.max() + 1 <= len(table) / 3:
                return found
    long = find_long(table)
    return labels(table, long.keys) if long and not set(long.keys) & set(taken) else None
