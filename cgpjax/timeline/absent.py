"""Rows that a record lacks: naming them, and finding their times and their places."""

import numpy as np
import pandas as pd

from cgpjax.display import text
from cgpjax.times import sampling
from cgpjax.times.dates import from_seconds, seconds

_MOST_UNASKED = 2  # absent rows for each that is there; more suggest separate campaigns


def absent_rows(times: pd.Index, restore: bool | None) -> tuple[pd.Index, list[str]]:
    """The times to add, and notes. With `restore` None they are added unless they are very many."""
    values, dated, notes = seconds(times), times.dtype.kind == "M", []
    holes = sampling.find_holes(values, dated)
    if dated and times.tz is None:
        shifts, zone = sampling.clock_changes(values)
        if zone:
            before = np.flatnonzero(np.diff(shifts))
            changes = np.minimum(values[before], values[before + 1])
            holes = holes.without(changes)
            notes.append(
                f"The clock seems to change for summer time after {text.date(changes[0])}. If so, "
                f"name its zone, such as {zone}, with --zone or tz_localize."
            )
    if not (count := holes.counts.sum()):
        return times[:0], notes
    if restore and not len(holes.times):
        raise ValueError(
            f"{count:,} rows are absent, and at most {sampling.MOST_ABSENT:,} can be restored"
        )
    restore = (
        count <= min(_MOST_UNASKED * len(times), len(holes.times)) if restore is None else restore
    )
    longest = np.argsort(-holes.counts, kind="stable")
    starts = _like(times, holes.starts[longest])
    each = [f"{n} after {start}" for n, start in zip(holes.counts[longest], starts, strict=True)]
    what = "Absent rows are restored" if restore else "Rows are absent"
    advice = (
        "--no-restore leaves them out"
        if restore
        else "`fill` adds them with --restore, or restore=True"
    )
    notes.append(f"{what}: {text.listing(each, 3)} ({advice}).")
    return _like(times, holes.times) if restore else times[:0], notes


def placed(own: pd.Index, added: pd.Index) -> np.ndarray:
    """An order of both, with each added time beside the one before it and the rest undisturbed."""
    values = seconds(own)
    ranked = np.argsort(values, kind="stable")
    before = ranked[np.searchsorted(values[ranked], seconds(added), "right") - 1]
    side = np.arange(1, len(added) + 1) / (len(added) + 1) * sampling.heading(values)
    return np.argsort(np.append(np.arange(len(own)), before + side), kind="stable")


def _like(times: pd.Index, values: np.ndarray) -> pd.Index:
    kind = times.dtype.kind
    if kind not in "Mm":
        return pd.Index(values if kind == "f" else np.rint(values).astype(int))
    found = from_seconds(values, kind).as_unit(times.unit)
    return found.tz_localize("UTC").tz_convert(times.tz) if kind == "M" and times.tz else found
