"""Turn columns that come with a type, from binary files and data frames, into a table's."""

import datetime
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from cgpjax.tables.cells import Column, Missing, fault
from cgpjax.tables.columns import parse_columns
from cgpjax.tables.layout import Body
from cgpjax.times.dates import as_dates, seconds

_LARGEST_EXACT = 2**53  # among whole numbers in float64


def typed_columns(
    names: list[str],
    arrays: Sequence[np.ndarray | pd.Series | pd.Index],
    missing: Missing,
    dates: str | None,
    notes: list[str],
    decimal: str | None = None,
) -> list[Column]:
    """Convert arrays of any type. Those that hold text are parsed as a text file's columns are."""
    columns = {}
    textual = []
    for place, (name, array) in enumerate(zip(names, arrays, strict=True)):
        if column := _convert(name, array, missing):
            columns[place] = column
        else:
            textual.append(place)
    if textual:
        cells = np.column_stack([_texts(arrays[place]) for place in textual])
        rows = np.arange(len(cells)) + 1
        body = Body([names[place] for place in textual], cells, rows, separator=None)
        parsed = parse_columns(body, missing, decimal, dates, notes)
        columns.update(zip(textual, parsed, strict=True))
    return [columns[place] for place in range(len(names))]


def _convert(
    name: str, array: np.ndarray | pd.Series | pd.Index, missing: Missing
) -> Column | None:
    """Return None for an array that is to be parsed as text."""
    if array.dtype.kind == "c":
        texts = _texts(array)
        return Column("text", texts, fault(1, name, texts[0], "is complex, not a real number"))
    if array.dtype.kind in "SV":
        return None
    series = pd.Series(np.asarray(array, dtype=float) if array.dtype.kind == "f" else array)
    first = _first_known(series)
    if isinstance(first, str | datetime.time):
        return None
    if isinstance(first, Real | Decimal | np.bool_):
        try:
            return _numbers(name, series, array.dtype, missing)
        except (TypeError, ValueError, OverflowError):
            return None
    times = as_dates(series)
    if times is None:
        return None
    zoned = getattr(times, "tz", None) is not None
    return Column("time" if times.dtype.kind == "M" else "number", seconds(times), zoned=zoned)


def _first_known(series: pd.Series) -> object:
    return next(iter(series.dropna().head(1)), np.nan)


def _numbers(name: str, series: pd.Series, stored_type: object, missing: Missing) -> Column:
    values = series.to_numpy(float, na_value=np.nan)
    sentinels = np.array(missing.numbers, float)
    if isinstance(stored_type, np.dtype) and stored_type.kind == "f":
        with np.errstate(over="ignore"):  # a sentinel such as -999.9 was rounded to that type
            sentinels = sentinels.astype(stored_type)
    values = np.where(np.isin(values, sentinels), np.nan, values)

    infinite = np.isinf(values)
    problem = ""
    if infinite.any():
        first = int(infinite.argmax())
        problem = fault(first + 1, name, str(values[first]), "is infinite")
    rounded = series.dtype.kind in "iu" and np.abs(values).max() > _LARGEST_EXACT
    return Column(
        "number",
        np.where(infinite, np.nan, values),
        problem,
        switch=isinstance(_first_known(series), bool | np.bool_),
        written=_texts(series) if rounded else None,
    )


def _texts(array: np.ndarray | pd.Series | pd.Index) -> np.ndarray:
    decoded = (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell) for cell in array)
    texts = np.array([text.strip() for text in decoded], object)
    return texts if array.dtype.kind == "V" else np.where(pd.isna(array), "", texts)
