"""Find where one table of a file gives way to another."""

from collections.abc import Iterator

import numpy as np

from cgpjax.tables.cells import is_value
from cgpjax.tables.grid import Grid
from cgpjax.tables.units import are_units
from cgpjax.times.names import is_time_name

SEARCHED = 500  # rows at each end of the data, and rows that follow an empty one


def table_openings(grid: Grid, start: int, names: list[str] | None) -> Iterator[int]:
    """Yield the row of names of each table below the one whose data begin at `start`."""
    below_empty_row = np.flatnonzero(np.diff(grid.rows, prepend=0) > 1)[:SEARCHED]
    searched = {*range(start, start + SEARCHED), *range(len(grid) - SEARCHED, len(grid))}
    searched.update(below_empty_row.tolist(), (below_empty_row + 1).tolist())  # 1 for a title
    for i in sorted(searched):
        if start < i < len(grid) and opens_table(grid, i, names):
            names = grid.written(i)
            yield i


def opens_table(grid: Grid, i: int, names: list[str] | None) -> bool:
    """Whether a row names the columns of a table other than the one that has these `names`."""
    if i + 1 == len(grid) or any(map(is_value, grid.cells[i])):
        return False
    row = grid.filled(i)
    repeats_names = row == [name for name in names or [] if name]
    if len(set(row)) < 2 or repeats_names or are_units(row):
        return False
    if not any(map(is_value, grid.cells[i + 1 : i + 3].ravel())):  # units may come first
        return False

    above = grid.filled(i - 1) if i else []
    below = grid.filled(i + 1)
    set_apart = not i or grid.rows[i] - grid.rows[i - 1] > grid.rows[i + 1] - grid.rows[i]
    distinct = len(set(row)) == len(row)
    names_time = distinct and any(map(is_time_name, row))
    if distinct and len(below) == len(row):
        return bool(set_apart or names_time or len(above) != len(below))
    # Names may repeat, and a column such as the remarks may be empty. It then takes more evidence,
    # since a row of data with words for its faults looks much the same.
    under_names = (grid.cells[i, grid.cells[i + 1] != ""] != "").all()
    if grid.spaced or len(below) < 2 or not under_names:
        return False
    below_title = len(above) == 1 and not is_value(above[0])
    return bool(set_apart or names_time or below_title)
