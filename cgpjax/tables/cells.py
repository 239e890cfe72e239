"""What one cell of text holds: a gap, a number, a time or words."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from cgpjax.tables.times.stamps import STAMP

Kind = Literal["number", "time", "text"]

_GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "n.a.", "#n/a", "#na"}
_GAPS |= {"<na>", "nan", "+nan", "-nan", "nat", "null", "none", "nil", "missing", "\\n"}
_GAPS |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)", "***", "****"}
_GAPS |= {"unavailable", "unknown", "no data", "bad input", "i/o timeout", "comm fail"}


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
    zoned: bool = False  # times in UTC, rather than as some clock showed them
    switch: bool = False  # words for on and off
    written: np.ndarray | None = None  # the cells of a text file, "" for a gap
    coded: np.ndarray | None = None  # the numbers that stood for these times, such as 20240131
    spell: Callable[[np.ndarray], list[str]] | None = None  # writes other times as these were
    reread: Callable[[str, np.ndarray], "Column"] | None = None  # some rows, under another name

    def take(self, rows: np.ndarray) -> Self:
        """-1 gives a gap."""

        def pick(array: np.ndarray | None) -> np.ndarray | None:
            if array is None:
                return None
            return np.append(array, "" if array.dtype == object else np.nan)[rows]

        arrays = {name: pick(getattr(self, name)) for name in ("values", "written", "coded")}
        return replace(self, **arrays)  # type: ignore[arg-type]


class Decision(str):
    """A note on a reading that might have been otherwise. Every command shows these."""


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
