"""From parsed columns to a table: numbers that are dates, parts joined, and local times placed."""

from dataclasses import replace

import numpy as np

from cgpjax.tables.cells import Column, fault
from cgpjax.tables.table import Table
from cgpjax.tables.times.compact import read_compact
from cgpjax.tables.times.parts import Joined, join
from cgpjax.tables.times.spelling import format_times
from cgpjax.tables.times.zones import to_local, to_utc
from cgpjax.times.dates import DAY


def assemble(
    path: str,
    names: list[str],
    columns: list[Column],
    rows: np.ndarray,
    notes: list[str],
    dates: str | None = None,
    zone: str | None = None,
) -> Table:
    columns = read_compact(names, columns, rows, dates, notes)
    joined = join(names, columns, rows)
    if zone:
        notes.append(f"zone: {zone}")
        columns = [_placed(name, c, rows, zone) for name, c in zip(names, columns, strict=True)]
        if (
            joined
            and (column := _placed(joined.name, joined.column, rows, zone)) is not joined.column
        ):
            split = joined.parts.split
            parts = joined.parts._replace(split=lambda times: split(to_local(times, zone)))
            joined = Joined(joined.name, column, parts)
    return Table(path, names, columns, rows, notes, joined)


def _placed(name: str, column: Column, rows: np.ndarray, zone: str) -> Column:
    """Local stamps in UTC. Plain dates and times of day stay as they are."""
    if column.kind != "time" or column.clock or column.zoned:
        return column
    if not np.nan_to_num(column.values % DAY).any():
        return column
    values, problem = to_utc(column.values, zone), column.problem
    for k in np.flatnonzero(np.isnan(values) & ~np.isnan(column.values))[:1]:
        cell = format_times(column.values[[k]], False)[0]
        problem = problem or fault(rows[k], name, cell, f"never showed on clocks in {zone}")
    own = column.spell
    spell = own and (lambda times: own(to_local(times, zone)))
    return replace(column, values=values, problem=problem, zoned=True, spell=spell)
