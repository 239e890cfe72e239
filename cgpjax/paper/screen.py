"""A table's medians and means on one screen, with the best method of each row marked."""

from collections.abc import Sequence

import numpy as np

from cgpjax.display import text
from cgpjax.paper.comparison import TextRow
from cgpjax.paper.experiment import BASELINES
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.standings import Standing, median_and_mean, short, standings
from cgpjax.paper.tables import Cell, Interpretation, PaperTable


def ranked(
    table: PaperTable, reading: Interpretation, outcomes: Outcomes
) -> dict[tuple[str, str], Standing]:
    """Rank the paper's methods in each row, by (row, column). Seconds are not ranked."""
    found: dict[tuple[str, str], Standing] = {}
    for row in table.rows:
        cells = [c for c in _searches(table.under(reading)) if c.row == row]
        errors = {c.column: _errors(c, outcomes) for c in cells if c.measure != "seconds"}
        found |= {(row, column): standing for column, standing in standings(errors).items()}
    return found


def searches(table: PaperTable, readings: dict[str, Interpretation], outcomes: Outcomes) -> str:
    """Tabulate each of the paper's cells, with a median and a mean for each interpretation."""
    cells = _searches(table.cells)
    cells.sort(key=lambda cell: (cell.measure == "seconds", table.rows.index(cell.row)))
    header = ["", "Method"]
    lines: list[TextRow] = [
        [label, cell.column] for label, cell in zip(_row_labels(cells), cells, strict=True)
    ]
    if any(cell.paper is not None for cell in cells):
        header.append("Paper")
        for line, cell in zip(lines, cells, strict=True):
            line.append(None if cell.paper is None else short(cell.paper))
    for title, reading in readings.items():
        header += [f"{title}: median", "mean"] if title else ["Median", "Mean"]
        marks = {place: each.mark for place, each in ranked(table, reading, outcomes).items()}
        for line, cell in zip(lines, cells, strict=True):
            runs = cell.under(reading).values(outcomes)
            line += median_and_mean(runs, marks.get((cell.row, cell.column), ""))
    return text.table(header, lines)


def baselines(table: PaperTable, outcomes: Outcomes) -> str:
    """Tabulate the baselines on each distinct set of data. The text is empty if there are none."""
    lines: dict[str, dict[str, str]] = {}
    for cell in table.cells:
        if cell.experiment.method in BASELINES:
            median, mean = median_and_mean(cell.values(outcomes))
            lines.setdefault(cell.data, {})[cell.column] = f"{median} ({mean})"
    if not lines:
        return ""
    (_, *methods), rows = text.grid(lines)
    return text.table(["Median (mean)", *methods], rows)


def _row_labels(cells: Sequence[Cell]) -> list[str]:
    """Name each row only on its first line. Seconds belong to no one output."""
    labels = []
    for place, cell in enumerate(cells):
        if place and cells[place - 1].row == cell.row:
            labels.append("")
        elif cell.measure == "seconds":
            labels.append(cell.row.removesuffix(" y1"))
        else:
            labels.append(cell.row)
    return labels


def _searches(cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.experiment.method not in BASELINES]


def _errors(cell: Cell, outcomes: Outcomes) -> np.ndarray:
    runs = cell.values(outcomes)
    return cell.experiment.as_error(runs) if cell.measure == "fitness" else runs
