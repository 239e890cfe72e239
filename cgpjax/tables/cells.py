"""What one cell of text holds (a gap, a number, a time or words), and a column of such cells."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from cgpjax.tables.stamps.parsing import STAMP
from cgpjax.times.dates import DAY, as_dates

Kind = Literal["number", "time", "text"]
Speller = Callable[[np.ndarray], list[str]]  # writes times, given in seconds, as cells

_GAPS = {"", "-", "--", "---", "\u2013", "\u2014", "?", ".", "na", "n/a", "n.a.", "#n/a", "#na"}
_GAPS |= {"<na>", "nan", "+nan", "-nan", "nat", "null", "none", "nil", "missing", "\\n"}
_GAPS |= {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "-nan(ind)", "***", "****"}
_GAPS |= {"unavailable", "unknown", "no data", "bad input", "i/o timeout", "comm fail"}
_THOUSANDS = "'\u2019 \xa0\u2009\u202f"  # marks that group digits under either decimal mark
_LONGEST_SHOWN = 50  # characters of a cell in a message


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_THOUSANDS}]\d{{3}})+)"
    digits = rf"(?:{whole}(?:{point}\d+|\.)?|{point}\d+)"
    exponent = r"(?:[ed][-+\u2212]?\d+)?"
    return re.compile(rf"[-+\u2212]?(?:{digits}{exponent}|inf|infinity)", re.IGNORECASE)


NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", ".")}  # by decimal mark
EITHER_MARK = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be thousands
_PLAIN = dict.fromkeys(_THOUSANDS, "") | {"\u2212": "-", "d": "e", "D": "e"}
_TO_PYTHON = {
    ".": str.maketrans(_PLAIN | {",": ""}),
    ",": str.maketrans(_PLAIN | {".": "", ",": "."}),
}


@dataclass(frozen=True)
class Missing:
    """The spellings and the sentinel numbers that stand for a gap."""

    words: frozenset[str]  # in lower case
    numbers: tuple[float, ...]

    @classmethod
    def of(cls, given: Sequence[str | float]) -> Self:
        """Add the user's own marks of a gap to the usual ones."""
        words = set(_GAPS)
        numbers = []
        for mark in [given] if isinstance(given, str) else given:
            text = str(mark).strip()
            if is_number(text):
                decimal = "." if NUMBER["."].fullmatch(text) else ","
                numbers.append(to_number(text, decimal))
            # The value of 9,999 depends on the file's decimal mark, so its spelling counts too.
            if not is_number(text) or EITHER_MARK.fullmatch(text):
                words.add(text.lower())
        return cls(frozenset(words), tuple(numbers))

    def __contains__(self, cell: str) -> bool:
        return cell.lower() in self.words


class ZoneSource(NamedTuple):
    """The column that states the zone of a column of times."""

    name: str
    spell: Speller  # gives that column's cell for each of some further times


@dataclass(frozen=True)
class Column:
    """A parsed column. Its problem is raised on use, so an unused column stops nothing."""

    kind: Kind
    values: Shaped[np.ndarray, " rows"]  # float64, or strings for text
    problem: str = ""
    clock: bool = False  # times of day, with no date
    zoned: bool = False  # times in UTC, rather than as some clock showed them
    switch: bool = False  # words for on and off
    unit: str = ""  # the unit that stood after each number
    written: Shaped[np.ndarray, " rows"] | None = None  # the cells of a text file, "" for a gap
    coded: Float[np.ndarray, " rows"] | None = None  # numbers that stood for times, as 20240131
    spell: Speller | None = None  # writes other times as these were written
    zone_source: ZoneSource | None = None
    reread: Callable[[str, np.ndarray], "Column"] | None = None  # some rows, under another name
    given: pd.Index | None = None  # a frame's own values, with their type
    in_index: bool = False  # it labels the rows, as a level of a frame's index does

    @cached_property
    def typed_times(self) -> pd.Index | None:
        """A frame's own dates or durations, if it did not hold them as text or as digits."""
        if self.given is None or self.written is not None:
            return None
        return as_dates(self.given)

    @property
    def whole_days(self) -> bool:
        """Whether these are dates with no time of day."""
        if self.kind != "time" or self.clock:
            return False
        return not np.nan_to_num(self.values % DAY).any()

    def take(self, rows: Int[np.ndarray, " taken"]) -> Self:
        """Return the column at some rows, where the row -1 gives a gap."""
        written = None if self.written is None else _take(self.written, rows)
        coded = None if self.coded is None else _take(self.coded, rows)
        given = None if self.given is None or (rows < 0).any() else self.given[rows]
        values = _take(self.values, rows)
        return replace(self, values=values, written=written, coded=coded, given=given)


class Decision(str):
    """A note on a reading that might have been otherwise. Every command shows these."""


def _take(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    gap = "" if array.dtype == object else np.nan
    return np.append(array, gap)[rows]


def is_number(cell: str) -> bool:
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time."""
    return is_number(cell) or bool(cell and STAMP.fullmatch(cell))


def are_values(cells: np.ndarray) -> np.ndarray:
    return np.vectorize(is_value, otypes=[bool])(cells)


def to_number(cell: str, decimal: str) -> float:
    """Return the number in a cell, or NaN if there is none."""
    if NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return np.nan


def fault(row: int, name: str, cell: str, why: str) -> str:
    """Say which cell is wrong, and why."""
    return f"row {row}, column {name!r}: {shorten(cell)!r} {why}"


def shorten(text: str) -> str:
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def nearest(places: Sequence[int], place: int) -> int:
    """Return the column nearest to `place`, and of two the one on its right."""
    return min(places, key=lambda other: (abs(other - place), other < place))
