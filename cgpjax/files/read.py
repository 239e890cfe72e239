"""Read a file of any supported format into a table."""

import os
from collections.abc import Sequence

import numpy as np

from cgpjax.files.arrays import array_column, read_mat, read_npy
from cgpjax.files.cells import Missing
from cgpjax.files.columns import parse_columns
from cgpjax.files.delimited import SEPARATORS, split_text
from cgpjax.files.layout import find_body, tidy_names
from cgpjax.files.source import decode, load
from cgpjax.files.table import Table
from cgpjax.files.workbook import read_sheet

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook: save it as plain .xlsx or CSV",
    b"\x89HDF": "an HDF5 file: export the table as CSV",
    b"PAR1": "a Parquet file: export the table as CSV",
    b"%PDF": "a PDF file: export the table as CSV",
    b"\xfd7zXZ": "an xz archive: unpack it, or use gzip",
    b"BZh9": "a bzip2 archive: unpack it, or use gzip",
}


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
) -> Table:
    """Read delimited text, .xlsx, .mat or .npy, gzipped or not. The content decides the format.

    An option left as None is worked out from the file. One that does not apply is ignored.

    Args:
        missing: Further words or numbers that mark a gap.
        separator: "comma", "semicolon", "tab", "space", "bar" or "none", or the character.
        decimal: The decimal mark, "." or ",".
        dates: "dmy" or "mdy", the order in a date such as 01/02/2024.
        header: The row that holds the names, counted from 1; 0 if there is none.
        encoding: The encoding of text that has no byte-order mark.
        sheet: A workbook's sheet, by name or position.
        variable: The variables to take from a .mat file, separated by commas.

    Raises:
        ValueError: The file is malformed, ambiguous or too large.
        OSError: The path cannot be read.
    """
    separator = SEPARATORS.get(separator or "", separator)
    if separator not in (None, *SEPARATORS.values()):
        raise ValueError(f"--separator must be one of {', '.join(SEPARATORS)}, not {separator!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    if dates not in (None, "dmy", "mdy"):
        raise ValueError(f"--dates must be dmy or mdy, not {dates!r}")
    if header is not None and header < 0:
        raise ValueError(f"--header must be a row number, or 0 for none, not {header}")
    name, gaps = os.fspath(path), Missing.of(missing)
    notes: list[str] = []
    try:
        data = load(path, notes)
        for magic, what in _OTHER_FORMATS.items():
            if data.startswith(magic):
                raise ValueError(f"this is {what}")
        npy = data.startswith(b"\x93NUMPY")
        if npy or _is_mat(name, data):
            arrays = read_npy(data, notes) if npy else read_mat(data, variable, notes)
            names = tidy_names([label for label, _ in arrays])
            columns = [array_column(n, a, gaps) for n, (_, a) in zip(names, arrays, strict=True)]
            return Table(name, names, columns, np.arange(1, len(arrays[0][1]) + 1), notes)
        if data.startswith(b"PK\x03\x04"):
            grid = read_sheet(data, None if sheet is None else str(sheet), decimal, notes)
        else:
            notes.append("format: text")
            grid = split_text(decode(data, encoding, notes), separator, decimal, notes)
        body = find_body(grid, gaps, header, notes)
        columns, joined = parse_columns(body, gaps, decimal, dates, notes)
        return Table(name, body.names, columns, body.rows, notes, joined)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _is_mat(name: str, data: bytes) -> bool:
    if data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI"):
        return True
    # Version 4 has no signature, and `save -ascii` writes text under the same extension.
    return name.lower().removesuffix(".gz").endswith(".mat") and b"\0\0" in data[:128]
