"""Read one sheet of an .xlsx workbook as a grid of text."""

import contextlib
import datetime
import io
import itertools
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cgpjax.tables.cells import EITHER_MARK, is_value
from cgpjax.tables.formats.zipped import unpack
from cgpjax.tables.grid import COMMENT, Grid
from cgpjax.tables.source import Refusal, Source, check_bytes, check_shape, library_errors
from cgpjax.tables.stamps.spelling import format_times

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

_FORMULA_WITHOUT_RESULT = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_CORNER = 100  # rows and columns that show whether a sheet holds data
_LONGEST_CLOCK = datetime.timedelta(hours=10_000)  # the most that Excel takes as a time
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')  # in a number format


def recognises(source: Source) -> bool:
    if not source.data.startswith(b"PK\x03\x04"):
        return False
    try:
        with library_errors("the workbook"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except ValueError:  # the reader of zip archives reports it
        return False


def read(source: Source) -> Grid:
    with library_errors("the workbook"):
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            check_bytes(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
            sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
            uncomputed = any(_FORMULA_WITHOUT_RESULT.search(unpack(archive, s)) for s in sheets)
        with _open(source.data, results=True) as book:
            sheet = _choose_sheet(book.worksheets, source.options.sheet)
            rows = _read_rows(sheet, source.options.decimal or ".")
        if uncomputed:  # such a formula would pass for a gap, so show it as the text that it is
            with _open(source.data, results=False) as book:
                formulas = _read_rows(book[sheet.title], ".")
            rows = [_fill_from(*pair) for pair in zip(rows, formulas, strict=True)]
    source.notes.append(f"format: xlsx, sheet {sheet.title!r}")
    return _as_grid(rows)


def _fill_from(results: list[str], formulas: list[str]) -> list[str]:
    pairs = itertools.zip_longest(results, formulas, fillvalue="")
    return [result or formula for result, formula in pairs]


def _as_grid(rows: list[list[str]]) -> Grid:
    width = max([1, *map(len, rows)])
    cells = np.full((len(rows), width), "", dtype=object)
    comments = {}
    for i, row in enumerate(rows):
        if len(row) == 1 and COMMENT.match(row[0]):
            comments[i + 1] = row
        else:
            cells[i, : len(row)] = row
    return Grid(cells, np.arange(len(rows)) + 1, np.full(len(rows), width), comments)


@contextlib.contextmanager
def _open(data: bytes, results: bool) -> Iterator["Workbook"]:
    import openpyxl  # slow to import, and most files are not workbooks

    # Not pandas.read_excel: it fills the whole sheet before its size can be checked.
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
    with contextlib.closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # the stated size is often wrong
        yield book


def _choose_sheet(sheets: list["Worksheet"], given: str | None) -> "Worksheet":
    titles = ", ".join(repr(sheet.title) for sheet in sheets)
    if given is not None:
        wanted = given.strip().casefold()
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]
        found += [sheet for position, sheet in enumerate(sheets, 1) if str(position) == wanted]
        if not found:
            raise Refusal(f"no sheet {given!r}: the sheets are {titles}")
        return found[0]
    found = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _has_data(sheet)]
    if len(found) > 1:
        raise Refusal(f"several sheets hold data: choose one of {titles} with --sheet")
    return (found or sheets)[0]


def _has_data(sheet: "Worksheet") -> bool:
    rows_with_values = 0
    for row in itertools.islice(sheet.values, _CORNER):
        rows_with_values += any(is_value(_text(value, ".")) for value in row[:_CORNER])
    return rows_with_values > 1


def _read_rows(sheet: "Worksheet", decimal: str) -> list[list[str]]:
    rows = []
    width = 1
    characters = 0
    clock_columns: set[int] = set()
    for cells in sheet.iter_rows():
        row = []
        for place, cell in enumerate(cells):
            value = cell.value
            if isinstance(value, datetime.time | datetime.timedelta):
                clock_columns.add(place)
            elif isinstance(value, datetime.datetime):
                value = _date_or_clock(cell, sheet.parent.epoch, place in clock_columns)
            row.append(_text(value, decimal))
            characters += len(row[-1])
            # A workbook stores a text once, however many cells show it.
            check_bytes(characters, "the unpacked workbook")
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width = max(width, len(row), len(cells) // 4)  # styled empty cells also take time
        check_shape(len(rows), width)
    return rows


def _date_or_clock(
    cell: "ReadOnlyCell", epoch: datetime.datetime, below_clock: bool
) -> datetime.datetime | datetime.timedelta:
    """Recover a clock that has passed 24 hours, which openpyxl gives as a date in January 1900."""
    from openpyxl.utils.datetime import to_excel

    if cell.value - epoch > _LONGEST_CLOCK:
        return cell.value
    shows_date = re.search("[dy]", _LITERAL.sub("", cell.number_format), re.IGNORECASE)
    if shows_date and not below_clock:
        return cell.value
    return datetime.timedelta(days=to_excel(cell.value, epoch))


def _text(value: object, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        text = repr(value)
        if EITHER_MARK.fullmatch(text):
            text += "0"  # shows that 1.234 has no thousands mark
        return text.replace(".", decimal)
    if isinstance(value, datetime.timedelta):
        (text,) = format_times(np.array([value.total_seconds()]), clock=True)
        return text
    return unicodedata.normalize("NFC", str(value)).strip()
