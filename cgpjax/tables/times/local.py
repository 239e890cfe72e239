"""Place local times in UTC, by the zone that the user names or by a column of zones."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cgpjax.tables.cells import Column, Decision, ZoneSource, fault
from cgpjax.tables.stamps.parsing import HOUR
from cgpjax.tables.stamps.spelling import format_times
from cgpjax.tables.stamps.zones import to_local, to_utc
from cgpjax.tables.times.zone_columns import ZoneColumn
from cgpjax.times.steps import heading, usual_step

_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])|Utc|UTC|GMT")


class Placed(NamedTuple):
    """A column of times in UTC, with the way back to what the clock showed."""

    column: Column
    to_local: Callable[[np.ndarray], np.ndarray]


def is_local(column: Column) -> bool:
    """Whether a column has dates with times of day, and does not say in which zone."""
    return column.kind == "time" and not (column.clock or column.zoned or column.whole_days)


def in_zone(name: str, column: Column, rows: np.ndarray, zone: str) -> Placed:
    """Convert local times in a zone such as Europe/Berlin."""
    utc = to_utc(column.values, zone)
    return _placed(name, column, rows, utc, partial(to_local, zone=zone), zone)


def in_stated_zones(
    name: str, column: Column, rows: np.ndarray, zones: ZoneColumn, notes: list[str]
) -> Placed | None:
    """Convert local times by a column of zones, unless they seem to be in UTC already."""
    local = column.values
    if _SAYS_UTC.search(name) or np.isnan(local).all():
        return None
    unused = f"column {zones.name!r} is not used as the zone of {name!r}"
    if zones.unknown:
        why = f"{zones.unknown[0]!r} is not a known zone; --zone names one, such as Europe/Berlin"
        notes.append(Decision(f"{unused}, since {why}"))
        return None
    utc = zones.to_utc(local)
    if _ignores_clock_changes(local, utc):
        why = "the times run on evenly where the clocks change; --zone names a zone for them"
        notes.append(Decision(f"{unused}, since {why}"))
        return None
    choice = "--zone names one zone in its place, and --zone UTC leaves the times as written"
    notes.append(Decision(f"column {zones.name!r} gives the zone of {name!r}; {choice}"))

    ranked = np.argsort(utc, kind="stable")

    def rows_before(times: np.ndarray) -> np.ndarray:
        return ranked[np.maximum(np.searchsorted(utc[ranked], times, "right") - 1, 0)]

    def zones_of(times: np.ndarray) -> ZoneColumn:
        return zones._replace(cells=zones.cells[rows_before(times)])

    source = ZoneSource(zones.name, lambda times: zones_of(times).cells.tolist())
    column = replace(column, zone_source=source)
    if column.spell is None:  # typed times too must be written as local, beside their zones
        spell = partial(format_times, clock=False)
        column = replace(column, spell=spell, written=np.array(spell(local), object))
    return _placed(
        name, column, rows, utc, lambda times: zones_of(times).to_local(times), "its zone"
    )


def _placed(
    name: str,
    column: Column,
    rows: np.ndarray,
    utc: np.ndarray,
    back: Callable[[np.ndarray], np.ndarray],
    zone: str,
) -> Placed:
    problem = column.problem
    skipped = np.isnan(utc) & ~np.isnan(column.values)
    if skipped.any() and not problem:
        first = skipped.argmax()
        (cell,) = format_times(column.values[[first]], clock=False)
        problem = fault(rows[first], name, cell, f"never showed on clocks in {zone}")
    placed = replace(column, values=utc, problem=problem, zoned=True)
    if spell := column.spell:
        placed = replace(placed, spell=lambda times: spell(back(times)))
    return Placed(placed, back)


def _ignores_clock_changes(stated: np.ndarray, utc: np.ndarray) -> bool:
    """Whether times take their usual step wherever the offset changes, as local times cannot."""
    known = ~np.isnan(utc)
    changes = np.diff(np.round(stated - utc)[known]) != 0
    step = usual_step(stated)
    if not changes.any() or step > HOUR:
        return False
    # Each step is to the very next row, which may be a time that the clocks skipped.
    steps = heading(stated) * np.diff(stated)[np.flatnonzero(known)[:-1]]
    return bool((steps[changes] == step).all())
