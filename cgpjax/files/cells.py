"""What one cell of text holds: a gap, a number, a time or words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from cgpjax.files.times import STAMP

Kind = Literal["number", "time", "text"]

_GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "n.a.", "#n/a", "#na"}
_GAPS |= {"<na>", "nan", "+nan", "-nan", "nat", "null", "none", "nil", "missing", "\\n"}
_GAPS |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)"}


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}'\u2019 \xa0\u2009\u202f]\d{{3}})+)"
    digits = rf"(?:{whole}(?:{point}\d+|\.)?|{point}\d+)(?:[ed][-+\u2212]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{digits}|inf|infinity)", re.IGNORECASE)


NUMBER = {".": _number(r"\.", ","), ",": _number(",", ".")}  # by decimal mark
EITHER_MARK = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be thousands
_PLAIN = dict.fromkeys("'\u2019 \xa0\u2009\u202f", "") | {"\u2212": "-", "d": "e", "D": "e"}
_TO_PYTHON = {
    ".": str.maketrans(_PLAIN | {",": ""}),
    ",": str.maketrans(_PLAIN | {".": "", ",": "."}),
}


@dataclass(frozen=True)
class Missing:
    """The spellings and the sentinel numbers that stand for a gap."""

    words: frozenset[str]
    numbers: tuple[float, ...]

    @classmethod
    def of(cls, given: Sequence[str | float]) -> Self:
        words = [str(v).strip() for v in ([given] if isinstance(given, str) else given)]
        marks = {w: "." if NUMBER["."].fullmatch(w) else "," for w in words if is_number(w)}
        others = {w.lower() for w in words if w not in marks or EITHER_MARK.fullmatch(w)}
        return cls(frozenset(_GAPS | others), tuple(to_number(w, m) for w, m in marks.items()))

    def __contains__(self, cell: str) -> bool:
        return cell.lower() in self.words


@dataclass(frozen=True)
class Column:
    """A parsed column. Its problem is raised on use, so an unused column stops nothing."""

    kind: Kind
    values: np.ndarray  # float64, or strings for text
    problem: str = ""
    clock: bool = False  # times of day, with no date


def is_number(cell: str) -> bool:
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or bool(cell and STAMP.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float:
    """The number in a cell, or NaN."""
    if NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return np.nan


def fault(row: int, name: str, cell: str, why: str) -> str:
    return f"row {row}, column {name!r}: {shorten(cell)!r} {why}"


def shorten(text: str) -> str:
    return text if len(text) <= 50 else text[:47] + "..."
