"""Cut the table out of a grid: its names and its data rows, without what surrounds them."""

import re
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Int, Shaped

from cgpjax.display.text import listing
from cgpjax.tables.cells import Decision, Missing, are_values, is_number, is_value, shorten
from cgpjax.tables.grid import Grid, filled_widths
from cgpjax.tables.header import Head, find_head
from cgpjax.tables.sections import SEARCHED, opens_table, table_openings
from cgpjax.tables.stamps.parsing import split_stamps
from cgpjax.tables.units import split_unit, units_of
from cgpjax.tables.write import unguard

_SUMMARY = re.compile(r"((grand )?totals?|summ?e?|mean|average|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(min|max)(imum)?:?|(median|avg|std|st\.? ?dev|count):?", re.IGNORECASE)
_TYPICAL_ROWS = 5  # at the top of the data, which show what a data row is like
_UNIT_SAMPLE = 20  # rows that show which columns have units in their cells
_SPANS_SHOWN = 8


@dataclass(frozen=True)
class Body:
    """The names and the data cells of a table, still as text."""

    names: list[str]
    cells: Shaped[np.ndarray, "rows columns"]
    rows: Int[np.ndarray, " rows"]  # row numbers in the file
    separator: str | None


def find_body(whole: Grid, missing: Missing, header: int | None, notes: list[str]) -> Body:
    """Find the table in a grid, and note which rows were skipped."""
    filled = (whole.cells != "").any(axis=1)
    if not filled.any():
        raise ValueError("the file is empty")
    original = whole.take(filled)
    grid = _without_units(original, missing)
    head = find_head(grid, missing, header)
    keep = _data_rows(grid, head, missing)
    if not keep.any():
        raise ValueError("the file has no data rows")
    data = original.take(keep)
    names = head.names
    if names and grid.spaced:
        names = _name_split_stamp(names, data.cells[0])
    _check_widths(data, names, head.row)

    notes.append(f"names: row {head.row}" if names else "names: none, so columns go by position")
    empty = np.setdiff1d(whole.rows[~filled], list(grid.comments))
    skipped = {
        "title, unit or footer": np.setdiff1d(grid.rows[~keep], [head.row]),
        "comment": np.setdiff1d(list(grid.comments), [head.row]),
        "empty": empty[(empty > data.rows[0]) & (empty < data.rows[-1])],
    }
    notes += [f"skipped {what} rows: {_spans(rows)}" for what, rows in skipped.items() if len(rows)]
    notes += _other_choices(grid, head, keep)
    return _without_margins(data, names or [])


def tidy_names(names: list[str]) -> list[str]:
    """Put each name on one line, and call a column with no name by its position."""
    return [unguard(" ".join(name.split())) or str(i) for i, name in enumerate(names, 1)]


def _without_units(grid: Grid, missing: Missing) -> Grid:
    """Make cells such as "5.0 °C" look like the numbers they are, but not a name such as "10 m"."""
    lower = grid.cells[len(grid) // 2 :]
    if len(lower) < 3:  # the names may be among so few
        return grid
    sample = lower[:: len(lower) // _UNIT_SAMPLE + 1]
    units = [units_of(cell for cell in column if cell not in missing) for column in sample.T]
    if not any(units):
        return grid
    cells = grid.cells.copy()
    for column, own_units in zip(cells.T, units, strict=True):
        if own_units:
            split = {cell: split_unit(cell) for cell in set(column)}
            bare = {
                cell: each.number for cell, each in split.items() if each and each.unit in own_units
            }
            column[:] = [bare.get(cell, cell) for cell in column]
    return replace(grid, cells=cells)


def _without_margins(data: Grid, names: list[str]) -> Body:
    """Drop the empty columns that margins and trailing separators leave at either side."""
    width = data.cells.shape[1]
    names = names[:width] + [""] * (width - len(names))
    named = np.array([bool(name) for name in names])
    real = np.flatnonzero(named | (data.cells != "").any(axis=0))
    span = slice(real[0], real[-1] + 1)
    return Body(tidy_names(names[span]), data.cells[:, span], data.rows, data.separator)


def _data_rows(grid: Grid, head: Head, missing: Missing) -> Bool[np.ndarray, " rows"]:
    keep = (np.arange(len(grid)) >= head.start) & ~_repeated_headers(grid, head)
    if not keep.any():
        return keep
    keep[_end_of_data(grid, head, missing) :] = False
    first = grid.cells[head.start]
    for i in range(len(grid) - 1, head.start, -1):
        if keep[i] and not _is_footer(grid.cells[i], first, missing, grid.spaced):
            break
        keep[i] = False
    return keep


def _repeated_headers(grid: Grid, head: Head) -> Bool[np.ndarray, " rows"]:
    """Mark the names, and the rows of units below them, wherever joined files repeat them."""
    repeated = np.zeros(len(grid), bool)
    names = head.names
    if not names or len(names) > grid.cells.shape[1] or all(map(is_value, filter(None, names))):
        return repeated
    first_unit_row = np.searchsorted(grid.rows, head.row, "right")
    unit_rows = grid.cells[first_unit_row : head.start]
    for i in np.flatnonzero(grid.cells[:, 0] == names[0]):
        if list(grid.cells[i, : len(names)]) == names:
            below = slice(i + 1, i + 1 + len(unit_rows))
            repeated[i] = True
            repeated[below] |= np.array_equal(grid.cells[below], unit_rows)
    return repeated


def _end_of_data(grid: Grid, head: Head, missing: Missing) -> int:
    """Find where a legend, statistics or another table begin below the data."""
    end = next(table_openings(grid, head.start, head.names), len(grid))
    typical = grid.cells[head.start : head.start + _TYPICAL_ROWS]
    valued = are_values(typical).sum(axis=0) > len(typical) / 2  # the columns that hold values
    if not valued.any():
        return end
    spacing = np.diff(grid.rows[head.start :]).min(initial=2)  # 2 if every other row is empty
    for i in range(end - 1, max(head.start, end - SEARCHED), -1):
        row = grid.cells[i]
        other_width = grid.widths[i] != grid.widths[head.start]
        lead = row[valued.argmax()]  # the cell where the first value belongs
        lead_is_gap = lead in missing and not other_width
        lead_is_value = is_value(lead) and (is_value(row[0]) or not other_width)
        if lead_is_gap or lead_is_value:
            break  # a data row
        set_apart = grid.rows[i] - grid.rows[i - 1] > spacing
        short = other_width or (row != "").sum() < valued.sum()
        is_prose = short and not any(map(is_value, row[valued]))
        if set_apart or is_prose or _STATISTIC.fullmatch(lead):
            end = i
    return end


def _is_footer(row: np.ndarray, first: np.ndarray, missing: Missing, spaced: bool) -> bool:
    """Whether a last row is a total or a closing remark, unlike the `first` row of data."""
    words = [cell for cell in row if cell not in missing and not is_value(cell)]
    if len(words) == 1 and _SUMMARY.fullmatch(words[0]) and not any(map(_SUMMARY.fullmatch, first)):
        return True
    count = (row != "").sum()
    width = (first != "").sum()
    if len(words) != count:
        return False
    if spaced:
        return count != width
    return count == 1 and width > 1 and bool(row[0]) and is_value(first[0])


def _other_choices(grid: Grid, head: Head, keep: np.ndarray) -> list[Decision]:
    """Say so if the skipped rows hold other tables, or numbers above data that have no names."""
    rows = grid.rows[keep]
    extent = f"the table is rows {rows[0]} to {rows[-1]}"
    numbers_above = np.flatnonzero(are_values(grid.cells[: head.start]).any(axis=1))
    numbers_above = numbers_above[grid.rows[numbers_above] < (head.row or rows[0])]
    others = []
    for i in np.flatnonzero(~keep).tolist():
        has_own_data = i > head.start or (numbers_above > i).any()
        if has_own_data and opens_table(grid, i, head.names):
            others.append(str(grid.rows[i]))
    if others:
        return [Decision(f"{extent}; --header {listing(others, separator=' or ')} reads another")]
    if len(numbers_above) and not head.names:
        why = "the rows above do not fit its columns; --header takes one of them as the names"
        return [Decision(f"{extent}, since {why}")]
    return []


def _name_split_stamp(names: list[str], row: np.ndarray) -> list[str]:
    """Give two names where spaces split "2024-01-31 12:00" into two cells under one name."""
    if (row != "").sum() != len(names) + 1:
        return names
    stamps = split_stamps(row)
    for i, name in enumerate(names):
        clock_follows = not stamps.dates[i + 1] and np.isfinite(stamps.seconds[i + 1])
        if stamps.dates[i] and clock_follows:
            return [*names[:i], f"{name} (date)", f"{name} (time)", *names[i + 1 :]]
    return names


def _check_widths(data: Grid, names: list[str] | None, names_row: int) -> None:
    """Refuse a row with too many or too few cells, which would put values under wrong names."""
    if data.separator is None:
        return
    expected = len(names) if names else int(np.bincount(data.widths).argmax())
    if data.spaced:
        bad = data.widths != expected
    else:
        # Rows may leave off a last column that is mostly empty, or a remark.
        filled = data.cells != ""
        common = np.flatnonzero(filled.sum(axis=0) >= len(data) / 2)
        first_filled = filled.argmax(axis=0)
        numeric = [place for place in common if is_number(data.cells[first_filled[place], place])]
        bad = (filled_widths(data.cells) > expected) | (data.widths <= max(numeric, default=0))
    if not bad.any():
        return
    i = int(bad.argmax())
    shown = shorten(data.separator.join(data.written(i)))
    rule = f"row {names_row} has {expected} names" if names else f"most rows have {expected}"
    options = "--header or --separator" if names else "--separator"
    raise ValueError(
        f"row {data.rows[i]} ({shown!r}) has {data.widths[i]} cells, but {rule}: "
        f"correct the row, or give {options}"
    )


def _spans(rows: np.ndarray) -> str:
    """Write row numbers as in "1-3, 7"."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:_SPANS_SHOWN]]
    if len(runs) > _SPANS_SHOWN:
        shown.append(f"... ({len(rows)} in all)")
    return ", ".join(shown)
