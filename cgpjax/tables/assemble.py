"""From parsed columns to a table: numbers that are dates, parts joined, and local times placed."""

import numpy as np

from cgpjax.tables.cells import Column, nearest
from cgpjax.tables.table import Table
from cgpjax.tables.times.compact import read_compact
from cgpjax.tables.times.local import Placed, in_stated_zones, in_zone, is_local
from cgpjax.tables.times.parts import Joined, join
from cgpjax.tables.times.zone_columns import find_zone_columns


def assemble(
    path: str,
    names: list[str],
    columns: list[Column],
    rows: np.ndarray,
    notes: list[str],
    dates: str | None = None,
    zone: str | None = None,
) -> Table:
    """Make a table with the same rows, in which every time is in seconds."""
    columns = read_compact(names, columns, rows, dates, notes)
    zone_columns = find_zone_columns(names, columns)
    joined = join(names, columns, rows, ignored=zone_columns.keys())
    if zone:
        notes.append(f"zone: {zone}")

    def place_in_utc(name: str, column: Column, place: int) -> Placed | None:
        if not is_local(column):
            return None
        if zone:
            return in_zone(name, column, rows, zone)
        if zone_columns:
            zones = zone_columns[nearest(list(zone_columns), place)]
            return in_stated_zones(name, column, rows, zones, notes)
        return None

    for place, name in enumerate(names):
        if placed := place_in_utc(name, columns[place], place):
            columns[place] = placed.column
    if joined and (placed := place_in_utc(joined.name, joined.column, max(joined.parts.members))):
        joined = _joined_in_utc(joined, placed)
    return Table(path, names, columns, rows, notes, joined)


def _joined_in_utc(joined: Joined, placed: Placed) -> Joined:
    """The members keep their local times, so further times are converted back before the split."""
    parts = joined.parts._replace(split=lambda times: joined.parts.split(placed.to_local(times)))
    return Joined(joined.name, placed.column, parts)
