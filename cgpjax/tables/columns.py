"""Turn columns of text cells into numbers, times or text."""

import contextlib
import re
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from cgpjax.display.text import listing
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
    nearest,
    to_number,
)
from cgpjax.tables.layout import Body
from cgpjax.tables.stamps.parsing import STAMP, Stamps, is_dotted_clock, midnights, split_stamps
from cgpjax.tables.stamps.spelling import spell_like
from cgpjax.tables.switches import switch_levels
from cgpjax.tables.units import split_unit, units_of
from cgpjax.tables.write import unguard
from cgpjax.times.names import is_time_name

_SAMPLE = 100  # cells that decide a column's kind and decimal mark; all are checked afterwards
_CATEGORY = (
    "is text, not a number: to model categories, give each its own column of 0 and 1, as "
    "pandas.get_dummies does"
)
_CORRECT = "correct it, or name it with --missing if it marks a gap"
_GAP_LETTERS = {"MM", "M"}  # at buoys and airports; in a row of names or units they are words


class _Cells:
    """One column of text on its way to a `Column`, with gaps emptied and any unit taken off."""

    def __init__(self, body: Body, place: int, missing: Missing) -> None:
        self.name = body.names[place]
        self.rows = body.rows
        self.original = body.cells[:, place]
        self.texts = _empty_gaps(self.original, missing)
        self.units: np.ndarray | None = None  # of each cell, "" for none
        if units_of(_sample(self.texts)):
            numbers, self.units = _split_units(self.texts)
            self.texts = _empty_gaps(numbers, missing)
        self.kind = _kind(self.texts)

    def first_fault(self, bad: np.ndarray, why: str) -> str:
        if not bad.any():
            return ""
        first = bad.argmax()
        return fault(self.rows[first], self.name, self.original[first], why)


def parse_columns(
    body: Body, missing: Missing, decimal: str | None, dates: str | None, notes: list[str]
) -> list[Column]:
    """Parse each column. The columns help each other to settle the decimal mark and the dates."""
    cells = [_Cells(body, place, missing) for place in range(len(body.names))]
    numeric = {place: each for place, each in enumerate(cells) if each.kind == "number"}
    timed = {place: each for place, each in enumerate(cells) if each.kind == "time"}

    marks = _decimal_marks(numeric, decimal, body.separator)
    used = sorted({mark for mark in marks.values() if mark}) or ["."]
    notes.append("decimal mark: " + " and ".join(map(repr, used)))
    parsed = {
        place: _with_unit(_numbers(each, marks.get(place, "."), missing), each)
        for place, each in numeric.items()
    }
    units = [f"{cells[place].name!r} in {each.unit}" for place, each in parsed.items() if each.unit]
    if units:
        notes.append(Decision(f"the numbers are read without their units: {listing(units)}"))
    parsed |= _time_columns(timed, dates, notes)

    def reread(place: int, name: str, rows: np.ndarray) -> Column:
        chosen = np.append(body.cells[:, place], "")[rows]  # the row -1 is a gap
        alone = Body([name], chosen[:, None], body.rows[rows], body.separator)
        (column,) = parse_columns(alone, missing, marks.get(place), dates, notes=[])
        return column

    columns = [parsed.get(place) or _words(each, notes) for place, each in enumerate(cells)]
    return [replace(column, reread=partial(reread, place)) for place, column in enumerate(columns)]


def _empty_gaps(cells: np.ndarray, missing: Missing) -> np.ndarray:
    words = missing.words
    texts = ["" if cell.lower() in words or cell in _GAP_LETTERS else cell for cell in cells]
    return np.array(texts, object)


def _sample(texts: np.ndarray) -> np.ndarray:
    filled = texts[texts != ""]
    return filled[:: len(filled) // _SAMPLE + 1]


def _split_units(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells without their units, and those units."""
    split = {text: split_unit(text) or (text, "") for text in set(texts)}
    numbers, units = np.array([split[text] for text in texts], object).T
    return numbers, units


def _kind(texts: np.ndarray) -> Kind:
    """Decide by majority, so that a stray word is a fault in a column and not a change of kind."""
    sample = _sample(texts)
    numbers = sum(map(is_number, sample))
    values = sum(map(is_value, sample))
    if values < len(sample) / 2:
        return "text"
    return "number" if numbers >= values / 2 else "time"


def _decimal_marks(
    columns: dict[int, _Cells], given: str | None, separator: str | None
) -> dict[int, str | None]:
    """Find the mark of each column that needs one, from its own cells or else from the others'.

    The mark is None where nothing settles it.
    """
    if given:
        return dict.fromkeys(columns, given)
    joined = {place: "".join(each.texts) for place, each in columns.items()}
    marks = {
        place: _evident_mark(columns[place].texts)
        for place, text in joined.items()
        if "." in text or "," in text
    }
    evident = {mark for mark in marks.values() if mark}
    unsettled = [place for place, mark in marks.items() if not mark]
    for place in unsettled:
        if len(evident) == 1:
            (marks[place],) = evident
        elif "," not in joined[place]:
            marks[place] = "."
        elif separator == ";" and "." not in joined[place]:
            marks[place] = ","
    return marks


def _evident_mark(texts: np.ndarray) -> str | None:
    """Take a vote of the cells that are numbers under one mark only: of a sample, then of all."""
    for voters in (_sample(texts), texts):
        votes: Counter[str] = Counter()
        for cell in voters:
            if "." in cell or "," in cell:
                fitting = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
                if len(fitting) == 1:
                    votes.update(fitting)
        if votes:
            return max(votes, key=votes.__getitem__)
    return None


def _numbers(cells: _Cells, mark: str | None, missing: Missing) -> Column:
    texts = cells.texts
    values = _floats(texts, mark or ".")
    sentinel = np.isin(values, missing.numbers)
    bad = ~np.isfinite(values) & (texts != "") & ~sentinel
    values[sentinel] = np.nan
    if not mark and any(map(EITHER_MARK.fullmatch, texts)):
        bad = np.array([bool(EITHER_MARK.fullmatch(cell)) for cell in texts])
        why = "may have a decimal mark or a thousands mark: give --decimal , or --decimal ."
    elif np.isinf(values[bad.argmax()]):
        why = f"is infinite: {_CORRECT}"
    elif is_number(texts[bad.argmax()]):
        why = f"does not fit the decimal mark {mark!r}: correct it, or give --decimal"
    else:
        why = f"is not a number: {_CORRECT}"
    values[bad] = np.nan
    return Column("number", values, cells.first_fault(bad, why), written=texts)


def _floats(texts: np.ndarray, mark: str) -> np.ndarray:
    joined = "\0".join(texts)
    # float() is much the faster, but it would take 1_000 and the other convention's point.
    if not re.search("[_,]" if mark == "." else "[_.]", joined):
        with contextlib.suppress(ValueError):
            return np.array([float(cell or "nan") for cell in joined.replace(",", ".").split("\0")])
    return np.array([to_number(cell, mark) for cell in texts])


def _with_unit(column: Column, cells: _Cells) -> Column:
    """Record the unit of a column. A number in any other unit is a fault."""
    if cells.units is None:
        return column
    stated = (cells.units != "") & ~np.isnan(column.values)
    counts = Counter(cells.units[stated])
    unit = max(counts, key=counts.__getitem__, default="")
    bad = stated & (cells.units != unit)
    if not bad.any():
        return replace(column, unit=unit)
    why = f"is not in {unit}, as other cells are: convert the column to one unit"
    problem = cells.first_fault(bad, why)
    return replace(column, values=np.where(bad, np.nan, column.values), problem=problem)


def _time_columns(
    timed: dict[int, _Cells], dates: str | None, notes: list[str]
) -> dict[int, Column]:
    stamps = {}
    for place, cells in timed.items():
        clock_expected = len(timed) > 1 and is_time_name(cells.name, dates=False)
        stamps[place] = split_stamps(cells.texts, is_dotted_clock(cells.texts, clock_expected))
    clocks = [place for place in timed if stamps[place].clock]
    columns = {}
    for place, own in stamps.items():
        # The times of day help to tell the day from the month.
        clock = stamps[nearest(clocks, place)] if clocks and own.whole_days else own
        days, order = midnights(Stamps(own.dates, clock.seconds), dates)
        columns[place] = _times(timed[place], own, days, order, notes)
    return columns


def _times(
    cells: _Cells, stamps: Stamps, days: np.ndarray, order: str | None, notes: list[str]
) -> Column:
    """Add the times of day to the `days`, which `midnights` read in the given `order`."""
    texts = cells.texts
    if stamps.clock:
        values = np.where(stamps.dates == "", stamps.seconds, np.nan)
        why = "is not a valid time of day"
    else:
        values = stamps.seconds + days
        why = "is not a valid date"
    bad = np.isnan(values) & (texts != "")
    if order is None:
        month_first, _ = midnights(stamps, "mdy")
        bad = np.isfinite(days) & (days != month_first)
        values = np.full(len(texts), np.nan)
        why = "may have the day or the month first: give --dates dmy or --dates mdy"
    elif order:
        first = "day" if order == "dmy" else "month"
        notes.append(f"dates in {cells.name!r}: {first} first")
        why += f" with the {first} first"
    valid = texts[np.isfinite(values)]
    last = STAMP.fullmatch(valid[-1]) if len(valid) else None
    return Column(
        "time",
        values,
        cells.first_fault(bad, why),
        clock=stamps.clock,
        zoned=bool(last and last["zone"]),
        written=texts,
        spell=partial(spell_like, texts, values, order or "", stamps.clock),
    )


def _words(cells: _Cells, notes: list[str]) -> Column:
    texts = cells.texts
    if levels := switch_levels(dict.fromkeys(texts[texts != ""])):
        meanings = ", ".join(f"{word} is {level:g}" for word, level in levels.items())
        notes.append(Decision(f"column {cells.name!r} is a switch: {meanings}"))
        values = np.array([levels.get(cell, np.nan) for cell in texts])
        return Column("number", values, switch=True, written=texts)
    first = next(i for i, cell in enumerate(texts) if cell and not is_number(cell))
    problem = fault(cells.rows[first], cells.name, texts[first], _CATEGORY)
    # "None" or "NA" may be a real label, so text keeps its spelling.
    labels = np.array([unguard(cell) for cell in cells.original], object)
    return Column("text", labels, problem)
