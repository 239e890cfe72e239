"""Split text into a grid of cells, finding the separator."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cgpjax.tables.cells import is_value
from cgpjax.tables.source import check_shape

# In order of preference. A file of one column is split at a character that text does not hold.
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|", "space": " ", "none": "\x1f"}
# Ruled lines count too. Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
COMMENT = re.compile(r"\s*(?:#+(?!N/?A\b|[A-Z/0]+[!?])|%+|//|```\w*|[-=]{4}[-=+|\s]*$)")


@dataclass
class Grid:
    """Every row of a file as trimmed text, with comments set aside."""

    cells: np.ndarray  # rows x columns, "" where empty
    rows: np.ndarray  # the row numbers that an editor shows
    widths: np.ndarray  # cells written in each row
    comments: dict[int, list[str]] = field(default_factory=dict)  # by row number
    separator: str | None = None
    lines: list[str] = field(default_factory=list)


def split_text(text: str, separator: str | None, decimal: str | None, notes: list[str]) -> Grid:
    check_shape(text.count("\n"), 1)
    lines = text.split("\n")
    if text.lstrip()[:1] in ("{", "<") and text.rstrip()[-1:] in ("}", ">"):
        raise ValueError("this is JSON, XML or HTML, not a table: save it as CSV")
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    comments = {i: line[m.end() :] for i, line in enumerate(lines) if (m := COMMENT.match(line))}
    if not any(re.search(r"\d", line) for i, line in enumerate(lines) if i not in comments):
        comments = {}  # the data rows themselves start with the sign, as in #1, #2
    for i in comments:
        lines[i] = ""
    separator = separator or _find_separator(lines, decimal)
    notes.append("separator: " + next(k for k, v in SEPARATORS.items() if v == separator))

    if separator == " ":
        lines = [line.strip() for line in lines]
        widths = np.array([len(line.split(None, 10**5)) for line in lines])
    else:
        widths = np.array([line.count(separator) + 1 for line in lines])
    cells = _read_cells(lines, separator, max(int(widths.max()), 1))
    rows = np.arange(1, len(cells) + 1)
    if len(cells) < len(lines):  # quoted cells hold line breaks
        breaks = np.array(["".join(row).count("\n") for row in cells])
        rows += np.cumsum(breaks) - breaks
        widths = np.add.reduceat(widths - 1, rows - 1) + 1
        notes.append(f"row {rows[breaks.argmax()]} has a quoted cell that spans several lines")
    cells = np.asarray(np.frompyfunc(str.strip, 1, 1)(cells))
    if separator == " ":
        widths = (cells != "").cumsum(axis=1).argmax(axis=1) + 1
    aside = {i + 1: _split(line, separator) for i, line in comments.items()}
    return Grid(cells, rows, widths, aside, separator, lines)


def _read_cells(lines: list[str], separator: str, width: int) -> np.ndarray:
    check_shape(len(lines) - 1, width)
    # A first row of full width lets pandas take ragged rows.
    text = "\n".join([separator.join("x" * width), *lines, ""])
    try:
        frame = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError:
        row = next((i for i, line in enumerate(lines, 1) if line.count('"') % 2), 1)
        raise ValueError(f"row {row} opens a quotation mark that it does not close") from None
    return frame.to_numpy()[1:]


def _split(line: str, separator: str) -> list[str]:
    line = line[:100_000]  # under the csv module's limit on one cell
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(lines: list[str], decimal: str | None) -> str:
    filled = [line for line in lines if line.strip()]
    sample = filled if len(filled) <= 60 else filled[:30] + filled[30 :: len(filled) // 30]
    if sum(map(len, sample)) > 100_000:  # a few long rows say as much
        sample = sample[:5] + sample[5:][-3:]
    options = [s for s in SEPARATORS.values() if s == "\x1f" or any(s in line for line in sample)]
    if " " not in options and "\t" in options:  # columns lined up with runs of tabs
        options.insert(-1, " ")
    if decimal == ",":
        options.sort(key=lambda s: s == ",")
    return max(options, key=lambda s: _score([_split(line, s) for line in sample], s))


def _score(rows: list[list[str]], separator: str) -> float:
    """The digits that end up in numbers and times; more if a header of that width is above."""
    digits = []
    for row in rows:
        valued = [is_value(cell) for cell in row]
        words = "".join(cell for cell, ok in zip(row, valued, strict=True) if not ok)
        stray = separator == " " and re.search("[,;|]", words)
        kept = "".join(cell for cell, ok in zip(row, valued, strict=True) if ok and not stray)
        digits.append(sum(map(str.isdigit, kept)))
    widths: Counter[int] = Counter()
    for row, count in zip(rows, digits, strict=True):
        widths[len(row)] += count
    if not widths.total():
        return 0
    width = widths.most_common(1)[0][0]
    first = next(i for i, row in enumerate(rows) if digits[i] and len(row) == width)
    above = len(rows[first - 1]) if first and not digits[first - 1] else 0
    if width == 1 and separator != "\x1f" and (separator == " " or above < 2):
        return 0
    if separator in " \x1f":  # any title might fit these, so only the row just above counts
        fits = above == width and (separator == " " or "," not in rows[first - 1][0])
    else:
        fits = any(not n and len(row) >= width for row, n in zip(rows, digits, strict=True))
    return widths.total() * (3 if fits else 1)
