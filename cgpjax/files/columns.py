"""Turn columns of text cells into numbers, times or text."""

import contextlib
import re
from collections import Counter

import numpy as np

from cgpjax.files.cells import (
    EITHER_MARK,
    NUMBER,
    Column,
    Kind,
    Missing,
    fault,
    is_number,
    is_value,
    to_number,
)
from cgpjax.files.layout import Body
from cgpjax.files.times import Stamps, midnights, split_stamps
from cgpjax.files.write import unguard

_SAMPLE = 100  # cells that decide a column's kind and decimal mark; all are checked afterwards


def parse_columns(
    body: Body, missing: Missing, decimal: str | None, dates: str | None, notes: list[str]
) -> tuple[list[Column], dict[str, Column]]:
    """The file's columns, and the instant that a date column and a time column make together."""
    words = missing.words
    cells = [np.array(["" if c.lower() in words else c for c in x], object) for x in body.cells.T]
    kinds = [_kind(column) for column in cells]
    numbers = {i: cells[i] for i, kind in enumerate(kinds) if kind == "number"}
    stamps = {i: split_stamps(cells[i]) for i, kind in enumerate(kinds) if kind == "time"}

    marks = _decimal_marks(numbers, decimal, body.separator)
    used = sorted({mark for mark in marks.values() if mark})
    notes.append("decimal mark: " + " and ".join(map(repr, used or ["."])))
    columns = {i: _numbers(body, i, cells[i], marks.get(i, "."), missing) for i in numbers}

    days = [i for i, s in stamps.items() if s.whole_days]
    clocks = [i for i, s in stamps.items() if s.clock]
    pairs = [(d, c) for d in days for c in clocks]
    pair = min(pairs, key=lambda p: abs(p[1] - p[0] - 0.25), default=None)
    for i, own in stamps.items():
        # The times of day help to tell the day from the month.
        timed = Stamps(own.dates, stamps[pair[1]].seconds) if pair and i == pair[0] else own
        columns[i] = _times(body, i, cells[i], own, *midnights(timed, dates), notes)
    joined = {}
    if pair:
        date, clock = (columns[i] for i in pair)
        name = " ".join(body.names[i] for i in pair)
        if both := re.fullmatch(r"(.+) \(date\) \1 \(time\)", name):  # one name, split by spaces
            name = both[1]
        joined[name] = Column("time", date.values + clock.values, date.problem or clock.problem)
    return [columns.get(i) or _text(body, i, x) for i, x in enumerate(cells)], joined


def _sample(cells: np.ndarray) -> np.ndarray:
    filled = cells[cells != ""]
    return filled[:: len(filled) // _SAMPLE + 1]


def _kind(cells: np.ndarray) -> Kind:
    """By majority, so that a stray word is a fault in a numeric column and not a change of kind."""
    sample = _sample(cells)
    numbers, values = sum(map(is_number, sample)), sum(map(is_value, sample))
    if 2 * values < len(sample):
        return "text"
    return "number" if 2 * numbers >= values else "time"


def _decimal_marks(
    columns: dict[int, np.ndarray], given: str | None, separator: str | None
) -> dict[int, str | None]:
    """The mark of each column that needs one: by its own cells, else by the other columns'."""
    if given:
        return dict.fromkeys(columns, given)
    texts = {i: "".join(cells) for i, cells in columns.items()}
    marks = {i: _evident_mark(columns[i]) for i, t in texts.items() if "." in t or "," in t}
    shown = {mark for mark in marks.values() if mark}
    for i in [i for i, mark in marks.items() if not mark]:
        if len(shown) == 1:
            marks[i] = min(shown)
        elif "," not in texts[i]:
            marks[i] = "."
        elif separator == ";" and "." not in texts[i]:
            marks[i] = ","
    return marks


def _evident_mark(cells: np.ndarray) -> str | None:
    for some in (_sample(cells), cells):
        fits = ([m for m in NUMBER if NUMBER[m].fullmatch(c)] for c in some if "." in c or "," in c)
        if votes := Counter(marks[0] for marks in fits if len(marks) == 1):
            return votes.most_common(1)[0][0]
    return None


def _numbers(body: Body, i: int, cells: np.ndarray, mark: str | None, missing: Missing) -> Column:
    values = _floats(cells, mark or ".")
    sentinel = np.isin(values, missing.numbers)
    bad = ~np.isfinite(values) & (cells != "") & ~sentinel
    values[sentinel] = np.nan
    why = "is not a number: correct it, or name it with --missing if it marks a gap"
    if not mark and any(unclear := [bool(EITHER_MARK.fullmatch(c)) for c in cells]):
        bad = np.array(unclear)
        why = "may have a decimal mark or a thousands mark: give --decimal , or --decimal ."
    elif bad.any() and np.isinf(values[bad.argmax()]):
        why = "is infinite: correct it, or name it with --missing if it marks a gap"
    elif bad.any() and is_number(cells[bad.argmax()]):
        why = f"does not fit the decimal mark {mark!r}: correct it, or give --decimal"
    values[bad] = np.nan
    return Column("number", values, _first_fault(body, i, bad, why))


def _floats(cells: np.ndarray, mark: str) -> np.ndarray:
    text = "\0".join(cells)
    # float() is much the faster, but it would take 1_000 and the other convention's point.
    if not re.search("[_,]" if mark == "." else "[_.]", text):
        with contextlib.suppress(ValueError):
            return np.array([float(c or "nan") for c in text.replace(",", ".").split("\0")])
    return np.array([to_number(cell, mark) for cell in cells])


def _times(
    body: Body,
    i: int,
    cells: np.ndarray,
    stamps: Stamps,
    days: np.ndarray,
    order: str | None,
    notes: list[str],
) -> Column:
    values = stamps.seconds + (np.where(stamps.dates == "", 0, np.nan) if stamps.clock else days)
    bad = np.isnan(values) & (cells != "")
    why = "is not a valid time of day" if stamps.clock else "is not a valid date"
    if order is None:
        either = midnights(stamps, "mdy")[0]
        bad, values = np.isfinite(days) & (days != either), np.full(len(cells), np.nan)
        why = "may have the day or the month first: give --dates dmy or --dates mdy"
    elif order:
        first = "day" if order == "dmy" else "month"
        notes.append(f"dates in {body.names[i]!r}: {first} first")
        why += f" with the {first} first"
    return Column("time", values, _first_fault(body, i, bad, why), stamps.clock)


def _text(body: Body, i: int, cells: np.ndarray) -> Column:
    first = next(k for k, cell in enumerate(cells) if cell and not is_number(cell))
    problem = fault(body.rows[first], body.names[i], cells[first], "is text, not a number")
    # "None" or "NA" may be a real label, so text keeps its spelling.
    return Column("text", np.array([unguard(c) for c in body.cells[:, i]], object), problem)


def _first_fault(body: Body, i: int, bad: np.ndarray, why: str) -> str:
    k = bad.argmax()
    return fault(body.rows[k], body.names[i], body.cells[k, i], why) if bad[k] else ""
