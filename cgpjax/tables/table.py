"""A parsed table, and the choice of its columns."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgpjax.tables.cells import Column, Kind
from cgpjax.tables.times.compact import spell_numbers
from cgpjax.tables.times.parts import Joined
from cgpjax.tables.times.spelling import format_times
from cgpjax.tables.write import format_rows


class Table:
    """The columns of a file. `names` lists them, and `notes` says how the file was read."""

    def __init__(
        self,
        path: str,
        names: Sequence[str],
        columns: Sequence[Column],
        rows: np.ndarray,
        notes: list[str],
        joined: Joined | None = None,
    ) -> None:
        """`joined` is the time that several columns make; it goes last, to keep the positions."""
        self.path, self.notes, self.joined = path, notes, joined
        self.rows = rows  # the file's row number of each data row
        self._written = [*names, *([joined.name] if joined else [])]
        self._columns = [*columns, *([joined.column] if joined else [])]
        self._in_file = len(columns)
        self._aliases: dict[str, list[str]] = {}
        self.names: list[str] = []
        for i, name in enumerate(self._written, 1):
            repeated = self._written.count(name) > 1
            while repeated and (name in self._written or name in self.names):
                name = f"{name} ({i})"
            self.names.append(name)

    def __len__(self) -> int:
        return len(self.rows)

    def kind(self, name: str) -> Kind:
        return self.column(name).kind

    def column(self, name: str) -> Column:
        return self._columns[self._index(name)]

    def members(self, name: str) -> list[str]:
        """The file's own columns that make this one."""
        if self.joined and self._index(name) == self._in_file:
            return [self.names[i] for i in self.joined.parts.members]
        return [name]

    def select(self, spec: str | Sequence[str]) -> list[str]:
        """The names that `spec` means: names or 1-based positions, in a list or with commas."""
        chosen = []
        for item in [spec] if isinstance(spec, str) else spec:
            parts = str(item).split(",")
            while parts:
                # The longest run that is a name, since names may hold commas.
                runs = (n for n in range(len(parts), 1, -1) if self._matches(",".join(parts[:n])))
                count = next(runs, 1)
                name, parts = ",".join(parts[:count]), parts[count:]
                alias = None if self._matches(name) else self._aliases.get(_fold(name))
                chosen += alias or [self.names[self._index(name)]]
        return chosen

    def numbers(self, names: str | Sequence[str]) -> np.ndarray:
        """Rows x columns in float64: NaN for a gap, and seconds for dates and times."""
        columns = [self._columns[self._index(name)] for name in self.select(names)]
        self._check(columns)
        return (
            np.array([c.values for c in columns], float).reshape(len(columns), len(self)).T.copy()
        )

    def written(self, name: str) -> list[Any]:
        """A column for CSV, with times, labels and whole numbers as the file had them."""
        column = self.column(name)
        if column.written is None:
            whole = column.kind != "text" and (column.coded is not None or column.kind == "number")
            numbers = column.values if column.coded is None else column.coded
            if whole and not np.nan_to_num(numbers % 1).any():
                return [int(number) if number == number else None for number in numbers]
            return _cells(column)
        if column.kind == "time" or column.switch or column.problem:
            return column.written.tolist()
        return list(map(_as_written, column.written, column.values.tolist()))

    def spell(self, name: str, values: np.ndarray) -> dict[str, list[Any]]:
        """Further values of a column, as it and any columns that make it would write them."""
        parts = {name: values}
        if self.joined and (members := self.members(name)) != [name]:
            parts |= dict(zip(members, self.joined.parts.split(values), strict=True))
        return {name: _spell(self.column(name), each) for name, each in parts.items()}

    def with_columns(
        self, time: str, rows: np.ndarray, columns: dict[str, Column], aliases: dict[str, list[str]]
    ) -> "Table":
        """The time at some rows, beside other columns. An alias selects several of those."""
        members, joined = self.members(time), None
        if self.joined and members != [time]:
            parts = self.joined.parts._replace(members=list(range(len(members))))
            joined = Joined(time, self.joined.column.take(rows), parts)
        columns = {name: self.column(name).take(rows) for name in members} | columns
        notes = list(self.notes)
        table = Table(self.path, [*columns], [*columns.values()], self.rows[rows], notes, joined)
        table._aliases = {_fold(name): names for name, names in aliases.items()}
        return table

    def describe(self) -> str:
        """How the file was read, and a line on each column."""
        lines = [("#", "name", "kind", "gaps", "range")]
        for i, (name, column) in enumerate(zip(self.names, self._columns, strict=True), 1):
            lines.append((str(i), name, column.kind, *_summary(column)))
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        listing = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        problems = dict.fromkeys(c.problem for c in self._columns if c.problem and c.kind != "text")
        faults = [f"problem: {problem}" for problem in problems]
        joined = [f"date and time joined: column {len(self.names)}, {self.names[-1]!r}"]
        notes = self.notes + joined * bool(self.joined)
        return "\n".join([*notes, f"rows: {len(self)}", "", *listing, *faults])

    def to_csv(self) -> str:
        """The file's own columns as plain CSV, the same however the file was saved."""
        columns = self._columns[: self._in_file]
        self._check([column for column in columns if column.kind != "text"])
        cells = map(_cells, columns)
        return format_rows([self._written[: self._in_file], *zip(*cells, strict=True)])

    def _check(self, columns: list[Column]) -> None:
        for column in columns:
            if column.problem:
                raise ValueError(f"{self.path}: {column.problem}")

    def _matches(self, name: str) -> list[int]:
        for fold in (str.strip, _fold):
            for names in (self.names, self._written):
                if found := [i for i, other in enumerate(names) if fold(other) == fold(name)]:
                    return found
        return []

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if len(found) == 1:
            return found[0]
        if not found and name.strip().isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        listed = ", ".join(f"{i} {other!r}" for i, other in enumerate(self.names[:60], 1))
        listed += ", ..." if len(self.names) > 60 else ""
        what = "several columns match" if found else "no column"
        raise ValueError(f"{self.path}: {what} {name.strip()!r}; the columns are {listed}")


def _cells(column: Column) -> Any:
    if column.kind == "time":
        return format_times(column.values, column.clock)
    return column.values.tolist()


def _as_written(cell: str, value: float) -> Any:
    if re.fullmatch(r"\d+(\.\d+)?", cell) and float(cell) == value:
        return cell
    return int(value) if value == value and cell[1:].isdecimal() else value


def _spell(column: Column, values: np.ndarray) -> list[Any]:
    if not len(values):
        return []
    if column.kind == "time":
        return column.spell(values) if column.spell else format_times(values, column.clock)
    texts = spell_numbers(column, values)
    return [_as_written(text, float(text)) for text in texts]


def _fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def _summary(column: Column) -> tuple[str, str]:
    if column.kind == "text":
        return str((column.values == "").sum()), ""
    known = column.values[~np.isnan(column.values)]
    gaps = str(len(column.values) - len(known))
    if not len(known):
        return gaps, ""
    ends = np.array([known.min(), known.max()])
    texts = (
        format_times(ends, column.clock) if column.kind == "time" else map("{:.7g}".format, ends)
    )
    return gaps, " to ".join(texts)
