"""Checking users' arrays, data frames and options, once, before anything is traced."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cgpjax.errors import TooFewValues

_LARGEST = 1e150  # its square is still a float64
NO_INPUTS = (
    "identify needs the inputs that drive the plant. To forecast outputs from their own past, use "
    "`fit` with the time as its one input, or `fill` with `ahead`"
)


class Columns(NamedTuple):
    values: np.ndarray  # (rows, columns) float64, NaN for a gap
    names: tuple[str, ...]
    label: str  # what the user calls it, such as "X"
    dated: bool = False  # it is one column of dates, now in seconds since 1970

    def take(self, rows: np.ndarray) -> "Columns":
        return self._replace(values=self.values[rows])

    def require(self, holds: np.ndarray, complaint: str) -> None:
        """Name the first cell where `holds` is false."""
        for row, column in np.argwhere(~holds)[:1]:
            raise ValueError(
                f"{self.label} has {self.values[row, column]} in column {self.names[column]!r}, "
                f"row {row} (counting from 0): {complaint}"
            )

    def require_complete(self) -> None:
        self.require(~np.isnan(self.values), "inputs cannot have gaps; fill or drop that row")

    def require_values(self, least: int) -> None:
        for name, count in zip(self.names, np.sum(~np.isnan(self.values), axis=0), strict=True):
            if count < least:
                has = f"only {count} of the {least} values that it needs" if count else "no values"
                raise TooFewValues(f"column {name!r} of {self.label} has {has}")


def read(table: Any, label: str, expected: Sequence[str] | None = None) -> Columns:
    """From an array, a list, a series or a data frame. A vector is one column.

    With `expected`, a data frame's columns are taken by those names, and an array's by position.
    """
    if hasattr(table, "to_frame") and table.name is not None and len(expected or ()) != 1:
        table = table.to_frame()
    if hasattr(table, "columns") and any(isinstance(name, str) for name in table.columns):
        columns = _from_frame(table, label, expected)
    else:
        values, dated = _floats(table, label)
        values = values[:, None] if values.ndim == 1 else values
        if values.ndim != 2 or not values.shape[1]:
            raise ValueError(f"expected {label} of shape (rows, columns), got {values.shape}")
        names = tuple(expected or _numbered(label, values.shape[1]))
        columns = Columns(values, names, label, dated)
    require_columns(columns.values, label, expected or columns.names)
    columns.require(~(np.abs(columns.values) > _LARGEST), "values must be below 1e150 in size")
    return columns._replace(dated=columns.dated and len(columns.names) == 1)


def require_columns(values: Any, label: str, names: Sequence[str]) -> None:
    if values.shape[1] != len(names):
        raise ValueError(
            f"expected {label} with {len(names)} columns ({', '.join(names)}), "
            f"got shape {values.shape}"
        )


def placed_rows(inputs: Columns, outputs: Columns) -> tuple[Columns, Columns]:
    """The rows that have their inputs. Only a row with no output may lack one."""
    require_same_rows(inputs, outputs)
    used = ~np.isnan(outputs.values).all(axis=1)
    inputs._replace(values=np.where(used[:, None], inputs.values, 0)).require_complete()
    placed = ~np.isnan(inputs.values).any(axis=1)
    return inputs.take(placed), outputs.take(placed)


def require_same_rows(first: Columns, second: Columns) -> None:
    if len(first.values) != len(second.values):
        rows, others = len(first.values), len(second.values)
        raise ValueError(f"{first.label} has {rows} rows but {second.label} has {others}")


def require_finite(values: np.ndarray, what: str) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{what} is not finite: the model's covariance does not factor")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {', '.join(choices)}")


def check_count(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {value!r}")


def _numbered(label: str, count: int) -> tuple[str, ...]:
    return tuple(f"{label[0].lower()}{place + 1}" for place in range(count))


def _from_frame(frame: Any, label: str, expected: Sequence[str] | None) -> Columns:
    own = {str(name): name for name in frame.columns}
    if len(own) < len(frame.columns):
        raise ValueError(
            f"{label} has two columns of one name: {', '.join(map(str, frame.columns))}"
        )
    names = tuple(own)
    if expected is not None:
        absent = [name for name in expected if name not in own]
        if not absent:
            names = tuple(expected)
        elif tuple(expected) != _numbered(label, len(expected)):  # or the model has no names
            raise ValueError(f"{label} has no column {absent[0]!r}; it has {', '.join(own)}")
    found = [_floats(frame[own[name]], f"column {name!r} of {label}") for name in names]
    values, dated = zip(*found, strict=True)
    return Columns(np.column_stack(values), tuple(expected or names), label, all(dated))


def _floats(array: Any, label: str) -> tuple[np.ndarray, bool]:
    """And whether they were dates, which become seconds since 1970. A gap or a mask becomes NaN."""
    try:
        zoned = getattr(getattr(array, "dtype", None), "tz", None)
        values = array if zoned else np.asarray(array)
        if values.dtype.kind == "c":
            raise ValueError("it is complex")
        if values.dtype.kind in "biuf" or values.ndim > 2 or not values.size:
            return np.where(np.ma.getmask(array), np.nan, np.asarray(values, float)), False
        from cgpjax.prepare.conversion import as_numbers  # pandas is slow to import

        columns = values.T if values.ndim == 2 else [values if values.ndim else values[None]]
        numbers, dated = zip(*map(as_numbers, columns), strict=True)
        return np.column_stack(numbers), all(dated)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{label} must hold real numbers: {error}") from None
