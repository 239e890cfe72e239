"""Read one sheet of an .xlsx workbook as a grid of text."""

import contextlib
import datetime
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from cgpjax.tables.cells import EITHER_MARK, is_value
from cgpjax.tables.formats.delimited import COMMENT, Grid
from cgpjax.tables.source import Refusal, check_bytes, check_shape, library_errors
from cgpjax.tables.times.spelling import format_times

_NO_RESULT = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def read_sheet(data: bytes, sheet: str | None, decimal: str | None, notes: list[str]) -> Grid:
    with library_errors("the workbook"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
        if "xl/workbook.xml" not in archive.namelist():
            raise Refusal("this zip archive is not an .xlsx workbook: unpack it, or save as CSV")
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        uncomputed = any(_NO_RESULT.search(archive.read(name)) for name in sheets)
        with _open(data, results=True) as book:
            page = _choose(book.worksheets, sheet)
            rows = _read_rows(page, decimal or ".")
        if uncomputed:  # such a formula would pass for a gap, so show it as the text that it is
            with _open(data, results=False) as book:
                for row, formulas in zip(rows, _read_rows(book[page.title], "."), strict=True):
                    row[:] = [a or b for a, b in itertools.zip_longest(row, formulas, fillvalue="")]
    notes.append(f"format: xlsx, sheet {page.title!r}")
    cells = np.full((len(rows), max([1, *map(len, rows)])), "", dtype=object)
    comments = {}
    for i, row in enumerate(rows):
        if len(row) == 1 and COMMENT.match(row[0]):
            comments[i + 1] = row
        else:
            cells[i, : len(row)] = row
    return Grid(cells, np.arange(1, len(rows) + 1), np.full(len(rows), cells.shape[1]), comments)


@contextlib.contextmanager
def _open(data: bytes, results: bool) -> Iterator[Any]:
    import openpyxl  # slow to import, and most files are not workbooks

    # Not pandas.read_excel: it fills the whole sheet before its size can be checked.
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    with contextlib.closing(book):
        for page in book.worksheets:
            page.reset_dimensions()  # the stated size is often wrong
        yield book


def _choose(pages: list[Any], sheet: str | None) -> Any:
    titles = ", ".join(repr(page.title) for page in pages)
    if sheet is not None:
        wanted = sheet.strip().casefold()
        found = [page for page in pages if page.title.strip().casefold() == wanted]
        found += [page for i, page in enumerate(pages, 1) if str(i) == wanted]
        if not found:
            raise Refusal(f"no sheet {sheet!r}: the sheets are {titles}")
        return found[0]
    found = [page for page in pages if page.sheet_state == "visible" and _has_data(page)]
    if len(found) > 1:
        raise Refusal(f"several sheets hold data: choose one of {titles} with --sheet")
    return (found or pages)[0]


def _has_data(page: Any) -> bool:
    top = itertools.islice(page.values, 100)
    return sum(any(is_value(_text(value, ".")) for value in row[:100]) for row in top) > 1


def _read_rows(page: Any, decimal: str) -> list[list[str]]:
    rows, width = [], 1
    for values in page.values:
        row = [_text(value, decimal) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row), len(values) // 4)  # styled empty cells also take time
        check_shape(len(rows), width)
    return rows


def _text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)  # a last zero shows that 1.234 has no thousands mark
        return (text + "0" if EITHER_MARK.fullmatch(text) else text).replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        return format_times(np.array([value.total_seconds()]), clock=True)[0]
    return unicodedata.normalize("NFC", str(value)).strip()
