"""A parsed table, and the choice of its columns."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from cgpjax.tables.cells import Column, Kind
from cgpjax.tables.stamps.spelling import format_times
from cgpjax.tables.times.compact import spell_numbers
from cgpjax.tables.times.parts import Joined
from cgpjax.tables.write import Cell, format_rows

_NAMES_SHOWN = 60  # in an error


class Table:
    """The columns of a file. `names` lists them, and `notes` says how the file was read."""

    def __init__(
        self,
        path: str,
        names: Sequence[str],
        columns: Sequence[Column],
        rows: Int[np.ndarray, " rows"],
        notes: list[str],
        joined: Joined | None = None,
    ) -> None:
        """`joined` is the time that several columns make; it goes last, to keep the positions."""
        self.path = path
        self.notes = notes
        self.joined = joined
        self.rows = rows  # the file's row number of each data row
        self._own_count = len(columns)
        self.given_names = list(names)  # as the file has them, perhaps twice
        self.columns = list(columns)
        if joined:
            is_taken = joined.name in names  # as when a day of the year is its only part
            self.given_names.append(f"{joined.name} as time" if is_taken else joined.name)
            self.columns.append(joined.column)
        self.names = _distinct_names(self.given_names)
        self._aliases: dict[str, list[str]] = {}

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def own_names(self) -> list[str]:
        """The names without that of a time joined from several columns."""
        return self.names[: self._own_count]

    def kind(self, name: str) -> Kind:
        return self.column(name).kind

    def column(self, name: str) -> Column:
        return self.columns[self._index(name)]

    def members(self, name: str) -> list[str]:
        """Return the names of the file's own columns that make this one."""
        if self.joined and self._index(name) == self._own_count:
            return [self.names[place] for place in self.joined.parts.members]
        return [name]

    def select(self, spec: str | Sequence[str]) -> list[str]:
        """Return the names that `spec` means: names or positions from 1, listed or with commas."""
        chosen = []
        for item in [spec] if isinstance(spec, str) else spec:
            for name in self._split_at_commas(str(item)):
                if not self._matches(name) and _fold(name) in self._aliases:
                    chosen += self._aliases[_fold(name)]
                else:
                    chosen.append(self.names[self._index(name)])
        return chosen

    def numbers(self, names: str | Sequence[str]) -> Float[np.ndarray, "rows columns"]:
        """Return columns in float64, with NaN for a gap and seconds for dates and times."""
        columns = [self.column(name) for name in self.select(names)]
        self._check(columns)
        numbers = np.empty((len(self), len(columns)))
        for place, column in enumerate(columns):
            numbers[:, place] = column.values
        return numbers

    def written(self, name: str) -> list[Cell]:
        """Return a column for CSV, with times, labels and whole numbers as the file had them."""
        column = self.column(name)
        if column.written is not None:
            if column.unit:
                return [cell and f"{cell} {column.unit}" for cell in column.written]
            if column.kind == "time" or column.switch or column.problem:
                return column.written.tolist()
            return list(map(_as_written, column.written, column.values.tolist()))
        numbers = column.values if column.kind == "number" else column.coded
        if numbers is not None and not np.nan_to_num(numbers % 1).any():
            return [None if math.isnan(number) else int(number) for number in numbers]
        return _plain_cells(column)

    def spell(self, name: str, values: Float[np.ndarray, " new"]) -> dict[str, list[Cell]]:
        """Write further values of a column as it, and any columns that make it, would."""
        parts = {name: values}
        members = self.members(name)
        if self.joined and members != [name]:
            parts.update(zip(members, self.joined.parts.split(values), strict=True))
        spelt = {part: _spell(self.column(part), each) for part, each in parts.items()}
        zone = self.column(name).zone_source
        if zone and zone.name in self.names:
            cells = zone.spell(values)
            is_number = self.kind(zone.name) == "number"
            spelt[zone.name] = [_as_written(c, float(c)) if is_number else c for c in cells]
        return spelt

    def with_columns(
        self, time: str, rows: np.ndarray, columns: dict[str, Column], aliases: dict[str, list[str]]
    ) -> "Table":
        """Make a table of the time at some rows and of other columns. An alias selects several."""
        members = self.members(time)
        joined = None
        if self.joined and members != [time]:
            parts = self.joined.parts._replace(members=list(range(len(members))))
            joined = Joined(time, self.joined.column.take(rows), parts)
        columns = {name: self.column(name).take(rows) for name in members} | columns
        notes = list(self.notes)
        table = Table(self.path, [*columns], [*columns.values()], self.rows[rows], notes, joined)
        table._aliases = {_fold(name): names for name, names in aliases.items()}
        return table

    def describe(self) -> str:
        """Say how the file was read, with a line on each column."""
        lines = list(self.notes)
        if self.joined:
            lines.append(f"date and time joined: column {len(self.names)}, {self.names[-1]!r}")
        lines += [f"rows: {len(self)}", ""]

        summary = [("#", "name", "kind", "gaps", "range")]
        for position, (name, column) in enumerate(zip(self.names, self.columns, strict=True), 1):
            summary.append((str(position), name, column.kind, str(_gaps(column)), _range(column)))
        widths = [max(map(len, cells)) for cells in zip(*summary, strict=True)]
        lines += ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in summary]

        problems = [column.problem for column in self.columns if column.kind != "text"]
        lines += [f"problem: {problem}" for problem in dict.fromkeys(problems) if problem]
        return "\n".join(lines)

    def to_csv(self) -> str:
        """Write the file's own columns as plain CSV, the same however the file was saved."""
        names = self.given_names[: self._own_count]
        columns = self.columns[: self._own_count]
        self._check([column for column in columns if column.kind != "text"])
        rows = zip(*map(_plain_cells, columns), strict=True)
        return format_rows([names, *rows])

    def _check(self, columns: list[Column]) -> None:
        for column in columns:
            if column.problem:
                raise ValueError(f"{self.path}: {column.problem}")

    def _split_at_commas(self, text: str) -> list[str]:
        """Split a list of names. Names may hold commas, so the longest run that is a name wins."""
        pieces = text.split(",")
        names = []
        while pieces:
            count = len(pieces)
            while count > 1 and not self._matches(",".join(pieces[:count])):
                count -= 1
            names.append(",".join(pieces[:count]))
            del pieces[:count]
        return names

    def _matches(self, name: str) -> list[int]:
        """Find the columns with exactly this name, or else those that differ in case or spaces."""
        for fold in (str.strip, _fold):
            wanted = fold(name)
            for names in (self.names, self.given_names):
                if found := [place for place, other in enumerate(names) if fold(other) == wanted]:
                    return found
        return []

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if len(found) == 1:
            return found[0]
        if not found and name.strip().isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        shown = [f"{i} {other!r}" for i, other in enumerate(self.names[:_NAMES_SHOWN], 1)]
        if len(self.names) > _NAMES_SHOWN:
            shown.append("...")
        what = "several columns match" if found else "no column"
        listed = ", ".join(shown)
        raise ValueError(f"{self.path}: {what} {name.strip()!r}; the columns are {listed}")


def _distinct_names(given: list[str]) -> list[str]:
    """Add its position to each name that is there twice, as in "x (6)"."""
    names: list[str] = []
    for position, name in enumerate(given, 1):
        if given.count(name) > 1:
            while name in given or name in names:
                name = f"{name} ({position})"
        names.append(name)
    return names


def _plain_cells(column: Column) -> list[Cell]:
    if column.kind != "time":
        return column.values.tolist()
    # These times are in UTC, and must say so beside the column that names another zone.
    zone = "Z" if column.zone_source else ""
    return [text and text + zone for text in format_times(column.values, column.clock)]


def _as_written(cell: str, value: float) -> Cell:
    """Keep the zeros of a number such as 007, 1.50 or -0330, and keep a whole number whole."""
    if re.fullmatch(r"\d+(\.\d+)?|[+-]0\d+", cell) and float(cell) == value:
        return cell
    signed_whole = cell[1:].isdecimal() and not math.isnan(value)
    return int(value) if signed_whole else value


def _spell(column: Column, values: np.ndarray) -> list[Cell]:
    if not len(values):
        return []
    if column.kind != "time":
        return [_as_written(text, float(text)) for text in spell_numbers(column, values)]
    return list(column.spell(values) if column.spell else format_times(values, column.clock))


def _fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _gaps(column: Column) -> int:
    gaps = column.values == "" if column.kind == "text" else np.isnan(column.values)
    return int(gaps.sum())


def _range(column: Column) -> str:
    if column.kind == "text" or np.isnan(column.values).all():
        return ""
    ends = np.array([np.nanmin(column.values), np.nanmax(column.values)])
    if column.kind == "time":
        return " to ".join(format_times(ends, column.clock))
    low, high = ends
    return f"{low:.7g} to {high:.7g} {column.unit}".rstrip()
