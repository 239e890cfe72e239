"""Find where the data start, and which row above them names the columns."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cgpjax.tables.cells import Missing, is_value
from cgpjax.tables.formats.delimited import Grid
from cgpjax.times.names import is_time_name

_TOP = 500  # rows searched for the start of the data
_UNIT = re.compile(
    r"[(\[].*[)\]]|(?!.*\w ?[(\[]).*[°%µμ^²³].*"  # "T (°C)" is a name
    r"|[a-z1]{1,5}/[a-z]{1,4}\d?|-|1|deg.*|units?|sec(ond)?s?|min|hours?"
    r"|[mkn]?(s|m|g|v|w|pa|hz|bar)|cm|h|k|c|ma|rpm|pp[mb]|volts?|rad|yr|mo|dy|hr|mn|ft|nmi|kts?",
    re.IGNORECASE,
)
_LEAD = re.compile(r"^(columns?|fields?|format|names|variables)\s*[:=]\s*", re.IGNORECASE)
_NEAR_NUMBER = re.compile(r"(?<![\w^/(\[-])-?\d+(?![\d/^])")  # "ca. 5" or "<0.1", but not "m2"


@dataclass(frozen=True)
class Head:
    start: int  # index in the grid of the first data row
    names: list[str] | None = None
    row: int = 0  # the file's row that holds the names


def find_head(grid: Grid, missing: Missing, header: int | None) -> Head:
    if header is None and (known := _gslib(grid)):
        return known
    top = grid.cells[:_TOP]
    if header:
        at = int(np.searchsorted(grid.rows, header))
        if header in grid.comments:
            return Head(_Rows(grid, missing, at).start_below(), grid.comments[header], header)
        if header not in grid.rows:
            raise ValueError(f"--header {header}: that row is empty or past the end of the file")
        return Head(_Rows(grid, missing, at + 1).start_below(), _names(grid, at), header)
    # The preambles of LabVIEW and Campbell Scientific files look like data, but mark themselves.
    marks = [i for i, cell in enumerate(top[:-1, 0]) if cell == "***End_of_Header***"][:2]
    if header is None and (marks or top[0, 0] == "TOA5") and len(top) > 1:
        return find_head(grid, missing, int(grid.rows[max(marks, default=0) + 1]))
    rows = _Rows(grid, missing, 0)
    return Head(rows.start_below()) if header == 0 else rows.largest(rows.guess())


def _names(grid: Grid, i: int) -> list[str]:
    return list(grid.cells[i, : grid.widths[i]])


def opens_table(grid: Grid, i: int, names: list[str] | None) -> bool:
    """Whether a row among the data names the columns of another table."""
    row = [cell for cell in grid.cells[i] if cell]
    if len(set(row)) < max(len(row), 2) or any(map(is_value, row)) or i + 1 == len(grid.cells):
        return False
    above, below = ((grid.cells[k] != "").sum() for k in (i - 1, i + 1))
    if row == list(filter(None, names or [])) or _are_units(row) or below != len(row):
        return False
    apart = grid.rows[i] - grid.rows[i - 1] > grid.rows[i + 1] - grid.rows[i]
    differs = apart or above != below or any(map(is_time_name, row))
    return bool(differs and any(map(is_value, grid.cells[i + 1 : i + 3].ravel())))


def _are_units(cells: Iterable[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _in_comment(grid: Grid, first: int, width: int) -> Head | None:
    """The last comment above the data with a word for each column, unless those are units."""
    fitting: dict[int, list[str]] = {}
    for row, cells in grid.comments.items():
        if row < grid.rows[first] and width > 1:
            line = _LEAD.sub("", " ".join(cells))
            others = re.split(r"\s*[,;|]\s*", line), line.split()
            # Words with another separator might be any remark, unless they say what they are.
            told = line != " ".join(cells) or (line and is_time_name(re.split("[,;| ]", line)[0]))
            for names in ([_LEAD.sub("", cell) for cell in cells], *(others if told else ())):
                if len(names := list(filter(None, names)) if told else names) == width:
                    fitting.setdefault(row, names)
    fitting = {row: names for row, names in fitting.items() if not any(map(is_value, names))}
    if not fitting:
        return None
    row = max(fitting)
    while row - 1 in fitting and _are_units(fitting[row]):
        row -= 1
    return Head(first, fitting[row], row)


def _gslib(grid: Grid) -> Head | None:
    """A title, the number of columns, then one name on each row."""
    if len(grid.cells) < 4 or not re.fullmatch(r"[1-9]\d{0,3}", grid.cells[1, 0]):
        return None
    start = 2 + int(grid.cells[1, 0])
    if not 3 < start < len(grid.cells) or any(map(is_value, grid.cells[2:start, 0])):
        return None
    if sum(map(is_value, grid.cells[start])) != start - 2:
        return None
    return Head(start, [" ".join(row).strip() for row in grid.cells[2:start]], int(grid.rows[2]))


class _Rows:
    """The rows from `base` down, each cell marked as a value, a word or neither."""

    def __init__(self, grid: Grid, missing: Missing, base: int) -> None:
        self.grid, self.base = grid, base
        count = min(_TOP, max(20, 50_000 // grid.cells.shape[1]))
        self.cells = grid.cells[base : base + count]
        self.value = np.vectorize(is_value, otypes=[bool])(self.cells)
        self.word = ~self.value & ~np.vectorize(missing.__contains__, otypes=[bool])(self.cells)
        valued = np.flatnonzero(self.value.any(axis=1))
        low = valued[len(valued) // 2 :]  # well clear of any preamble
        self.numeric = self.value[low].sum(axis=0) >= self.word[low].sum(axis=0)
        self.numeric &= self.value.any(axis=0) & (self.cells[low] != "").any(axis=0)
        self.used = 2 * (self.cells[low] != "").sum(axis=0) > len(low)
        self.values = self.value[:, self.numeric].sum(axis=1)
        self.words = self.word[:, self.numeric].sum(axis=1)

    def start_below(self, first: int = 0) -> int:
        """The first data row from `first` on, past any rows of units."""
        while first < len(self.cells) and self._is_label(first):
            first += 1
        return self.base + first

    def _is_label(self, i: int) -> bool:
        """Words where the numbers go, and no sign of being a data row with a fault in it."""
        words = self.cells[i, self.numeric & self.word[i]]
        values = self.cells[i, self.numeric & self.value[i]]
        if len(values):  # 1 is the unit of a pure number
            return set(values) == {"1"} and len(words) > 1 and all(map(_UNIT.fullmatch, words))
        if len(words) > 1 and all(re.fullmatch(r"\d+[dns]", word) for word in words):
            return True  # the widths and types of a USGS table
        if not len(words):
            return bool(re.fullmatch("-+", "".join(self.cells[i])))  # a dash for "no unit"
        return not all(_NEAR_NUMBER.match(w.split()[-1].lstrip("<>~")) for w in words)

    def _covers(self, i: int) -> bool:
        """Whether a row could name the columns. An index column may have no name."""
        filled = self.cells[i] != ""
        need = self.used.copy()
        need[need.argmax()] &= need.sum() == 1
        if self.grid.separator == " " and filled.sum() != self.used.sum():
            return False
        key = self.cells[i, 0].endswith((":", "=")) and not self.cells[i, -1].endswith(":")
        return bool(filled[need].all() and self.words[i] and not self.values[i] and not key)

    def guess(self) -> Head:
        clean = np.flatnonzero((self.values > 0) & (self.words == 0))
        if not self.values.any():  # nothing but words and gaps
            return Head(1, _names(self.grid, 0), int(self.grid.rows[0]))
        first = int(clean[0] if len(clean) else self.values.argmax())
        above = [i for i in range(first) if self._covers(i)]
        if not above:
            # Settings such as "Rate,10" pass for data, but are narrower than the header below.
            narrow = (self.cells != "").sum(axis=1) < self.used.sum()
            apart = np.diff(self.grid.rows[: len(self.cells)], prepend=0) > 1
            for i in range(first + 1, min(len(self.cells) - 1, 100)):
                keyed = apart[i] and self.word[:i, 0].all()
                if self._covers(i) and (keyed or narrow[clean[clean < i]].all()):
                    above = [i]
                    break
        if above:
            best = self._best(above)
            return self._named(best, _names(self.grid, best))
        return self._odd_header(first)

    def largest(self, head: Head) -> Head:
        """A small table above, such as of the site's position, gives way to the main one."""
        for i in range(head.start + 1, len(self.cells) - 1):
            below = len(self.grid.cells) - i - 1
            if below > i - head.start and opens_table(self.grid, i, head.names):
                head = self._named(i, _names(self.grid, i))
        return head

    def _best(self, rows: list[int]) -> int:
        """Tell the names from a title or group names above them, and from units below."""
        plain = [i for i in rows if not _are_units(self.cells[i])] or rows[:1]
        while len(plain) > 1 and self.grid.rows[plain[-1]] - self.grid.rows[plain[0]] >= len(rows):
            plain = plain[1:]  # set off from the table by an empty row
        settings = self.used.sum() <= 2 and self.value[: plain[-1]].any()
        if self.grid.separator == " " or settings:
            return plain[-1]
        return max(plain, key=lambda i: len(set(self.cells[i]) - {""}))

    def _named(self, i: int, names: list[str]) -> Head:
        return Head(self.start_below(i + 1), names, int(self.grid.rows[i]))

    def _odd_header(self, first: int) -> Head:
        """Names that are numbers, in a comment or too few; or no names at all."""
        grid, width = self.grid, int(self.used.sum())
        filled, spaced = (self.cells != "").sum(axis=1), grid.separator == " "
        while first and (filled[first - 1] >= width or grid.widths[first - 1] > 1):
            i = first - 1
            if spaced and filled[i] != width and self.word[i, 0]:
                break
            if self.values[i] and filled[i] >= width and self.word[i, 0]:
                if not _NEAR_NUMBER.search(self.cells[i, 0]) and self._numbered(i):
                    return self._named(i, _names(grid, i))
            elif self.word[i].any() and not (self.values[i] and self.value[i, 0]):
                break
            first = i  # a data row of gaps, or with a fault in it
        wordy = [i for i in range(first) if (spaced or not self.values[i]) and filled[i] > 1]
        if spaced:
            for i in wordy[::-1]:  # names with spaces in them: "Time (s)  Heater 1"
                line = grid.lines[grid.rows[i] - 1]
                for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[\d])", r"\s*[,;]\s*"):
                    if len(names := re.split(gap, line)) == width:
                        return self._named(i, names)
        if commented := _in_comment(grid, first, width):
            return commented
        title = spaced and filled[first - 1] != width - 1
        if first - 1 in wordy and grid.rows[first] - grid.rows[first - 1] == 1 and not title:
            # Too few names, or some blank: the rows are checked against them later.
            return self._named(first - 1, _names(grid, first - 1))
        return self._counted(first)

    def _numbered(self, i: int) -> bool:
        numbers = self.cells[i, self.value[i]]
        return self.words[i] > self.values[i] or (
            self.numeric[0] and all(map(str.isdigit, numbers))
        )

    def _counted(self, first: int) -> Head:
        """Names that count up, as 0, 1, 2 from pandas or as years, could as well be data."""
        columns = self.used & self.numeric
        row, below = list(self.cells[first, columns]), self.cells[first + 1 : first + 2, columns]
        if len(row) < 2 or not below.size:
            return Head(first)
        if row == ["", *map(str, range(len(row) - 1))] and below[0, 0] == "0":
            return self._named(first, _names(self.grid, first))
        counts = all(map(str.isdecimal, row)) and set(np.diff(list(map(float, row)))) == {1}
        if counts and all("." in cell or "," in cell for cell in below[0]):
            number = self.grid.rows[first]
            raise ValueError(
                f"row {number} ({', '.join(row[:4])}) may be names or data: "
                f"give --header {number} for names or --header 0 for data"
            )
        return Head(first)
