"""Turn columns that come with a type, from binary files and data frames, into a table's."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from cgpjax.tables.cells import Column, Missing, fault
from cgpjax.tables.columns import parse_columns
from cgpjax.tables.layout import Body
from cgpjax.times.dates import as_dates, seconds


def typed_columns(
    names: list[str], arrays: Sequence[Any], missing: Missing, dates: str | None, notes: list[str]
) -> list[Column]:
    """Text is read as that of a text file is."""
    found = [_column(name, array, missing) for name, array in zip(names, arrays, strict=True)]
    if places := [i for i, column in enumerate(found) if column is None]:
        cells = np.column_stack([_texts(arrays[i]) for i in places])
        body = Body([names[i] for i in places], cells, np.arange(len(cells)) + 1, None)
        for i, column in zip(places, parse_columns(body, missing, None, dates, notes), strict=True):
            found[i] = column
    return [column for column in found if column]


def _column(name: str, array: Any, missing: Missing) -> Column | None:
    if array.dtype.kind == "c":
        problem = fault(1, name, _texts(array)[0], "is complex, not a real number")
        return Column("text", _texts(array), problem)
    if array.dtype.kind in "SV":
        return None
    series = pd.Series(array if array.dtype.kind != "f" else np.asarray(array, dtype=float))
    first = next(iter(series.dropna()[:1]), np.nan)
    if isinstance(first, str | datetime.time):
        return None
    if isinstance(first, Real | Decimal | np.bool_):
        try:
            return _numbers(name, series, getattr(array, "dtype", None), missing)
        except (TypeError, ValueError):
            return None
    if (times := as_dates(series)) is None:
        return None
    kind, zoned = times.dtype.kind, getattr(times, "tz", None) is not None
    return Column("time" if kind == "M" else "number", seconds(times), zoned=zoned)


def _numbers(name: str, series: pd.Series, stored: Any, missing: Missing) -> Column:
    values = series.to_numpy(float, na_value=np.nan)
    narrow = isinstance(stored, np.dtype) and stored.kind == "f"
    with np.errstate(over="ignore"):  # a sentinel such as -999.9 was rounded to the stored type
        sentinels = np.array(missing.numbers, dtype=stored if narrow else float)
    values = np.where(np.isin(values, sentinels), np.nan, values)
    bad = np.isinf(values)
    k = int(bad.argmax())
    problem = fault(k + 1, name, str(values[k]), "is infinite") if bad[k] else ""
    switch = isinstance(next(iter(series.dropna()[:1]), None), bool | np.bool_)
    whole = series.dtype.kind in "iu" and np.abs(values).max() > 2**53  # too long for a float
    written = _texts(series) if whole else None
    return Column("number", np.where(bad, np.nan, values), problem, switch=switch, written=written)


def _texts(array: Any) -> np.ndarray:
    texts = (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in array)
    found = np.array([text.strip() for text in texts], object)
    return found if array.dtype.kind == "V" else np.where(pd.isna(array), "", found)
