"""Turn columns of text cells into numbers, times or text."""

import contextlib
import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from cgpjax.tables.cells import (
    EITHER_MARK,
    NUMBER,
    Column,
    Decision,
    Kind,
    Missing,
    fault,
    is_number,
    is_value,
    to_number,
)
from cgpjax.tables.layout import Body
from cgpjax.tables.switches import switch_levels
from cgpjax.tables.times.spelling import spell_like
from cgpjax.tables.times.stamps import STAMP, Stamps, is_dotted_clock, midnights, split_stamps
from cgpjax.tables.write import unguard
from cgpjax.times.names import is_time_name

_SAMPLE = 100  # cells that decide a column's kind and decimal mark; all are checked afterwards
_CATEGORY = (
    "is text, not a number: to model categories, give each its own column of 0 and 1, as "
    "pandas.get_dummies does"
)
_MARKS = {"MM", "M"}  # of gaps, at buoys and airports; in a row of names or units they are words


def parse_columns(
    body: Body, missing: Missing, decimal: str | None, dates: str | None, notes: list[str]
) -> list[Column]:
    words = missing.words
    cells = [
        np.array(["" if c.lower() in words or c in _MARKS else c for c in x], object)
        for x in body.cells.T
    ]
    kinds = [_kind(column) for column in cells]
    numbers = {i: cells[i] for i, kind in enumerate(kinds) if kind == "number"}
    marks = _decimal_marks(numbers, decimal, body.separator)
    used = sorted({mark for mark in marks.values() if mark})
    notes.append("decimal mark: " + " and ".join(map(repr, used or ["."])))
    columns = {i: _numbers(body, i, cells[i], marks.get(i, "."), missing) for i in numbers}

    timed = [i for i, kind in enumerate(kinds) if kind == "time"]
    named = {i: len(timed) > 1 and is_time_name(body.names[i], dates=False) for i in timed}
    stamps = {i: split_stamps(cells[i], is_dotted_clock(cells[i], named[i])) for i in timed}
    clocks = [i for i in timed if stamps[i].clock]
    for i, own in stamps.items():
        # The times of day help to tell the day from the month.
        clock = min(clocks, key=lambda c: abs(c - i - 0.25)) if clocks and own.whole_days else i
        days, order = midnights(Stamps(own.dates, stamps[clock].seconds), dates)
        columns[i] = _times(body, i, cells[i], own, days, order, notes)

    def reread(i: int, name: str, rows: np.ndarray) -> Column:
        part = np.append(body.cells[:, i], "")[rows, None]
        alone = Body([name], part, body.rows[rows], body.separator)
        return parse_columns(alone, missing, marks.get(i), dates, [])[0]

    found = [columns.get(i) or _words(body, i, x, notes) for i, x in enumerate(cells)]
    return [replace(column, reread=partial(reread, i)) for i, column in enumerate(found)]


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
    return Column("number", values, _first_fault(body, i, bad, why), written=cells)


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
    spell = partial(spell_like, cells, values, order or "", stamps.clock)
    last = STAMP.fullmatch(cells[np.isfinite(values)][-1]) if np.isfinite(values).any() else None
    problem, zoned = _first_fault(body, i, bad, why), bool(last and last["zone"])
    return Column("time", values, problem, stamps.clock, zoned, written=cells, spell=spell)


def _words(body: Body, i: int, cells: np.ndarray, notes: list[str]) -> Column:
    name = body.names[i]
    if levels := switch_levels(dict.fromkeys(cells[cells != ""])):
        meanings = ", ".join(f"{word} is {level:g}" for word, level in levels.items())
        notes.append(Decision(f"column {name!r} is a switch: {meanings}"))
        values = np.array([levels.get(cell, np.nan) for cell in cells])
        return Column("number", values, switch=True, written=cells)
    first = next(k for k, cell in enumerate(cells) if cell and not is_number(cell))
    problem = fault(body.rows[first], name, cells[first], _CATEGORY)
    # "None" or "NA" may be a real label, so text keeps its spelling.
    return Column("text", np.array([unguard(c) for c in body.cells[:, i]], object), problem)


def _first_fault(body: Body, i: int, bad: np.ndarray, why: str) -> str:
    k = bad.argmax()
    return fault(body.rows[k], body.names[i], body.cells[k, i], why) if bad[k] else ""
