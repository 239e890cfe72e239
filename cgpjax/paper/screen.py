"""A table's medians and means on one screen, with the best method of each row marked."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.paper.experiment import BASELINES
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.standings import Standing, median_and_mean, short, standings
from cgpjax.paper.tables import Cell, Reading, Table


def ranked(table: Table, reading: Reading, outcomes: Outcomes) -> dict[tuple[str, str], Standing]:
    """By row and column, among the paper's methods. Seconds are not ranked."""
    found: dict[tuple[str, str], Standing] = {}
    for row in table.rows:
        cells = [c for c in _searches(table.under(reading)) if c.row == row]
        errors = {c.column: _errors(c, outcomes) for c in cells if c.measure != "seconds"}
        found |= {(row, column): standing for column, standing in standings(errors).items()}
    return found


def searches(table: Table, readings: dict[str, Reading], outcomes: Outcomes) -> str:
    """A line for each of the paper's cells, and a median and a mean for each titled reading."""
    cells = _searches(table.cells)
    cells.sort(key=lambda cell: (cell.measure == "seconds", table.rows.index(cell.row)))
    has_paper = any(cell.paper is not None for cell in cells)
    header, lines = ["", "Method", *["Paper"] * has_paper], []
    for before, cell in zip([None, *cells], cells, strict=False):
        paper = None if cell.paper is None else short(cell.paper)
        row = "" if before and before.row == cell.row else cell.row
        row = row.removesuffix(" y1") if cell.measure == "seconds" else row
        lines.append([row, cell.column, *[paper] * has_paper])
    for title, reading in readings.items():
        header += [f"{title}: median", "mean"] if title else ["Median", "Mean"]
        marks = {place: each.mark for place, each in ranked(table, reading, outcomes).items()}
        for line, cell in zip(lines, cells, strict=True):
            runs = cell.under(reading).values(outcomes)
            line += median_and_mean(runs, marks.get((cell.row, cell.column), ""))
    return text.table(header, lines)


def baselines(table: Table, outcomes: Outcomes) -> list[list[Any]]:
    """A header, and a line for each distinct set of data. It is empty if there are none."""
    lines: dict[str, dict[str, str]] = {}
    for cell in table.cells:
        if cell.experiment.method in BASELINES:
            median, mean = median_and_mean(cell.values(outcomes))
            lines.setdefault(cell.data, {})[cell.column] = f"{median} ({mean})"
    header, rows = text.grid(lines)
    return [["Median (mean)", *header[1:]], *rows] if rows else []


def _searches(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.experiment.method not in BASELINES]


def _errors(cell: Cell, outcomes: Outcomes) -> np.ndarray:
    runs = cell.values(outcomes)
    return cell.experiment.as_error(runs) if cell.measure == "fitness" else runs
