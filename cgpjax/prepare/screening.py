"""Setting aside readings that cannot be meant, and telling the user."""

from collections.abc import Callable

import numpy as np

from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.sentinels import describe_code, find_codes, find_wild

Place = Callable[[int], str]


def by_row(row: int) -> str:
    return f"row {row} (from 0)"


def warn_of_codes(columns: Columns, what: str = "An input") -> None:
    """Name the marks in columns from which nothing is left out."""
    if found := without_codes(columns, by_row)[1]:
        warn(f"{what} is taken as it is, though {text.listing(found, 8, '; ')}.")


def without_codes(columns: Columns, at: Place) -> tuple[Columns, list[str]]:
    """With gaps for marks such as -9999, and a line on each mark."""
    values, marked = columns.values.copy(), dict[float, list[str]]()
    for name, column in zip(columns.names, values.T, strict=True):
        for code in find_codes(column):
            rows = np.flatnonzero(column == code)
            where = f"at {at(rows[0])}" if len(rows) == 1 else f"{len(rows)} times"
            marked.setdefault(code, []).append(f"{name!r} {where}")
            column[rows] = np.nan
    lines = [f"{describe_code(code)}, is in {text.listing(at, 3)}" for code, at in marked.items()]
    return columns._replace(values=values), lines


def without_outliers(columns: Columns) -> tuple[Columns, list[str]]:
    """With gaps for marks, and for values far beyond all the others of their column."""
    columns, lines = without_codes(columns, by_row)
    wild = np.column_stack([find_wild(column) for column in columns.values.T])
    for d in np.flatnonzero(wild.any(axis=0)).tolist():
        lines.append(describe_wild(columns, d, np.flatnonzero(wild[:, d]), by_row))
    return columns._replace(values=np.where(wild, np.nan, columns.values)), lines


def describe_wild(columns: Columns, d: int, rows: np.ndarray, at: Place) -> str:
    each = [f"{columns.values[row, d]:g} at {at(row)}" for row in rows]
    return f"{columns.names[d]!r} reads a wild {text.listing(each, 3)}"


def report(faults: list[str]) -> list[str]:
    """Warn of them, and give the note for a model's summary."""
    if not faults:
        return []
    note = f"Left out of the model: {text.listing(faults, 8, '; ')}."
    warn(f"{note} To keep such readings, turn `screen` off.")
    return [note]
