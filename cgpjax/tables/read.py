"""Read a file of any supported format into a table."""

import os
from collections.abc import Sequence

import numpy as np

from cgpjax.tables.cells import Missing
from cgpjax.tables.columns import parse_columns
from cgpjax.tables.formats.arrays import Named, read_npy
from cgpjax.tables.formats.delimited import SEPARATORS, split_text
from cgpjax.tables.formats.matlab import read_mat
from cgpjax.tables.formats.parquet import read_parquet
from cgpjax.tables.formats.workbook import read_sheet
from cgpjax.tables.layout import find_body, tidy_names
from cgpjax.tables.source import decode, load
from cgpjax.tables.table import Table
from cgpjax.tables.times.assemble import assemble
from cgpjax.tables.times.zones import check_zone
from cgpjax.tables.typed import typed_columns

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook: save it as plain .xlsx or CSV",
    b"\x89HDF": "an HDF5 file: export the table as CSV",
    b"ARROW1": "a Feather or Arrow file: save the table as Parquet or CSV",
    b"%PDF": "a PDF file: export the table as CSV",
    b"\xfd7zXZ": "an xz archive: unpack it, or use gzip",
    b"BZh9": "a bzip2 archive: unpack it, or use gzip",
}


def read_file(
    path: str | os.PathLike[str],
    missing: Sequence[str | float] = (),
    separator: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    zone: str | None = None,
) -> Table:
    """Read a file with its rows as they are. `cgpjax.files.read_table` describes the options."""
    separator = SEPARATORS.get(separator or "", separator)
    if separator not in (None, *SEPARATORS.values()):
        raise ValueError(f"--separator must be one of {', '.join(SEPARATORS)}, not {separator!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    if dates not in (None, "dmy", "mdy", "ymd", "none"):
        raise ValueError(f"--dates must be dmy, mdy, ymd or none, not {dates!r}")
    if zone is not None:
        check_zone(zone)
    if header is not None and header < 0:
        raise ValueError(f"--header must be a row number, or 0 for none, not {header}")
    name, gaps = os.fspath(path), Missing.of(missing)
    notes: list[str] = []
    try:
        data = load(path, notes)
        for magic, what in _OTHER_FORMATS.items():
            if data.startswith(magic):
                raise ValueError(f"this is {what}")
        if arrays := _arrays(name, data, variable, notes):
            names, rows = (
                tidy_names([label for label, _ in arrays]),
                np.arange(len(arrays[0][1])) + 1,
            )
            columns = typed_columns(names, [array for _, array in arrays], gaps, dates, notes)
        else:
            if data.startswith(b"PK\x03\x04"):
                grid = read_sheet(data, None if sheet is None else str(sheet), decimal, notes)
            else:
                notes.append("format: text")
                grid = split_text(decode(data, encoding, notes), separator, decimal, notes)
            body = find_body(grid, gaps, header, notes)
            names, rows = body.names, body.rows
            columns = parse_columns(body, gaps, decimal, dates, notes)
        table = assemble(name, names, columns, rows, notes, dates, zone)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return table


def _arrays(name: str, data: bytes, variable: str | None, notes: list[str]) -> Named | None:
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, notes)
    if data.startswith(b"PAR1") and b"\0" in data[:200]:
        return read_parquet(data, notes)
    return read_mat(data, variable, notes) if _is_mat(name, data) else None


def _is_mat(name: str, data: bytes) -> bool:
    if data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI"):
        return True
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    return name.lower().removesuffix(".gz").endswith(".mat") and b"\0\0" in data[:128]
