"""One call from a data frame with gaps to the same frame filled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from cgpjax.display.warn import warn
from cgpjax.fitting.fit import fit
from cgpjax.prepare import checks
from cgpjax.regression.model import Model
from cgpjax.series.plan import excess
from cgpjax.timeline.absent import absent_rows, placed
from cgpjax.timeline.frames import find_timeline
from cgpjax.times.names import future

_POOLED = 0.4  # share of the rows that repeat a time, when two sensors or runs may be mixed


class Filled(NamedTuple):
    """The record's rows, then any that it lacked, and then those of any forecast."""

    model: Model
    times: pd.Index
    readings: np.ndarray  # (T, m) as given, with NaN for a gap
    values: np.ndarray
    std: np.ndarray  # zero for a reading
    ahead: int  # rows
    order: np.ndarray  # of the rows, with those that it lacked in their places
    notes: list[str]


def fill(
    frame: Any,
    key: Array | int = 0,
    *,
    time: Any = None,
    columns: Sequence[Any] | None = None,
    ahead: Any = 0,
    restore: bool = False,
    by: Any = None,
    return_std: bool = False,
    **options: Any,
) -> Any:
    """A copy of `frame` with the gaps in its numeric columns filled. Readings stay as they are.

    The copy's `attrs["summary"]` describes the model and scores it on hidden stretches.

    Args:
        frame: a data frame or a series, with its rows in any order.
        key: a PRNG key or a seed.
        time: the column of dates or numbers. By default it is found, or else it is the index.
        columns: those to learn from and fill; by default every numeric one with two values.
        ahead: a number of rows to forecast at the usual step, or a duration such as "36h".
        restore: add the rows that an evenly sampled record lacks.
        by: the column that names the sensor in a frame of long form, which then comes back with a
            column for each. By default it is found; False forbids that.
        return_std: also return the filled columns' standard deviations, zero for a reading.
        **options: those of `fit`.
    """
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(
            f"fill takes a pandas frame, not {type(frame).__name__}; for arrays use fit"
        )
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    timeline = find_timeline(table, time, columns, by)
    table, names = timeline.frame, timeline.sensors
    if not names:
        raise ValueError("no numeric column has two values; convert text with pandas.to_numeric")
    found = fill_columns(timeline.times, table[names], key, ahead, restore, **options)

    filled = timeline.extended(found.times[len(table) :])
    for name, values, gaps in zip(names, found.values.T, np.isnan(found.readings).T, strict=True):
        if gaps.any():
            floats = table[name].dtype.kind == "f"
            filled[name] = pd.array(values, dtype=table[name].dtype) if floats else values
    std = pd.DataFrame(found.std, filled.index, names)
    if len(found.times) > len(table) + found.ahead:
        filled, std = (each.iloc[found.order] for each in (filled, std))
        if not timeline.keeps_index:
            filled, std = (each.reset_index(drop=True) for each in (filled, std))
    if isinstance(frame, pd.Series) and len(names) == 1:
        filled, std = (each.iloc[:, 0].rename(frame.name) for each in (filled, std))
    filled.attrs["summary"] = "\n\n".join([found.model.summary(), *timeline.notes, *found.notes])
    return (filled, std) if return_std else filled


def fill_columns(
    times: pd.Index,
    columns: pd.DataFrame,
    key: Array | int = 0,
    ahead: Any = 0,
    restore: bool | None = False,
    **options: Any,
) -> Filled:
    """A row with no time stays as it is."""
    name, own = "time" if times.name is None else str(times.name), times
    if (repeats := own.dropna().duplicated()).mean() > _POOLED:
        warn(
            f"{repeats.sum()} rows repeat a time, and count as further readings of the same "
            "sensors. If a column tells sensors or runs apart, name it with `by`."
        )
    later = future(own, ahead) if ahead else own[:0]
    absent, notes = absent_rows(own, restore)
    times = own.append([each for each in (absent, later) if len(each)]).rename(name)
    reason = excess(len(times), columns.shape[1])
    if reason and options.get("inference", "auto") in ("auto", "kalman"):
        raise ValueError(reason)
    past = len(times) - len(later)
    table = columns.reset_index(drop=True).rename(columns=str).reindex(range(len(times)))
    known = ~times.isna() & (np.arange(len(times)) < past)
    model = fit(pd.DataFrame({name: times[known]}), table[known], key, **options)

    readings = checks.read(table, "the frame").values
    gaps = np.isnan(readings)
    values, std = readings.copy(), np.where(gaps, np.nan, 0)
    rows = gaps.any(axis=1) & ~times.isna()
    mean, variance = model.predict(times[rows].to_frame())
    values[rows] = np.where(gaps[rows], mean, readings[rows])
    std[rows] = np.where(gaps[rows], np.sqrt(variance), 0)
    order = np.append(placed(own, absent), np.arange(past, len(times)))
    return Filled(model, times, readings, values, std, len(later), order, notes)
