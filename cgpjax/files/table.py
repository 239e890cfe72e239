"""A parsed table, and the choice of its columns."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from cgpjax.files.cells import Column, Kind
from cgpjax.files.times import format_times
from cgpjax.files.write import format_rows


class Table:
    """The columns of a file. `names` lists them, and `notes` says how the file was read."""

    def __init__(
        self,
        path: str,
        names: Sequence[str],
        columns: Sequence[Column],
        rows: np.ndarray,
        notes: list[str],
        joined: dict[str, Column] | None = None,
    ) -> None:
        """`joined` holds a date column plus a time column; it goes last, to keep the positions."""
        self.path, self.notes = path, notes
        self.rows = rows  # the file's row number of each data row
        self._written = [*names, *(joined or {})]
        self._columns = [*columns, *(joined or {}).values()]
        self._in_file = len(columns)
        self.joined = bool(joined)
        self.names: list[str] = []
        for i, name in enumerate(self._written, 1):
            repeated = self._written.count(name) > 1
            while repeated and (name in self._written or name in self.names):
                name = f"{name} ({i})"
            self.names.append(name)
        if joined:
            notes.append(f"date and time joined: column {len(self.names)}, {self.names[-1]!r}")

    def __len__(self) -> int:
        return len(self.rows)

    def kind(self, name: str) -> Kind:
        return self._columns[self._index(name)].kind

    def select(self, spec: str | Sequence[str]) -> list[str]:
        """The names that `spec` means: names or 1-based positions, in a list or with commas."""
        chosen = []
        for item in [spec] if isinstance(spec, str) else spec:
            parts = str(item).split(",")
            while parts:
                # The longest run that is a name, since names may hold commas.
                runs = (n for n in range(len(parts), 1, -1) if self._matches(",".join(parts[:n])))
                count = next(runs, 1)
                chosen.append(self.names[self._index(",".join(parts[:count]))])
                parts = parts[count:]
        return chosen

    def numbers(self, names: str | Sequence[str]) -> np.ndarray:
        """Rows x columns in float64: NaN for a gap, and seconds for dates and times."""
        columns = [self._columns[self._index(name)] for name in self.select(names)]
        self._check(columns)
        return (
            np.array([c.values for c in columns], float).reshape(len(columns), len(self)).T.copy()
        )

    def cells(self, name: str) -> Any:
        """A column as it is written to CSV, with dates and times as text."""
        return _cells(self._columns[self._index(name)])

    def is_clock(self, name: str) -> bool:
        """Whether a column of times has no dates."""
        return self._columns[self._index(name)].clock

    def describe(self) -> str:
        """How the file was read, and a line on each column."""
        lines = [("#", "name", "kind", "gaps", "range")]
        for i, (name, column) in enumerate(zip(self.names, self._columns, strict=True), 1):
            lines.append((str(i), name, column.kind, *_summary(column)))
        widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
        listing = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        problems = dict.fromkeys(c.problem for c in self._columns if c.problem and c.kind != "text")
        faults = [f"problem: {problem}" for problem in problems]
        return "\n".join([*self.notes, f"rows: {len(self)}", "", *listing, *faults])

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
