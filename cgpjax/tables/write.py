"""Write CSV that is safe to open in a spreadsheet."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

Cell = str | float | None

# Text that already has apostrophes before the sign gets one more, so that reading is exact.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|^(?:[#%]|//)')


def format_csv(columns: Mapping[str, Sequence[object] | np.ndarray]) -> str:
    """Write columns of equal length as CSV. Floats round-trip, and NaN or None is an empty cell.

    >>> print(format_csv({"t": [0, 1], "=y": [0.1, float("nan")]}), end="")
    t,'=y
    0,0.1
    1,
    """
    if len({len(values) for values in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(values)}" for name, values in columns.items())
        raise ValueError(f"the columns differ in length: {lengths}")
    return format_rows([list(columns), *zip(*columns.values(), strict=True)])


def format_rows(rows: Iterable[Sequence[object]]) -> str:
    lines = []
    for row in rows:
        cells = [_cell(value) for value in row]
        if not any(cells):  # a row of nothing but gaps would be skipped as empty
            cells = ["NaN"] * len(cells)
        lines.append(",".join(cells) + "\n")
    return "".join(lines)


def _cell(value: object) -> str:
    if isinstance(value, str):
        text = "'" + value if _FORMULA.match(value) else value
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if getattr(value, "shape", None) == () and not isinstance(value, np.generic):
        return _cell(np.asarray(value).item())  # an element of a JAX array
    return "" if value is None else str(value)


def unguard(text: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from reading text as a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
