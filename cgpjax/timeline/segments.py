"""A plant's log as evenly sampled experiments: put in order, split, and with short gaps bridged."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from cgpjax.display import text
from cgpjax.errors import TooFewValues
from cgpjax.timeline.clocks import summer_time
from cgpjax.timeline.holes import find_holes
from cgpjax.timeline.logs import Log
from cgpjax.times import steps
from cgpjax.times.dates import DAY
from cgpjax.times.gaps import interpolate, runs
from cgpjax.times.steps import Times

SHORT_GAP = 5  # rows; over more, a guessed input would teach the model a response that never was
_HELD = 0.4  # share of an input's changes that are zero, if it moves in steps
Places = Int[np.ndarray, "rows"]  # in the log; -1 for a row that it lacks


class Segment(NamedTuple):
    rows: Places
    u: Float[np.ndarray, "rows p"]  # with no gaps
    y: Float[np.ndarray, "rows m"]


class _Changes:
    """What was done to a log, and where."""

    def __init__(self) -> None:
        self._places: defaultdict[str, list[int]] = defaultdict(list)

    def add(self, words: str, places: Iterable[int]) -> None:
        """The `words` begin a sentence that ends in the rows. With no places nothing is noted."""
        for place in places:
            self._places[words].append(place)

    def sentences(self, log: Log) -> list[str]:
        found = []
        for words, places in self._places.items():
            rows = text.listing([str(row) for row in log.rows[places]], 4)
            found.append(f"{words} {'rows' if len(places) > 1 else 'row'} {rows}.")
        return found


def divide(log: Log, least: int) -> tuple[list[Segment], list[str]]:
    """Return the experiments of at least `least` rows, and a sentence on each change."""
    changes = _Changes()
    parts = [part for run in _runs(log, changes) for part in _split_at_gaps(log, run, changes)]
    segments = []
    for part in parts:
        if len(part.rows) >= min(least, len(log.u)):
            segments.append(part)
        else:
            own_rows = part.rows[part.rows >= 0]
            changes.add(f"Parts of under {least} rows are left out, from", own_rows[:1])
    notes = changes.sentences(log)
    if segments:
        return segments, notes
    cause = f"no part of the record has {least} rows."
    lacking = [repr(name) for name, u in zip(log.names, log.u.T, strict=False) if np.isnan(u).any()]
    if lacking:
        cause = f"inputs cannot have gaps as many as {text.listing(lacking)} has, and {cause}"
    raise TooFewValues(" ".join([cause, *notes]))


def bridge(u: Float[np.ndarray, "T p"]) -> Float[np.ndarray, "T p"]:
    """Fill short gaps: by the last value for an input that moves in steps, and else by a line."""
    lines = interpolate(u)
    bridged = u.copy()
    for k, column in enumerate(u.T):
        known = column[~np.isnan(column)]
        is_held = len(known) > 1 and np.mean(np.diff(known) == 0) > _HELD
        for start, length in zip(*runs(np.isnan(column)), strict=True):
            if length <= SHORT_GAP and len(known):
                gap = slice(start, start + length)
                bridged[gap, k] = column[start - 1] if is_held and start else lines[gap, k]
    return bridged


def _runs(log: Log, changes: _Changes) -> list[Places]:
    """Return the rows of each run, in time order."""
    order = np.arange(len(log.u))
    times = log.times
    if times is not None and len(steps.distinct(times)) < 2:
        times = None
    if times is not None and steps.is_newest_first(times):
        order = order[::-1]
        changes.add("The record is newest first, so it is read from", order[:1])
    labelled = [order]
    if log.labels is not None:
        groups = pd.Series(order).groupby(log.labels[order], sort=False)
        labelled = [rows.to_numpy() for _, rows in groups]
    if len(labelled) > 1:
        firsts = [rows[0] for rows in labelled]
        changes.add(f"The record is split into {len(labelled)} runs, from", firsts)
    if times is None:
        return labelled
    return [run for rows in labelled for run in _split_by_time(log, rows, times[rows], changes)]


def _split_by_time(log: Log, rows: Places, stamps: Times, changes: _Changes) -> list[Places]:
    changes.add("Time is missing at", rows[np.isnan(stamps)])
    times = _with_missing_stamps(stamps)
    if log.dated and not log.zoned:
        shifts, _ = summer_time(times)
        times = times + shifts
        words = "The clock changes for summer time, and the record goes on, at"
        changes.add(words, rows[1:][np.diff(shifts) != 0])

    is_one_even_run = len(np.unique(times)) == len(times) and steps.evenness(times) > 0.98
    restarts = np.zeros(0, int) if is_one_even_run else steps.restarts(times)
    changes.add("Time starts again, so a new run begins, at", rows[restarts])
    found = []
    for part in np.split(np.arange(len(rows)), restarts):
        ordered_rows, ordered_times = _put_in_order(log, rows[part], times[part], changes)
        found.append(_with_absent_rows(log, ordered_rows, ordered_times, changes))
    return found


def _with_missing_stamps(stamps: Times) -> Times:
    """A row with no stamp still takes its step, also before the first stamp and after the last."""
    times = pd.Series(stamps).interpolate(limit_area="inside").to_numpy()
    known = np.flatnonzero(~np.isnan(times))
    rows = np.arange(len(times))
    if len(known) < 2:
        return rows.astype(float)
    nearest = rows.clip(known[0], known[-1])
    return times[nearest] + (rows - nearest) * np.nan_to_num(steps.usual_step(stamps))


def _put_in_order(log: Log, rows: Places, times: Times, changes: _Changes) -> tuple[Places, Times]:
    """Sort the rows, and drop those that repeat a time if all of them are exact copies."""
    changes.add("Rows are put in order, since time goes backwards at", rows[1:][np.diff(times) < 0])
    order = np.argsort(times, kind="stable")
    rows, times = rows[order], times[order]
    repeats = np.append(False, np.diff(times) == 0)
    if not repeats.any():
        return rows, times
    copies = pd.DataFrame(np.column_stack([times, log.u[rows], log.y[rows]])).duplicated()
    if np.array_equal(copies, repeats):
        changes.add("Copies of other rows are left out:", rows[repeats])
        return rows[~repeats], times[~repeats]
    changes.add("Each row counts as one step, though time repeats a time stamp at", rows[repeats])
    return rows, times


def _with_absent_rows(log: Log, rows: Places, times: Times, changes: _Changes) -> Places:
    """Insert -1 for each absent row, but only so many as make a hole too long to bridge."""
    too_long = SHORT_GAP + 1
    step = steps.usual_step(times)
    multiples = np.diff(times) / step
    if steps.on_grid(times) and np.mean(multiples == 0) < 0.1:
        # A plant runs on through a night without rows, but daily data may lack its weekends.
        holes = find_holes(times, calendar=log.dated and step > 0.9 * DAY)
        after = np.searchsorted(times, holes.starts, "right")
        counts = np.minimum(holes.counts, too_long)
    else:
        is_uneven = (np.abs(multiples - 1) > steps.JITTER) & (multiples > 0)
        words = "Each row counts as one step, though time is unevenly spaced at"
        changes.add(words, rows[1:][is_uneven])
        after = np.zeros(0, int)
        if is_uneven.any():
            long_step = np.quantile(multiples[multiples > 0], 0.9)
            after = np.flatnonzero(multiples > 2 * SHORT_GAP * long_step) + 1
        counts = np.full(len(after), too_long)
    changes.add("Rows are absent before", rows[after])
    return np.insert(rows, np.repeat(after, counts), -1)


def _split_at_gaps(log: Log, rows: Places, changes: _Changes) -> list[Segment]:
    is_absent = rows[:, None] < 0
    given = np.where(is_absent, np.nan, log.u[rows])
    y = np.where(is_absent, np.nan, log.y[rows])
    u = bridge(given)
    is_complete = ~np.isnan(u).any(axis=1)
    is_bridged = np.isnan(given).any(axis=1) & is_complete

    next_own_row = pd.Series(rows).where(rows >= 0).bfill().to_numpy(int)
    for words, gaps in (
        ("A short gap in the inputs is bridged at", is_bridged),
        ("A long gap in the inputs splits the record at", ~is_complete),
    ):
        starts, _ = runs(gaps)
        changes.add(words, next_own_row[starts])
    parts = [slice(start, start + length) for start, length in zip(*runs(is_complete), strict=True)]
    return [Segment(rows[part], u[part], y[part]) for part in parts]
