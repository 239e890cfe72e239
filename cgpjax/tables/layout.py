"""Cut the table out of a grid: its names and its data rows, without what surrounds them."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cgpjax.tables.cells import Decision, Missing, is_number, is_value, shorten
from cgpjax.tables.formats.delimited import Grid
from cgpjax.tables.header import Head, find_head, opens_table
from cgpjax.tables.times.stamps import split_stamps
from cgpjax.tables.write import unguard

_SUMMARY = re.compile(r"((grand )?totals?|summ?e?|mean|average|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(min|max)(imum)?:?|(median|avg|std|st\.? ?dev|count):?", re.IGNORECASE)
_BOTTOM = 500  # rows searched for the end of the data


@dataclass(frozen=True)
class Body:
    names: list[str]
    cells: np.ndarray
    rows: np.ndarray  # row numbers in the file
    separator: str | None


def find_body(grid: Grid, missing: Missing, header: int | None, notes: list[str]) -> Body:
    filled = (grid.cells != "").any(axis=1)
    if not filled.any():
        raise ValueError("the file is empty")
    empty = np.setdiff1d(grid.rows[~filled], list(grid.comments))
    grid = replace(
        grid, cells=grid.cells[filled], rows=grid.rows[filled], widths=grid.widths[filled]
    )
    head = find_head(grid, missing, header)
    keep = _data_rows(grid, head, missing)
    if not keep.any():
        raise ValueError("the file has no data rows")
    cells, rows = grid.cells[keep], grid.rows[keep]
    names = head.names
    if names and grid.separator == " ":
        names = _name_split_stamp(names, cells[0])
    _check_widths(cells, rows, grid.widths[keep], names, head.row, grid.separator)

    notes.append(f"names: row {head.row}" if names else "names: none, so columns go by position")
    skipped = {
        "title, unit or footer": np.setdiff1d(grid.rows[~keep], [head.row]),
        "comment": np.setdiff1d(list(grid.comments), [head.row]),
        "empty": empty[(empty > rows[0]) & (empty < rows[-1])],
    }
    notes += [f"skipped {what} rows: {_spans(at)}" for what, at in skipped.items() if len(at)]
    if len(others := [i for i in np.flatnonzero(~keep).tolist() if i and _is_table(grid, i, head)]):
        choice = f"; --header {grid.rows[others[0]]} reads another"
        notes.append(Decision(f"the table is rows {rows[0]} to {rows[-1]}{choice}"))

    names = [*(names or []), *[""] * cells.shape[1]][: cells.shape[1]]
    real = np.flatnonzero((cells != "").any(axis=0) | [bool(name) for name in names])
    span = slice(real[0], real[-1] + 1)  # margins and trailing separators are not columns
    return Body(tidy_names(names[span]), cells[:, span], rows, grid.separator)


def tidy_names(names: list[str]) -> list[str]:
    """Names on one line, with the position for a column that has none."""
    return [unguard(" ".join(name.split())) or str(i) for i, name in enumerate(names, 1)]


def _data_rows(grid: Grid, head: Head, missing: Missing) -> np.ndarray:
    keep = np.arange(len(grid.cells)) >= head.start
    if head.names and len(head.names) <= grid.cells.shape[1]:  # joined files repeat their header
        again = np.flatnonzero(grid.cells[:, 0] == head.names[0])
        if not all(map(is_value, filter(None, head.names))):
            keep[again[(grid.cells[again, : len(head.names)] == head.names).all(axis=1)]] = False
    if keep.any():
        keep[_end(grid, head, missing) :] = False
        first = grid.cells[head.start]
        for i in range(len(keep) - 1, head.start, -1):
            if keep[i] and not _is_footer(grid.cells[i], first, missing, grid.separator == " "):
                break
            keep[i] = False
    return keep


def _end(grid: Grid, head: Head, missing: Missing) -> int:
    """Where a legend, statistics or another table begin below the data."""
    count, top = len(grid.cells), grid.cells[head.start : head.start + 5]
    valued = 2 * np.vectorize(is_value, otypes=[bool])(top).sum(axis=0) > len(top)
    near = {*range(head.start, head.start + _BOTTOM), *range(count - _BOTTOM, count)}
    near |= set(np.flatnonzero(np.diff(grid.rows, prepend=0) > 1)[:_BOTTOM].tolist())
    rows = sorted(i for i in near if head.start < i < count)
    end = next((i for i in rows if opens_table(grid, i, head.names)), count)
    width, spacing = grid.widths[head.start], np.diff(grid.rows[head.start :]).min(initial=2)
    for i in range(end - 1, max(head.start, end - _BOTTOM), -1) if valued.any() else ():
        row = grid.cells[i]
        lead, narrow = row[valued.argmax()], grid.widths[i] != width
        gapped = lead in missing and not narrow and not (valued[0] and row[0] not in missing)
        if gapped or (is_value(lead) and not (narrow and not is_value(row[0]))):
            break  # a data row
        apart = grid.rows[i] - grid.rows[i - 1] > spacing
        prose = not any(map(is_value, row[valued])) and (narrow or (row != "").sum() < valued.sum())
        if apart or prose or _STATISTIC.fullmatch(lead):
            end = i
    return end


def _is_table(grid: Grid, i: int, head: Head) -> bool:
    return grid.rows[i] != head.row and opens_table(grid, i, head.names)


def _is_footer(row: np.ndarray, first: np.ndarray, missing: Missing, spaced: bool) -> bool:
    words = [cell for cell in row if cell not in missing and not is_value(cell)]
    if len(words) == 1 and _SUMMARY.fullmatch(words[0]) and not any(map(_SUMMARY.fullmatch, first)):
        return True
    count, width = (row != "").sum(), (first != "").sum()
    if spaced:
        return len(words) == count != width
    return len(words) == count == 1 < width and bool(row[0]) and is_value(first[0])


def _name_split_stamp(names: list[str], row: np.ndarray) -> list[str]:
    """Spaces split "2024-01-31 12:00" into two cells under one name."""
    if (row != "").sum() == len(names) + 1:
        stamps = split_stamps(row)
        for i in range(len(names)):
            if stamps.dates[i] and not stamps.dates[i + 1] and np.isfinite(stamps.seconds[i + 1]):
                return [*names[:i], f"{names[i]} (date)", f"{names[i]} (time)", *names[i + 1 :]]
    return names


def _check_widths(
    cells: np.ndarray,
    rows: np.ndarray,
    widths: np.ndarray,
    names: list[str] | None,
    names_row: int,
    separator: str | None,
) -> None:
    """A row with cells too many or too few would put values under the wrong names."""
    if separator is None:
        return
    filled = cells != ""
    ends = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    usual = int(np.bincount(widths).argmax())
    if separator == " ":
        bad = widths != (len(names) if names else usual)
    else:
        # Rows may leave off a last column that is mostly empty, or a remark.
        common = np.flatnonzero(2 * filled.sum(axis=0) >= len(cells))
        numeric = [k for k in common if is_number(cells[filled[:, k].argmax(), k])]
        bad = (ends > (len(names) if names else usual)) | (widths <= max(numeric, default=0))
    if bad.any():
        k = bad.argmax()
        shown = shorten((separator or ",").join(cells[k, : widths[k]]))
        rule = f"row {names_row} has {len(names)} names" if names else f"most rows have {usual}"
        fix = f"correct the row, or give {'--header or ' if names else ''}--separator"
        raise ValueError(f"row {rows[k]} ({shown!r}) has {widths[k]} cells, but {rule}: {fix}")


def _spans(rows: np.ndarray) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    shown = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:8]]
    return ", ".join(shown) + (f", ... ({len(rows)} in all)" if len(runs) > 8 else "")
