"""One call from a data frame with gaps to the same frame filled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jax import Array

from cgpjax.arrays import times as clock
from cgpjax.regression.fit import fit
from cgpjax.regression.model import Model
from cgpjax.regression.series.plan import excess


class Filled(NamedTuple):
    """The record's rows, and then those of any forecast."""

    model: Model
    times: pd.Index
    readings: np.ndarray  # (T, m) as given, with NaN for a gap
    values: np.ndarray
    std: np.ndarray  # zero for a reading


def fill(
    frame: Any,
    key: Array | int = 0,
    *,
    time: Any = None,
    columns: Sequence[Any] | None = None,
    ahead: Any = 0,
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
        return_std: also return the filled columns' standard deviations, zero for a reading.
        **options: those of `fit`.
    """
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(
            f"fill takes a pandas frame, not {type(frame).__name__}; for arrays use fit"
        )
    table = frame.to_frame() if isinstance(frame, pd.Series) else frame
    time, names = _choose(table, time, columns)
    label = "the index" if time is None else f"column {time!r}"
    times = clock.as_times(table.index if time is None else table[time], label)
    if times.hasnans:
        raise ValueError(f"{label} has no time in row {times.isna().argmax()} (counting from 0)")
    found = fill_columns(times, table[names], key, ahead, **options)

    filled = _extended(table, time, found.times[len(table) :])
    for name, values, gaps in zip(names, found.values.T, np.isnan(found.readings).T, strict=True):
        if gaps.any():
            floats = table[name].dtype.kind == "f"
            filled[name] = pd.array(values, dtype=table[name].dtype) if floats else values
    std = pd.DataFrame(found.std, filled.index, names)
    if isinstance(frame, pd.Series):
        filled, std = (each.iloc[:, 0].rename(frame.name) for each in (filled, std))
    filled.attrs["summary"] = found.model.summary()
    return (filled, std) if return_std else filled


def fill_columns(
    times: pd.Index, columns: pd.DataFrame, key: Array | int = 0, ahead: Any = 0, **options: Any
) -> Filled:
    """A row with no time stays as it is."""
    later = clock.future(times, ahead) if ahead else times[:0]
    reason = excess(len(times) + len(later), columns.shape[1])
    if reason and options.get("inference", "auto") in ("auto", "kalman"):
        raise ValueError(reason)
    name, known = "time" if times.name is None else str(times.name), ~times.isna()
    model = fit(
        pd.DataFrame({name: times[known]}), columns[known].rename(columns=str), key, **options
    )

    times = times.append(later).rename(name)
    readings = np.full((len(times), columns.shape[1]), np.nan)
    readings[: len(columns)] = columns.to_numpy(float, na_value=np.nan)
    gaps = np.isnan(readings)
    values, std = readings.copy(), np.where(gaps, np.nan, 0)
    rows = gaps.any(axis=1) & ~times.isna()
    mean, variance = model.predict(times[rows].to_frame())
    values[rows] = np.where(gaps[rows], mean, readings[rows])
    std[rows] = np.where(gaps[rows], np.sqrt(variance), 0)
    return Filled(model, times, readings, values, std)


def _choose(table: pd.DataFrame, time: Any, columns: Sequence[Any] | None) -> tuple[Any, list[Any]]:
    """The time's column, or None for the index, and the columns to fill."""
    if table.empty or not table.columns.is_unique:
        raise ValueError("the frame is empty" if table.empty else "two columns have one name")
    names = [] if columns is None else [columns] if isinstance(columns, str) else list(columns)
    in_index = time is not None and time not in table and time == table.index.name
    for name in names + [time] * (time is not None and not in_index):
        if name not in table:
            raise ValueError(f"there is no column {name!r} in {', '.join(map(str, table))}")
    if time is None and len(names) < table.shape[1]:
        time = clock.find_time(table.drop(columns=names))
    if time in names:
        raise ValueError(f"column {time!r} is the time, and cannot also be filled")
    numeric = [n for n, c in table.items() if c.dtype.kind in "iuf" and c.count() > 1 and n != time]
    if not (names or numeric):
        raise ValueError("no numeric column has two values; convert text with pandas.to_numeric")
    return None if in_index else time, names or numeric


def _extended(table: pd.DataFrame, time: Any, later: pd.Index) -> pd.DataFrame:
    """A copy with an empty row for each later time, which is written as the others are."""
    if not len(later):
        return table.copy()
    own = table.index if time is None else pd.Index(table[time])
    if isinstance(own, pd.PeriodIndex):
        later = later.to_period(own.freq)
    elif isinstance(own[0], str):
        later = later.astype(str)
    stamps = own.append(later).rename(own.name)
    longer = table.reset_index(drop=True).reindex(range(len(stamps)))
    if time is None:
        return longer.set_axis(stamps)
    longer[time] = stamps
    return longer
