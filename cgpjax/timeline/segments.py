"""A plant's log as evenly sampled experiments: put in order, split, and with short gaps bridged."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgpjax.display import text
from cgpjax.errors import TooFewValues
from cgpjax.times import sampling
from cgpjax.times.dates import DAY
from cgpjax.times.gaps import interpolate, runs

SHORT_GAP = 5  # rows; over more, a guessed input would teach the model a response that never was
_RUN_NAME = re.compile(
    r"(run|experiment|trial|episode|batch|replicate|trajectory)([ _-]?(id|no|nr|number|name))?",
    re.IGNORECASE,
)


class Log(NamedTuple):
    u: np.ndarray  # (T, p) with NaN for a gap
    y: np.ndarray
    rows: np.ndarray  # the numbers by which the user knows them
    times: np.ndarray | None = None
    dated: bool = False
    zoned: bool = False
    labels: np.ndarray | None = None  # of each row's run
    names: tuple[str, ...] = ()  # of the inputs


class Segment(NamedTuple):
    rows: np.ndarray  # places in the log; -1 for a row that it lacks
    u: np.ndarray  # with no gaps
    y: np.ndarray


Findings = defaultdict[str, list[int]]  # places in the log, by a sentence that ends before them


def is_run_name(name: str) -> bool:
    return bool(_RUN_NAME.fullmatch(name))


def divide(log: Log, least: int) -> tuple[list[Segment], list[str]]:
    """The experiments, and a sentence on each change. Parts of under `least` rows are left out."""
    found: Findings = defaultdict(list)
    parts = [each for run in _runs(log, found) for each in _segments(log, run, found)]
    segments = [each for each in parts if len(each.rows) >= least or len(each.rows) == len(log.u)]
    for each in parts:
        if len(each.rows) < min(least, len(log.u)):
            found[f"Parts of under {least} rows are left out, from"] += list(
                each.rows[each.rows >= 0][:1]
            )
    notes = [
        f"{what} row{'s' * (len(at) > 1)} {text.listing([str(log.rows[i]) for i in at], 4)}."
        for what, at in found.items()
    ]
    if not segments:
        lacking = [
            repr(name) for name, u in zip(log.names, log.u.T, strict=False) if np.isnan(u).any()
        ]
        why = f"inputs cannot have gaps as many as {text.listing(lacking)} has, and " * bool(
            lacking
        )
        raise TooFewValues(" ".join([f"{why}no part of the record has {least} rows.", *notes]))
    return segments, notes


def bridge(u: np.ndarray) -> np.ndarray:
    """Short gaps filled: by the last value for an input that moves in steps, else by a line."""
    lines, bridged = interpolate(u), u.copy()
    for k, column in enumerate(u.T):
        known = column[~np.isnan(column)]
        held = len(known) > 1 and np.mean(np.diff(known) == 0) > 0.4
        for start, length in zip(*runs(np.isnan(column)), strict=True):
            if length <= SHORT_GAP and len(known):
                gap = slice(start, start + length)
                bridged[gap, k] = column[start - 1] if held and start else lines[gap, k]
    return bridged


def _runs(log: Log, found: Findings) -> list[np.ndarray]:
    """The rows of each run in time order, with -1 for those absent."""
    order, times = np.arange(len(log.u)), log.times
    if times is None or not np.nanmax(times, initial=-np.inf) > np.nanmin(times, initial=np.inf):
        times = None
    elif sampling.direction(times) < -0.5:
        order = order[::-1]
        found["The record is newest first, so it is read from"].append(order[0])
    labels = np.zeros(len(order)) if log.labels is None else log.labels
    groups = [
        order[at] for at in pd.Series(order).groupby(labels[order], sort=False).groups.values()
    ]
    if len(groups) > 1:
        found[f"The record is split into {len(groups)} runs, from"] += [g[0] for g in groups]
    return groups if times is None else [r for g in groups for r in _by_time(log, times, g, found)]


def _by_time(log: Log, stamps: np.ndarray, rows: np.ndarray, found: Findings) -> list[np.ndarray]:
    if np.isnan(stamps[rows]).any():
        found["Time is missing at"] += list(rows[np.isnan(stamps[rows])])
    times = _continued(stamps[rows])
    if log.dated and not log.zoned and (shifts := sampling.clock_changes(times)[0]).any():
        times, changes = times + shifts, rows[1:][np.diff(shifts) != 0]
        found["The clock changes for summer time, and the record goes on, at"] += list(changes)
    shuffled = len(np.unique(times)) == len(times) and sampling.evenness(times) > 0.98
    if len(again := rows[:0] if shuffled else sampling.restarts(times)):
        found["Time starts again, so a new run begins, at"] += list(rows[again])
    pieces = zip(np.split(rows, again), np.split(times, again), strict=True)
    return [_spaced(log, *_ordered(log, *piece, found), found) for piece in pieces]


def _continued(times: np.ndarray) -> np.ndarray:
    """A row with no stamp still takes its step."""
    line = pd.Series(times).interpolate(limit_area="inside").to_numpy()
    at, places = np.flatnonzero(~np.isnan(line)), np.arange(len(line))
    if len(at) < 2:
        return places.astype(float)
    inside = places.clip(at[0], at[-1])
    return line[inside] + (places - inside) * np.nan_to_num(sampling.usual_step(times))


def _ordered(
    log: Log, rows: np.ndarray, times: np.ndarray, found: Findings
) -> tuple[np.ndarray, np.ndarray]:
    if (back := np.diff(times) < 0).any():
        found["Rows are put in order, since time goes backwards at"] += list(rows[1:][back])
        order = np.argsort(times, kind="stable")
        rows, times = rows[order], times[order]
    if (repeats := np.append(False, np.diff(times) == 0)).any():
        copies = pd.DataFrame(np.column_stack([times, log.u[rows], log.y[rows]])).duplicated()
        if np.array_equal(copies, repeats):
            found["Copies of other rows are left out:"] += list(rows[repeats])
            return rows[~repeats], times[~repeats]
        found["Each row counts as one step, though time repeats a time stamp at"] += list(
            rows[repeats]
        )
    return rows, times


def _spaced(log: Log, rows: np.ndarray, times: np.ndarray, found: Findings) -> np.ndarray:
    step = sampling.usual_step(times)
    steps = np.diff(times) / step
    if sampling.on_grid(times) and np.mean(steps == 0) < 0.1:
        starts, counts, _ = sampling.find_holes(times, log.dated and step > 0.9 * DAY)
        after = np.searchsorted(times, starts, "right")
    else:
        if (uneven := (np.abs(steps - 1) > sampling.JITTER) & (steps > 0)).any():
            found["Each row counts as one step, though time is unevenly spaced at"] += list(
                rows[1:][uneven]
            )
        long = (
            steps > 2 * SHORT_GAP * np.quantile(steps[steps > 0], 0.9) if uneven.any() else uneven
        )
        after = np.flatnonzero(long) + 1
        counts = np.full(len(after), SHORT_GAP + 1)
    if len(after):
        found["Rows are absent before"] += list(rows[after])
    return np.insert(rows, np.repeat(after, np.minimum(counts, SHORT_GAP + 1)), -1)


def _segments(log: Log, rows: np.ndarray, found: Findings) -> list[Segment]:
    given, y = (np.where(rows[:, None] < 0, np.nan, each[rows]) for each in (log.u, log.y))
    u = bridge(given)
    whole = ~np.isnan(u).any(axis=1)
    nearest = pd.Series(rows).where(rows >= 0).bfill().to_numpy(int)
    for what, gaps in {
        "A short gap in the inputs is bridged at": np.isnan(given).any(axis=1) & whole,
        "A long gap in the inputs splits the record at": ~whole,
    }.items():
        if gaps.any():
            found[what] += list(nearest[runs(gaps)[0]])
    cuts = [slice(start, start + length) for start, length in zip(*runs(whole), strict=True)]
    return [Segment(rows[cut], u[cut], y[cut]) for cut in cuts]
