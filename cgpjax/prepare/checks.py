"""Checking users' arrays, data frames and options, once, before anything is traced.

This module imports pandas only for data that needs it, and it never imports JAX.
"""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from cgpjax.errors import TooFewValues

if TYPE_CHECKING:
    import pandas as pd
    from jaxtyping import Bool, Float, Int

    from cgpjax.arrays import AnyArray

_Table = TypeVar("_Table")
_LARGEST = 1e150  # its square is still a float64
NO_INPUTS = (
    "identify needs the inputs that drive the plant. To forecast outputs from their own past, use "
    "`fit` with the time as its one input, or `fill` with `ahead`"
)


class Columns(NamedTuple):
    """A user's table as numbers, with the names that messages about it need."""

    values: Float[np.ndarray, "rows columns"]  # NaN for a gap
    names: tuple[str, ...]
    label: str  # what the user calls it, such as "X"
    dated: bool = False  # it is one column of dates, now in seconds since 1970

    def take(self, rows: Bool[np.ndarray, "rows"] | Int[np.ndarray, "kept"]) -> Columns:
        return self._replace(values=self.values[rows])

    def require(self, holds: Bool[np.ndarray, "rows columns"], complaint: str) -> None:
        """Raise a ValueError that names the first cell where `holds` is false, if there is one."""
        if holds.all():
            return
        row, column = np.argwhere(~holds)[0]
        raise ValueError(
            f"{self.label} has {self.values[row, column]} in column {self.names[column]!r}, "
            f"row {row} (counting from 0): {complaint}"
        )

    def require_complete(self) -> None:
        self.require(~np.isnan(self.values), "inputs cannot have gaps; fill or drop that row")

    def require_values(self, least: int) -> None:
        counts = np.sum(~np.isnan(self.values), axis=0)
        for name, count in zip(self.names, counts, strict=True):
            if count < least:
                has = f"only {count} of the {least} values that it needs" if count else "no values"
                raise TooFewValues(f"column {name!r} of {self.label} has {has}")


def read(table: object, label: str, expected: Sequence[str] | None = None) -> Columns:
    """Read an array, a list, or a table or series of pandas, polars, Arrow or xarray.

    A vector is one column. With `expected`, a data frame's columns are taken by those names, and an
    array's by position.
    """
    if isinstance(table, Columns):
        return table
    table = in_pandas(table)
    if hasattr(table, "to_frame") and _has_name(table) and len(expected or ()) != 1:
        table = table.to_frame()
    if any(isinstance(key, str) for key in getattr(table, "columns", ())):
        columns = _from_frame(table, label, expected)
    else:
        columns = _from_array(table, label, expected)
    require_columns(columns.values, label, expected or columns.names)
    columns.require(~(np.abs(columns.values) > _LARGEST), "values must be below 1e150 in size")
    return columns._replace(dated=columns.dated and len(columns.names) == 1)


def in_pandas(data: _Table) -> _Table | pd.DataFrame | pd.Series:
    """Convert a table of polars, Arrow or xarray, with its names. Anything else stays as it is."""
    is_array = hasattr(data, "__array_namespace__")  # of NumPy or JAX
    if is_array or isinstance(data, list | tuple | range | int | float):
        return data
    from cgpjax.tables.frames import as_pandas  # pandas is slow to import

    return as_pandas(data)


def require_columns(values: AnyArray, label: str, names: Sequence[str]) -> None:
    if values.shape[1] != len(names):
        raise ValueError(
            f"expected {label} with {len(names)} columns ({', '.join(names)}), "
            f"got shape {values.shape}"
        )


def placed_rows(inputs: Columns, outputs: Columns) -> tuple[Columns, Columns]:
    """Return the rows that have their inputs. Only a row with no output may lack one."""
    require_same_rows(inputs, outputs)
    has_output = ~np.isnan(outputs.values).all(axis=1)
    needed_inputs = inputs._replace(values=np.where(has_output[:, None], inputs.values, 0))
    needed_inputs.require_complete()
    has_inputs = ~np.isnan(inputs.values).any(axis=1)
    return inputs.take(has_inputs), outputs.take(has_inputs)


def require_same_rows(first: Columns, second: Columns) -> None:
    rows, other_rows = len(first.values), len(second.values)
    if rows != other_rows:
        raise ValueError(f"{first.label} has {rows} rows but {second.label} has {other_rows}")


def require_finite(values: np.ndarray, what: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} is not finite: the model's covariance does not factor")


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, got {level}")


def check_count(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def _has_name(series: object) -> bool:
    name = getattr(series, "name", None)
    return name is not None and str(name) != ""  # polars has "" for no name


def _default_names(label: str, count: int) -> tuple[str, ...]:
    return tuple(f"{label[0].lower()}{place + 1}" for place in range(count))


def _from_array(array: object, label: str, expected: Sequence[str] | None) -> Columns:
    values, dated = _as_floats(array, label)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2 or not values.shape[1]:
        raise ValueError(f"expected {label} of shape (rows, columns), got {values.shape}")
    names = tuple(expected or _default_names(label, values.shape[1]))
    return Columns(values, names, label, dated)


def _from_frame(frame: pd.DataFrame, label: str, expected: Sequence[str] | None) -> Columns:
    keys = {str(key): key for key in frame.columns}
    if len(keys) < len(frame.columns):
        raise ValueError(
            f"{label} has two columns of one name: {', '.join(map(str, frame.columns))}"
        )
    names = tuple(keys)
    if expected is not None:
        absent = [name for name in expected if name not in keys]
        model_has_names = tuple(expected) != _default_names(label, len(expected))
        if not absent:
            names = tuple(expected)
        elif model_has_names:
            raise ValueError(f"{label} has no column {absent[0]!r}; it has {', '.join(keys)}")
    converted = [_as_floats(frame[keys[name]], f"column {name!r} of {label}") for name in names]
    values, dated = zip(*converted, strict=True)
    return Columns(np.column_stack(values), tuple(expected or names), label, all(dated))


def _as_floats(array: object, label: str) -> tuple[np.ndarray, bool]:
    """Return the values in float64, and whether they were dates.

    Dates become seconds since 1970. A gap or a masked value becomes NaN.
    """
    try:
        if getattr(getattr(array, "dtype", None), "tz", None):  # NumPy has no type for these
            return _convert_columns([array])
        values = np.asarray(array)
        if values.dtype.kind == "c":
            raise ValueError("it is complex")
        if values.dtype.kind in "biuf" or values.ndim > 2 or not values.size:
            masked = array.mask if isinstance(array, np.ma.MaskedArray) else False
            return np.where(masked, np.nan, np.asarray(values, float)), False
        return _convert_columns(list(values.T) if values.ndim == 2 else [np.atleast_1d(values)])
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must hold real numbers: {error}") from None


def _convert_columns(columns: Sequence[object]) -> tuple[Float[np.ndarray, "rows columns"], bool]:
    from cgpjax.prepare.conversion import as_numbers  # pandas is slow to import

    numbers, dated = zip(*map(as_numbers, columns), strict=True)
    return np.column_stack(numbers), all(dated)
