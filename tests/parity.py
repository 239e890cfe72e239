"""The command line and Python treat a record alike, once it is a table.

The fixture `read` of tests/files puts every file that it reads through both checks. The models are
replaced, so that what is compared is all that happens before and after them.
"""

import io
import re
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax
from cgpjax.cli import main
from cgpjax.dynamics.logs import read_experiments
from cgpjax.files import read_table
from cgpjax.prepare import checks
from cgpjax.timeline.column import showing_time, time_column
from cgpjax.timeline.longform import find_long
from cgpjax.times.dates import from_seconds
from cgpjax.times.names import is_run_name

# The same options, for the command line and for Python.
FILL_OPTIONS = {
    "defaults of the command": (
        [],
        {"restore": None, "intervals": None, "sensors_only": True, "require_time": False},
    ),
    "defaults of Python, and a forecast": (
        ["--no-restore", "--no-sensors-only", "--require-time", "--intervals=none", "--ahead=2"],
        {"ahead": 2},
    ),
}


def joining_model(X, Y, *_, **__):
    """Stands for `fit`. Its fills and its summary depend on every value that it is given."""
    times, readings = checks.read(X, "X").values[:, 0], checks.read(Y, "Y").values
    order = np.argsort(times, kind="stable")
    times, readings = times[order], readings[order]

    def predict(X_new):
        new = checks.read(X_new, "X").values[:, 0]
        lines = [np.interp(new, times[~np.isnan(y)], y[~np.isnan(y)]) for y in readings.T]
        return np.transpose(lines), np.outer(np.abs(new - times[0]), np.ones(len(lines)))

    summary = f"{list(Y)}: {len(Y)} times over {np.ptp(times):.6f}, sum {np.nansum(readings):.9g}"
    return SimpleNamespace(predict=predict, summary=lambda: summary)


def as_frame(path, **options):
    """The file as a careful user would load it. Times stay text, unless they need options."""
    table = read_table(path, **options | {"by": "none"})
    if options.get("dates") == "none" or (options.get("zone") and table.joined):
        return None  # a frame has no way to say so
    columns = {}
    for name in table.own_names:
        column = table.column(name)
        if column.problem and column.kind != "text":
            return None
        cells = table.written(name)
        has_leading_zeros = any(re.match(r"[+-]0\d", str(cell)) for cell in cells)
        if column.kind == "number" and not column.switch and not has_leading_zeros:
            columns[name] = column.values
        elif column.switch and column.written is None:
            columns[name] = pd.array(column.values).astype("boolean")
        elif column.kind == "time" and not column.clock and ({"dates", "zone"} & set(options)):
            dates = from_seconds(column.values)
            columns[name] = dates.tz_localize("UTC") if column.zoned else dates
        else:
            columns[name] = cells
    return pd.DataFrame(columns)


def flags(options):
    return [
        f"--{name}={each}"
        for name, value in options.items()
        for each in (value if isinstance(value, list | tuple) else [value])
        if each is not None
    ]


def run_command(*words):
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(list(map(str, words)))
    return status, out.getvalue(), err.getvalue()


def sentences(text):
    """Without the numbers of rows, which a file counts from its top, and notes on its format."""
    text = re.sub(r"\brows? \d+(, \d+)*", "row", text)
    lines = filter(None, text.splitlines())
    return sorted(line for line in lines if not re.match("Warning: |Note: (?!long form)", line))


@contextmanager
def quietly():
    with warnings.catch_warnings(action="ignore", category=cgpjax.FitWarning):
        yield


@dataclass
class StandIn:
    """In the place of a `FillModel`, with a model of `fit`'s interface as its only part."""

    _record: object
    model: object

    def predict(self):
        readings = self._record.readings
        mean, variance = self.model.predict(self._record.time_column.values)
        gaps = np.isnan(readings)
        return pd.DataFrame(np.where(gaps, mean, readings)), pd.DataFrame(gaps * variance**0.5)

    def summary(self):
        return self.model.summary()


def learning_with(fit):
    """Return a patch under which `fill` learns nothing but what this `fit` does."""

    def learn(record, names, *_):
        X = pd.DataFrame(record.time_column.values, columns=record.time_column.names)
        return StandIn(record, fit(X, pd.DataFrame(record.readings, columns=names)))

    return patch("cgpjax.filling.table.learn", learn)


def assert_fill_agrees(path, frame, reading=(), by=None, is_stacked=False):
    """Return how many sets of options gave a result; under the others both refused the record."""
    results = 0
    for words, options in FILL_OPTIONS.values():
        if is_stacked:  # in making the frame, with the options for reading
            words, options = (
                [w for w in words if "intervals" not in w],
                options | {"intervals": "none"},
            )
        with learning_with(joining_model), quietly():
            status, out, err = run_command("fill", path, *reading, *words)
            try:
                filled, std = cgpjax.fill(frame, return_std=True, by=by, **options)
            except ValueError as error:
                assert status == 2, error  # noqa: PT017
                continue
        assert status == 0, err
        assert sentences(err) == sentences(filled.attrs["summary"])
        _assert_same_table(out, filled, std)
        results += 1
    return results


def _assert_same_table(csv, filled, std):
    written = pd.read_csv(io.StringIO(csv), dtype=str, keep_default_na=False)
    assert written.shape == (len(filled), filled.shape[1] + std.shape[1])
    columns = (column for _, column in written.items())
    for name, own in filled.items():
        cells = next(columns)
        assert cells.name.lstrip("'") == name.lstrip("'")
        if name in std:
            assert_allclose(_numbers(cells), own, rtol=1e-9)
            assert_allclose(_numbers(next(columns)), std[name], rtol=1e-9)
        elif own.dtype.kind in "iuf" or own.dtype == "boolean":
            assert_array_equal(_numbers(cells), own.astype(float))
        elif own.dtype.kind != "M":
            expected = ["" if pd.isna(cell) else str(cell).lstrip("'") for cell in own]
            assert cells.replace("NaN", "").str.lstrip("'").tolist() == expected


def _numbers(cells):
    return np.array([float(cell.partition(" ")[0] or "nan") for cell in cells])


class Experiments(Exception):
    """Ends `identify` with the experiments that it would learn from."""


def assert_identify_agrees(path, u, y, *words):
    """Python has the time and any runs in the index of the frames u and y."""

    def stop(*arguments):
        raise Experiments(
            [(a.names, a.values, b.names, b.values) for a, b in read_experiments(*arguments)]
        )

    def outcome(call):
        said = io.StringIO()
        with warnings.catch_warnings(record=True, action="always") as caught, redirect_stderr(said):
            try:
                found = call()
            except Experiments as stopped:
                (found,) = stopped.args
            except ValueError:
                found = 2
        notes = [str(each.message).partition("from 0: ")[2] for each in caught]
        lines = [line for line in said.getvalue().splitlines() if not line.startswith("Note: ")]
        return found, sentences(" ".join(notes + lines))

    named = ["--inputs", ",".join(u), "--outputs", ",".join(y), "--holdout", "0"]
    with patch("cgpjax.dynamics.experiments.read_experiments", stop):
        ours, our_notes = outcome(lambda: main(["identify", str(path), *named, *words]))
        theirs, their_notes = outcome(lambda: cgpjax.identify(u, y))
    np.testing.assert_equal(ours, theirs)
    if ours != 2:
        assert our_notes == their_notes
    return ours


def assert_file_agrees(path, options):
    """Check both commands on any file whose numbers and times can all be read."""
    frame = as_frame(path, **options)
    if frame is None:
        return
    by = {"none": False}.get(options.get("by"), options.get("by"))
    assert_fill_agrees(path, frame, flags(options), by, is_stacked=True)

    table = read_table(path, **options | {"by": "none"})
    time = time_column(table, guess=True)
    timing = [name for name in frame if time and name in showing_time(table, time)]
    numeric = [name for name in frame.select_dtypes("number") if name not in timing]
    numeric = [name for name in numeric if frame[name].count()]
    has_labels = len(timing) + len(numeric) < frame.shape[1] or any(map(is_run_name, numeric))
    if len(numeric) > 1 and not has_labels and not find_long(table) and "by" not in options:
        log = frame.set_index(timing) if timing else frame
        assert_identify_agrees(path, log[numeric[-2:-1]], log[numeric[-1:]], *flags(options))
