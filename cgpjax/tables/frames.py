"""A data frame as a `Table`, so that it is then treated as a file is."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple  # noqa: TID251  (the other libraries may be absent)

import numpy as np
import pandas as pd

from cgpjax.tables.assemble import assemble
from cgpjax.tables.cells import Column, Missing
from cgpjax.tables.table import Table
from cgpjax.tables.typed import typed_columns
from cgpjax.times.names import is_time_name

ROW_NUMBER = "row number"  # the name of an index that only numbers the rows


class FrameTable(NamedTuple):
    """A frame, and the table that holds its columns and then the levels of its index."""

    frame: pd.DataFrame
    table: Table

    def name_of(self, label: Hashable, in_index: bool = True) -> str:
        """Return the table's name for a column, or if allowed for a level of the index."""
        labels = self._labels if in_index else list(self.frame.columns)
        if label not in labels:
            raise ValueError(f"there is no column {label!r} in {', '.join(map(str, self.frame))}")
        return self.table.names[labels.index(label)]

    def label_of(self, name: str) -> Hashable:
        """Invert `name_of`. A name that the frame does not have is its own label."""
        return dict(zip(self.table.names, self._labels, strict=False)).get(name, name)

    @property
    def _labels(self) -> list[Hashable]:
        return [*self.frame.columns, *self.frame.index.names]


def tabulate(frame: pd.DataFrame) -> FrameTable:
    """Parse a frame's columns and its index. Its rows are counted from 0."""
    if not len(frame):
        raise ValueError("the frame is empty")
    if not frame.columns.is_unique:
        raise ValueError("two columns have one name")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    given = [_as_index(values) for _, values in frame.items()] + levels
    names = [*map(str, frame.columns), *(str(level.name or "index") for level in levels)]
    if levels[-1].name is None and levels[-1].dtype.kind in "iu":
        names[-1] = ROW_NUMBER

    notes: list[str] = []
    parsed = typed_columns(names, given, Missing.of(()), None, notes)
    table = assemble("the frame", names, parsed, np.arange(len(frame)), notes)
    columns = []
    for place, (name, values) in enumerate(zip(table.own_names, given, strict=True)):
        column = replace(table.column(name), given=values, in_index=place >= frame.shape[1])
        if column.kind == "time" and column.problem:
            advice = "in a frame, convert the column with pandas.to_datetime"
            column = replace(column, problem=f"{column.problem}; {advice}")
        columns.append(column)
    return FrameTable(frame, Table(table.path, names, columns, table.rows, notes, table.joined))


def with_row_numbers(table: Table) -> Table:
    """Give a file's table the index that a frame has by default."""
    numbers = Column("number", np.arange(float(len(table))), in_index=True)
    names = [*table.own_names, ROW_NUMBER]
    columns = [*map(table.column, table.own_names), numbers]
    return Table(table.path, names, columns, table.rows, table.notes, table.joined)


def as_pandas(data: Any) -> Any:
    """Convert the tables of polars, Arrow and xarray, and return anything else as it is."""
    library = type(data).__module__.partition(".")[0]
    if library == "xarray":
        return _from_xarray(data)
    if library not in ("polars", "pyarrow"):
        return data
    if not hasattr(data, "to_pandas"):
        raise TypeError(
            f"cannot take a {type(data).__name__} of {library}; make it a table, as .collect() does"
        )
    try:
        return data.to_pandas()
    except ImportError:
        raise TypeError(
            "a polars frame is converted by its .to_pandas(), which needs pyarrow; install that, "
            "or pass pandas.DataFrame(frame.to_dict(as_series=False))"
        ) from None


def _from_xarray(data: Any) -> Any:
    """Rows are along the time, and columns are the variables or the other dimension."""
    dimensions = list(data.sizes)
    most = 1 if hasattr(data, "data_vars") else 2
    if not 1 <= len(dimensions) <= most:
        raise TypeError(
            f"cannot tell the rows of an xarray {type(data).__name__} with the dimensions "
            f"{dimensions}; choose with .sel(...), or convert it with .to_dataframe()"
        )
    last = dimensions[-1]
    if data[last].dtype.kind in "Mm" or is_time_name(str(last)):
        data = data.transpose(last, ...)
    return data.reset_coords(drop=True).to_pandas()


def _as_index(values: pd.Series) -> pd.Index:
    dtype = object if values.dtype == np.float16 else values.dtype  # an index cannot hold those
    return pd.Index(values, dtype=dtype, tupleize_cols=False)
