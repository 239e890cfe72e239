"""Read data files as people and instruments save them, and write CSV. Nothing here imports JAX."""

import os
from collections.abc import Sequence

from cgpjax.prepare.sentinels import describe_codes
from cgpjax.tables.cells import Missing
from cgpjax.tables.options import SEPARATORS, ReadOptions
from cgpjax.tables.read import read_file
from cgpjax.tables.table import Table
from cgpjax.tables.write import format_csv
from cgpjax.timeline.faults import time_warnings
from cgpjax.timeline.longform import find_long, widen

__all__ = ["Table", "format_csv", "read_table", "time_warnings"]


def read_table(
    path: str | os.PathLike[str],
    *,
    missing: Sequence[str | float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    zone: str | None = None,
    by: str | None = None,
    member: str | None = None,
    intervals: str | None = None,
) -> Table:
    """Read delimited text, JSON, NEM12, .xlsx, Parquet, .mat or .npy, as the content shows.

    The file may be gzipped, or in a zip archive.
    An option left as None is worked out from the file. One that does not apply is ignored.

    Args:
        missing: Further words or numbers that mark a gap.
        separator: "comma", "semicolon", "tab", "space", "bar" or "none", or the character.
        decimal: The decimal mark, "." or ",".
        dates: "dmy" or "mdy", the order in a date such as 01/02/2024. "ymd" reads numbers such as
            20240201 as dates, and "none" leaves them numbers.
        header: The row that holds the names, counted from 1; 0 if there is none.
        encoding: The encoding of text that has no byte-order mark.
        sheet: A workbook's sheet, by name or position.
        variable: The variables to take from a .mat file or the channels of NEM12, separated by
            commas, or the key under which JSON has the table.
        zone: Where the clock was, such as "Europe/Berlin", for stamps that do not say. It
            overrules a column of zones.
        by: The column that names the sensor in a table of long form, or "none".
        member: The file to take from a zip archive.
        intervals: Where a row is a day and its columns are intervals, whether a reading is stamped
            at the "start" or the "end" of its interval. "none" keeps the columns.

    Raises:
        ValueError: The file is malformed, ambiguous or too large.
        OSError: The path cannot be read.
    """
    options = ReadOptions(
        missing=Missing.of(missing),
        separator=SEPARATORS.get(separator or "", separator),
        decimal=decimal,
        dates=dates,
        header=header,
        encoding=encoding,
        sheet=None if sheet is None else str(sheet),
        variable=variable,
        member=member,
        zone=zone,
        intervals=intervals,
    )
    table = read_file(path, options)
    long = find_long(table, by)
    # With several columns of readings, or with runs, the rows may well be wanted as they are.
    if long and (by or (len(long.values) == 1 and not long.of_runs)):
        table = widen(table, long)
    numeric = [name for name in table.names if table.kind(name) == "number"]
    table.notes += describe_codes({name: table.column(name).values for name in numeric})
    return table
