"""Tables as aligned text, which also read as Markdown."""

from collections.abc import Sequence
from typing import Any


def number(value: Any) -> str:
    """Four significant digits; None is blank and text stays as it is."""
    if isinstance(value, str) or value is None:
        return value or ""
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    lines = [[number(cell) for cell in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
