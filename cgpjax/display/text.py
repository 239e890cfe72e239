"""Numbers, times and lists as text, and tables that also read as Markdown."""

import re
from collections.abc import Mapping, Sequence
from typing import SupportsFloat

import numpy as np

Entry = str | float | None

_SECONDS_IN = {"year": 31_557_600, "day": 86_400, "hour": 3600, "minute": 60}
_ROUNDING = 0.005  # what three significant digits can hide
_NARROWEST_COLUMN = 3  # Markdown's rule under a header has at least three dashes


def number(value: SupportsFloat | str | None) -> str:
    """Return a number to four significant digits, text as it is, and None as a blank.

    >>> number(3.14159), number(123456.7), number(1e9), number(None)
    ('3.142', '123457', '1e+09', '')
    """
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    is_shorter_in_full = 1e4 <= abs(float(value)) < 1e7
    return f"{value:.0f}" if is_shorter_in_full else f"{value:.4g}"


def duration(seconds: float) -> str:
    """Return a time span in the largest unit of which it holds at least two.

    >>> duration(86_400), duration(3600), duration(400_000), duration(0.25)
    ('24 hours', '1 hour', '4.63 days', '0.25 seconds')
    """
    for unit in ("hour", "minute"):
        if abs(seconds / _SECONDS_IN[unit] - 1) < _ROUNDING:
            return f"1 {unit}"
    for unit, size in _SECONDS_IN.items():
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}s"
    return f"{seconds:.3g} seconds"


def date(seconds: float) -> str:
    """Return the date and time that lie `seconds` after the start of 1970."""
    stamp = str(np.datetime64(round(seconds * 1000), "ms"))
    return stamp.removesuffix(".000").removesuffix(":00").replace("T", " ")


def listing(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """Return the first few items, and say how many more there are."""
    shown = separator.join(items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most} more"


def grid(
    rows: Mapping[str, Mapping[str, Entry]],
) -> tuple[list[str], list[list[Entry]]]:
    """Return the header and rows of a `table`, given each named row's entries by column."""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    header = ["", *columns]
    return header, [[name, *map(row.get, columns)] for name, row in rows.items()]


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Return a Markdown table whose columns also line up as plain text."""
    lines = [[_cell(entry) for entry in row] for row in [header, *rows]]
    columns = zip(*lines, strict=True)
    widths = [max(_NARROWEST_COLUMN, *map(len, column)) for column in columns]
    lines.insert(1, ["-" * width for width in widths])
    padded = [map(str.ljust, line, widths) for line in lines]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in padded)


def _cell(entry: object) -> str:
    """Return an entry as text in which a `|` cannot end the cell, nor a line break the row."""
    text = number(entry) if entry is None or isinstance(entry, SupportsFloat) else str(entry)
    one_line = " ".join(text.splitlines())
    # Backslashes before a bar are doubled, or they would undo its escape.
    return re.sub(r"(\\*)\|", r"\1\1\\|", one_line)
