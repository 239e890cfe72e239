"""Read a file of any supported format into a table."""

import os

import numpy as np

from cgpjax.tables.assemble import assemble
from cgpjax.tables.columns import parse_columns
from cgpjax.tables.days import stack_days
from cgpjax.tables.formats.registry import read_content
from cgpjax.tables.grid import Grid
from cgpjax.tables.layout import find_body, tidy_names
from cgpjax.tables.options import ReadOptions
from cgpjax.tables.source import Source, read_bytes
from cgpjax.tables.table import Table
from cgpjax.tables.typed import typed_columns


def read_file(path: str | os.PathLike[str], options: ReadOptions) -> Table:
    """Read a file, leaving long form as it is. Every error begins with the path."""
    name = os.fspath(path)
    try:
        return _tabulate(Source(name, read_bytes(path), options, notes=[]))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _tabulate(source: Source) -> Table:
    options, notes = source.options, source.notes
    content = read_content(source)
    if isinstance(content, Grid):
        body = find_body(content, options.missing, options.header, notes)
        names = body.names
        rows = body.rows
        columns = parse_columns(body, options.missing, options.decimal, options.dates, notes)
    else:
        arrays = [array for _, array in content]
        names = tidy_names([name for name, _ in content])
        rows = np.arange(len(arrays[0])) + 1
        columns = typed_columns(
            names, arrays, options.missing, options.dates, notes, options.decimal
        )
    table = assemble(source.name, names, columns, rows, notes, options.dates, options.zone)
    return stack_days(table, options.intervals, options.zone)
