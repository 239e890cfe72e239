"""Setting aside readings that cannot be meant, and telling the user.

`screen` is the entry for `fit` and `identify`, and `fill` takes its steps one by one. It finds
marks such as -9999 with `sentinels`, and then wild values: with `faults` in a record in time, and
otherwise with `sentinels` again.
"""

from functools import partial

import numpy as np
from jaxtyping import Int

from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.faults import find_faults
from cgpjax.prepare.sentinels import RowNamer, codes_to_gaps, describe_codes, find_wild

_MOST_FINDINGS = 8  # that one warning lists
_MOST_WILD = 3  # readings that are listed for one output


def screen(
    inputs: Columns, outputs: Columns, *, in_time: bool = False
) -> tuple[Columns, list[str]]:
    """Return the outputs with gaps for their faulty readings, and the notes for a model's summary.

    A warning names what was left out, and another any marks in the inputs, which stay. With
    `in_time` the one input is the time, and the rows are sorted by it. A reading is then judged by
    its neighbours, and a stuck sensor is found too.
    """
    warn_of_codes(inputs)
    if in_time:
        outputs, marks = without_marks(inputs, outputs)
        outputs, faults = without_faults(inputs, outputs)
    else:
        outputs, marks = _without_codes(outputs, _name_row)
        outputs, faults = _without_outliers(outputs)
    return outputs, report(marks + faults)


def report(findings: list[str]) -> list[str]:
    """Warn of what was left out, if anything was, and return the notes for a summary."""
    if not findings:
        return []
    note = f"Left out of the model: {text.listing(findings, _MOST_FINDINGS, '; ')}."
    warn(f"{note} To keep such readings, turn `screen` off.")
    return [note]


def without_marks(time: Columns, outputs: Columns) -> tuple[Columns, list[str]]:
    """Return a record with gaps for marks such as -9999, and a line on each mark."""
    return _without_codes(outputs, partial(_name_time, time))


def warn_of_codes(columns: Columns, what: str = "An input") -> None:
    """Name the marks in columns from which nothing is left out."""
    if marks := _describe_codes(columns, _name_row):
        warn(f"{what} is taken as it is, though {text.listing(marks, _MOST_FINDINGS, '; ')}.")


def _name_row(row: int) -> str:
    return f"row {row} (from 0)"


def _name_time(inputs: Columns, row: int) -> str:
    time = inputs.values[row, 0]
    return text.date(time) if inputs.dated else f"{inputs.names[0]} = {time:.10g}"


def _describe_codes(columns: Columns, at: RowNamer) -> list[str]:
    return describe_codes(dict(zip(columns.names, columns.values.T, strict=True)), at)


def _without_codes(columns: Columns, at: RowNamer) -> tuple[Columns, list[str]]:
    """Return the columns with gaps for marks such as -9999, and a line on each mark."""
    return columns._replace(values=codes_to_gaps(columns.values)), _describe_codes(columns, at)


def _without_outliers(columns: Columns) -> tuple[Columns, list[str]]:
    """Return the columns with gaps for values far beyond all the others, and lines on those."""
    values = columns.values.copy()
    lines = []
    for d, column in enumerate(values.T):
        rows = np.flatnonzero(find_wild(column))
        if len(rows):
            lines.append(_describe_wild(columns, d, rows, _name_row))
            column[rows] = np.nan
    return columns._replace(values=values), lines


def without_faults(inputs: Columns, outputs: Columns) -> tuple[Columns, list[str]]:
    """Return the outputs with gaps for stuck and wild readings, and a line on each fault."""
    at = partial(_name_time, inputs)
    values = outputs.values.copy()
    lines = []
    for fault in find_faults(inputs.values[:, 0], outputs.values):
        describe = _describe_stuck if fault.kind == "stuck" else _describe_wild
        lines.append(describe(outputs, fault.output, fault.rows, at))
        values[fault.rows, fault.output] = np.nan
    return outputs._replace(values=values), lines


def _describe_stuck(columns: Columns, d: int, rows: Int[np.ndarray, "rows"], at: RowNamer) -> str:
    level = columns.values[rows[0], d]
    return f"{columns.names[d]!r} is stuck at {level:g} from {at(rows[0])} to {at(rows[-1])}"


def _describe_wild(columns: Columns, d: int, rows: Int[np.ndarray, "rows"], at: RowNamer) -> str:
    readings = [f"{columns.values[row, d]:g} at {at(row)}" for row in rows]
    return f"{columns.names[d]!r} reads a wild {text.listing(readings, _MOST_WILD)}"
