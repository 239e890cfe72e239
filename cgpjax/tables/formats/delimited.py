"""Split text into a grid of cells, finding the separator."""

import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd

from cgpjax.tables.cells import Decision, is_value
from cgpjax.tables.encoding import decode
from cgpjax.tables.grid import COMMENT, Grid, filled_widths
from cgpjax.tables.options import NO_SEPARATOR, SEPARATORS
from cgpjax.tables.source import Source, check_shape
from cgpjax.tables.units import Quantity, split_unit

_SEPARATOR_NAMES = {separator: name for name, separator in SEPARATORS.items()}
_DECLARED_SEPARATOR = re.compile(r'"?sep=([,;|\t])"?[,;\s]*', re.IGNORECASE)  # as Excel takes it
# UK-AIR says so above its table.
_PROVISIONAL = re.compile(r"(?im)^.{0,40}rows begin+ing ## are provisional")
_LONGEST_LINE = 100_000  # characters examined, which is under the csv module's limit on one cell
_SAMPLE = 30  # lines from the top, and as many from the rest, that decide the separator
_HEADER_WEIGHT = 3  # in the score of a separator


def recognises(source: Source) -> bool:
    return True


def read(source: Source) -> Grid:
    options, notes = source.options, source.notes
    notes.append("format: text")
    text = decode(source.data, options.encoding, notes)
    check_shape(text.count("\n"), 1)
    if text.lstrip().startswith(("{", "<")) and text.rstrip().endswith(("}", ">")):
        raise ValueError("this is XML, HTML or malformed JSON, not a table: save it as CSV")
    lines = _restore_provisional(text, notes).split("\n")

    separator = options.separator
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        separator = separator or declared[1]
        lines[0] = ""
    comments = _find_comments(lines)
    for i in comments:
        lines[i] = ""
    separator = separator or _find_separator(lines, options.decimal)
    notes.append(f"separator: {_SEPARATOR_NAMES[separator]}")

    grid = _split_lines(lines, separator, notes)
    grid.comments = {i + 1: _split(comment, separator) for i, comment in comments.items()}
    return grid


def _restore_provisional(text: str, notes: list[str]) -> str:
    """Keep rows of data that begin with ##, where the file says that they are no comments."""
    if not _PROVISIONAL.search(text, 0, _LONGEST_LINE):
        return text
    text, count = re.subn(r"(?m)^## ?(?=\d)", "", text)
    if count:
        notes.append(Decision(f"the {count} provisional rows, which begin with ##, are kept"))
    return text


def _find_comments(lines: list[str]) -> dict[int, str]:
    """Return the text of each comment by the index of its line."""
    comments = {}
    for i, line in enumerate(lines):
        if sign := COMMENT.match(line):
            comments[i] = line[sign.end() :]
    others = (line for i, line in enumerate(lines) if i not in comments)
    if not any(re.search(r"\d", line) for line in others):
        return {}  # the data rows themselves start with the sign, as in #1, #2
    return comments


def _split_lines(lines: list[str], separator: str, notes: list[str]) -> Grid:
    if separator == " ":
        lines = [line.strip() for line in lines]
        widths = np.array([len(line.split(maxsplit=_LONGEST_LINE)) for line in lines])
    else:
        widths = np.array([line.count(separator) + 1 for line in lines])
    cells = _read_cells(lines, separator, max(int(widths.max()), 1))
    rows = np.arange(len(cells)) + 1
    if len(cells) < len(lines):  # quoted cells hold line breaks
        breaks = np.array(["".join(row).count("\n") for row in cells])
        rows += np.cumsum(breaks) - breaks
        widths = np.add.reduceat(widths - 1, rows - 1) + 1
        notes.append(f"row {rows[breaks.argmax()]} has a quoted cell that spans several lines")
    cells = np.asarray(np.frompyfunc(str.strip, 1, 1)(cells))
    if separator == " ":  # a quoted cell may hold spaces
        widths = filled_widths(cells)
    return Grid(cells, rows, widths, separator=separator, lines=lines)


def _read_cells(lines: list[str], separator: str, width: int) -> np.ndarray:
    check_shape(len(lines) - 1, width)
    full_row = separator.join("x" * width)  # with this first, pandas takes ragged rows
    try:
        frame = pd.read_csv(
            io.StringIO("\n".join([full_row, *lines, ""])),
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
    line = line[:_LONGEST_LINE]
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_separator(lines: list[str], decimal: str | None) -> str:
    sample = _sample_lines([line for line in lines if line.strip()])
    present = "".join(sample)
    candidates = [each for each in SEPARATORS.values() if each in present and each != NO_SEPARATOR]
    if "\t" in candidates and " " not in candidates:  # columns lined up with runs of tabs
        candidates.append(" ")
    candidates.append(NO_SEPARATOR)
    if decimal == ",":
        candidates.sort(key=lambda each: each == ",")  # the comma loses a tie
    return max(candidates, key=lambda each: _score(sample, each))


def _sample_lines(lines: list[str]) -> list[str]:
    if len(lines) > 2 * _SAMPLE:
        lines = lines[:_SAMPLE] + lines[_SAMPLE :: len(lines) // _SAMPLE]
    if sum(map(len, lines)) > _LONGEST_LINE:  # a few long rows say as much
        top, rest = lines[:5], lines[5:]
        return top + rest[-3:]
    return lines


def _score(lines: list[str], separator: str) -> int:
    """Count the digits that end up in numbers and times, and weigh them more under a header."""
    rows = _without_units([_split(line, separator) for line in lines])
    digits = [_digits_in_values(row, separator) for row in rows]
    digits_by_width: Counter[int] = Counter()
    for row, count in zip(rows, digits, strict=True):
        digits_by_width[len(row)] += count
    total = digits_by_width.total()
    if not total:
        return 0
    width = max(digits_by_width, key=digits_by_width.__getitem__)
    first = next(i for i, row in enumerate(rows) if digits[i] and len(row) == width)
    above = rows[first - 1] if first and not digits[first - 1] else []

    # Any title might fit spaces or no separator, so there only the row just above counts.
    if separator == NO_SEPARATOR:
        has_header = len(above) == width and "," not in above[0]
    elif width == 1 and (separator == " " or len(above) < 2):
        return 0
    elif separator == " ":
        has_header = len(above) == width
    else:
        wordy = [row for row, count in zip(rows, digits, strict=True) if not count]
        has_header = any(len(row) >= width for row in wordy)
    return _HEADER_WEIGHT * total if has_header else total


def _without_units(rows: list[list[str]]) -> list[list[str]]:
    """Turn cells such as "5 m" into numbers, unless just one row has them, as its names."""
    bare = [[(split_unit(cell) or Quantity(cell, "")).number for cell in row] for row in rows]
    changed = sum(new != old for new, old in zip(bare, rows, strict=True))
    return bare if changed > 1 else rows


def _digits_in_values(row: list[str], separator: str) -> int:
    values = [cell for cell in row if is_value(cell)]
    words = set(row) - set(values)
    if separator == " " and re.search("[,;|]", "".join(words)):
        return 0  # spaces have split a row that has another separator
    return sum(map(str.isdigit, "".join(values)))
