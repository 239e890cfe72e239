"""Numbers, times and lists as text, and tables that also read as Markdown."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_UNITS = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}


def number(value: Any) -> str:
    """Four significant digits; None is blank and text stays as it is."""
    if isinstance(value, str) or value is None:
        return value or ""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def duration(seconds: float) -> str:
    """In the largest unit of which it holds two.

    >>> duration(86_400), duration(3600), duration(400_000), duration(0.25)
    ('24 hours', '1 hour', '4.63 days', '0.25 seconds')
    """
    for unit in ("hours", "minutes"):
        if abs(seconds / _UNITS[unit] - 1) < 0.005:
            return f"1 {unit[:-1]}"
    unit, size = next(((u, s) for u, s in _UNITS.items() if seconds >= 2 * s), ("seconds", 1))
    return f"{seconds / size:.3g} {unit}"


def date(seconds: float) -> str:
    """From seconds since 1970."""
    stamp = str(np.datetime64(round(seconds * 1000), "ms"))
    return stamp.removesuffix(".000").removesuffix(":00").replace("T", " ")


def listing(items: Sequence[str], most: int = 6, separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    return separator.join(items[:most]) + f" and {len(items) - most} more" * (len(items) > most)


def grid(rows: Mapping[str, Mapping[str, Any]]) -> tuple[list[str], list[list[Any]]]:
    """The header and rows of a `table`, from each row's entries by column."""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    return ["", *columns], [[name, *map(row.get, columns)] for name, row in rows.items()]


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [[number(cell) for cell in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
