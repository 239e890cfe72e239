"""Find where the data start, and which row above them names the columns."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from cgpjax.tables.cells import Missing, are_values, is_number, is_value
from cgpjax.tables.grid import Grid, filled_widths
from cgpjax.tables.sections import opens_table, table_openings
from cgpjax.tables.times.intervals import find_intervals
from cgpjax.tables.units import UNIT_LABEL, are_units
from cgpjax.times.names import is_time_name

_TOP_ROWS = 500  # searched for the start of the data
_TOP_CELLS = 50_000  # a wide file has fewer rows searched,
_FEWEST_TOP_ROWS = 20  # but at least these
_LONGEST_PREAMBLE = 100  # rows, where they hold numbers as the data do
_NAMES_FOLLOW = re.compile(r"^(columns?|fields?|format|names|variables)\s*[:=]\s*", re.IGNORECASE)
_NEAR_NUMBER = re.compile(r"(?<![\w^/(\[-])-?\d+(?![\d/^])")  # "ca. 5" or "<0.1", but not "m2"
_USGS_TYPE = re.compile(r"\d+[dns]")  # the width and the type of a column, below its name
# What may stand between names that hold spaces themselves, as in "Time (s)  Heater 1".
_NAME_GAPS = (r"\s{2,}|\t", r"\s+(?![\s(\[\d])", r"\s*[,;]\s*")


@dataclass(frozen=True)
class Head:
    """The top of a table."""

    start: int  # the index in the grid of the first data row
    names: list[str] | None = None
    row: int = 0  # the file's row that holds the names


def find_head(grid: Grid, missing: Missing, header: int | None) -> Head:
    """Find the top of the main table, or use the row of names that `header` gives (0 for none)."""
    if header is None:
        known = _gslib_head(grid) or _logger_head(grid, missing)
        return known or _longest_table(grid, missing, _TopRows(grid, missing).guess())
    if header == 0:
        top = _TopRows(grid, missing)
        return Head(top.start_below(top.count_site_lines()))
    below = int(np.searchsorted(grid.rows, header))
    if header in grid.comments:
        return Head(_TopRows(grid, missing, below).start_below(), grid.comments[header], header)
    if header not in grid.rows:
        raise ValueError(f"--header {header}: that row is empty or past the end of the file")
    return _head_at(grid, missing, below)


def _head_at(grid: Grid, missing: Missing, i: int) -> Head:
    start = _TopRows(grid, missing, i + 1).start_below()
    return Head(start, grid.written(i), int(grid.rows[i]))


def _gslib_head(grid: Grid) -> Head | None:
    """Recognise GSLIB: a title, the number of columns, then one name on each row."""
    if len(grid) < 4 or not re.fullmatch(r"[1-9]\d{0,3}", grid.cells[1, 0]):
        return None
    width = int(grid.cells[1, 0])
    start = 2 + width
    if width < 2 or start >= len(grid):
        return None
    name_rows = grid.cells[2:start]
    if any(map(is_value, name_rows[:, 0])) or sum(map(is_value, grid.cells[start])) != width:
        return None
    return Head(start, [" ".join(row).strip() for row in name_rows], int(grid.rows[2]))


def _logger_head(grid: Grid, missing: Missing) -> Head | None:
    """Recognise LabVIEW and Campbell Scientific files, whose preambles look like data."""
    leading = grid.cells[:_TOP_ROWS, 0]
    # LabVIEW has one header for the file and one for its first segment.
    ends = np.flatnonzero(leading[:-1] == "***End_of_Header***")[:2]
    if len(ends):
        return _head_at(grid, missing, int(ends[-1]) + 1)
    if leading[0] == "TOA5" and len(leading) > 1:
        return _head_at(grid, missing, 1)
    return None


def _longest_table(grid: Grid, missing: Missing, guess: Head) -> Head:
    """Of several tables one above another, such as the site's and the data, take the longest."""
    top = int(np.searchsorted(grid.rows, guess.row)) if guess.row else guess.start
    above = [i for i in range(top) if opens_table(grid, i, guess.names)]
    below = list(table_openings(grid, guess.start, guess.names))
    longest = guess
    length = min(below, default=len(grid)) - guess.start
    # What the guess passed over is more likely a list of settings, unless it has dates.
    others = [(i, end) for i, end in pairwise([*above, top]) if _has_date(grid.cells[i + 1])]
    for i, end in [*others, *pairwise([*below, len(grid)])]:
        if end - (i + 1) > length:
            longest = _head_at(grid, missing, i)
            length = end - (i + 1)
    return longest


def _has_date(row: np.ndarray) -> bool:
    values = [cell for cell in row if is_value(cell)]
    return len(values) > 1 and not all(map(is_number, values))


def _head_in_comment(grid: Grid, start: int, width: int) -> Head | None:
    """Take the last comment above the data with a word for each column, unless those are units."""
    fitting = {}
    for row, cells in grid.comments.items():
        if row < grid.rows[start] and width > 1:
            names = _comment_as_names(cells, width)
            if names and not any(map(is_value, names)):
                fitting[row] = names
    if not fitting:
        return None
    row = max(fitting)
    while row - 1 in fitting and are_units(fitting[row]):
        row -= 1
    return Head(start, fitting[row], row)


def _comment_as_names(cells: list[str], width: int) -> list[str] | None:
    comment = " ".join(cells)
    line = _NAMES_FOLLOW.sub("", comment)
    names = [_NAMES_FOLLOW.sub("", cell) for cell in cells]
    splittings = [names]
    # Words with another separator might be any remark, unless they say what they are.
    first_word = re.split("[,;| ]", line)[0]
    if line != comment or is_time_name(first_word):
        splittings += [re.split(r"\s*[,;|]\s*", line), line.split()]
        splittings = [[name for name in each if name] for each in splittings]
    return next((each for each in splittings if len(each) == width), None)


class _TopRows:
    """The first rows from `base` down, with each cell marked as a value, a word or a gap."""

    def __init__(self, grid: Grid, missing: Missing, base: int = 0) -> None:
        self.grid = grid
        self.base = base
        count = min(_TOP_ROWS, max(_FEWEST_TOP_ROWS, _TOP_CELLS // grid.cells.shape[1]))
        self.cells = grid.cells[base : base + count]

        # For each cell.
        filled = self.cells != ""
        is_gap = np.vectorize(missing.__contains__, otypes=[bool])(self.cells)
        self.is_value = are_values(self.cells)
        self.is_word = ~self.is_value & ~is_gap

        # For each column, judged by rows that are well clear of any preamble.
        with_values = np.flatnonzero(self.is_value.any(axis=1))
        self.lower = with_values[len(with_values) // 2 :]
        few_words = self.is_value[self.lower].sum(axis=0) >= self.is_word[self.lower].sum(axis=0)
        self.numeric = few_words & self.is_value.any(axis=0) & filled[self.lower].any(axis=0)
        self.used = filled[self.lower].sum(axis=0) > len(self.lower) / 2
        self.width = int(self.used.sum())

        # For each row. Values and words are counted in the numeric columns.
        self.filled_count = filled.sum(axis=1)
        self.value_count = self.is_value[:, self.numeric].sum(axis=1)
        self.word_count = self.is_word[:, self.numeric].sum(axis=1)

    def start_below(self, first: int = 0) -> int:
        """Return the grid's first data row from `first` on, past any rows of units."""
        while first < len(self.cells) and self._is_label(first):
            first += 1
        return self.base + first

    def guess(self) -> Head:
        """Find the top of the first table."""
        if not self.value_count.any():  # nothing but words and gaps
            return Head(1, self.grid.written(0), int(self.grid.rows[0]))
        for i in range(min(len(self.cells), _LONGEST_PREAMBLE)):
            if self._names_intervals(i):
                return self._head(i)
        clean = np.flatnonzero((self.value_count > 0) & (self.word_count == 0))
        first = int(clean[0] if len(clean) else self.value_count.argmax())
        candidates = [i for i in range(first) if self._could_name(i)]
        if candidates:
            return self._head(self._best_names(candidates))
        below_settings = self._names_below_settings(first, clean)
        if below_settings is not None:
            return self._head(below_settings)
        return self._unusual_head(first)

    def count_site_lines(self) -> int:
        """Count the top rows, down to the last that holds numbers but cannot be data.

        Such a line gives the site's position, say. Without a word in it or above it, it is more
        likely a damaged row of data, and is left for the check of the widths.
        """
        needed = np.flatnonzero(self.numeric & self.used)
        if not len(needed):
            return 0
        widths = self.grid.widths[self.base : self.base + len(self.cells)]
        extents = filled_widths(self.cells)
        too_short = (widths <= needed[-1]) | ((self.word_count > 0) & (extents <= needed[-1]))
        too_long = extents > widths[self.lower].max()
        count = 0
        for i in range(min(len(self.cells), _LONGEST_PREAMBLE)):
            values = self.is_value[i].sum()
            mostly_words = self.is_word[i].sum() > values and not self._gives_position(i)
            fits = not (too_short[i] or too_long[i])
            if mostly_words and self.width > 2 and self.filled_count[i] == self.width and not count:
                return 0  # these may be the names
            wordy_below_title = i > 0 and self.word_count[i] > 1 and self._gives_position(i)
            if values and fits and not wordy_below_title:
                return count if self.word_count[:i].any() else 0
            if values and not (self.grid.spaced and mostly_words):  # such as "Time  Heater 1"
                count = i + 1
        return 0

    def _gives_position(self, i: int) -> bool:
        """Whether a row has two decimal numbers side by side, as a latitude and a longitude are."""
        decimals = np.array([is_number(cell) and "." in cell for cell in self.cells[i]])
        return bool((decimals[:-1] & decimals[1:]).any())

    def _head(self, i: int, names: list[str] | None = None) -> Head:
        names = names or self.grid.written(i)
        return Head(self.start_below(i + 1), names, int(self.grid.rows[i]))

    def _is_label(self, i: int) -> bool:
        """Whether a row has words where the numbers go, and is no data row with a fault in it."""
        words = self.cells[i, self.numeric & self.is_word[i]]
        values = self.cells[i, self.numeric & self.is_value[i]]
        if len(values):  # 1 is the unit of a pure number
            return set(values) == {"1"} and len(words) > 1 and all(map(UNIT_LABEL.fullmatch, words))
        if len(words) > 1 and all(map(_USGS_TYPE.fullmatch, words)):
            return True
        if not len(words):
            return bool(re.fullmatch("-+", "".join(self.cells[i])))  # a dash for "no unit"
        endings = [word.split()[-1].lstrip("<>~") for word in words]
        return not all(map(_NEAR_NUMBER.match, endings))

    def _could_name(self, i: int) -> bool:
        """Whether a row has a word for each column. An index column may have no name."""
        if self.grid.spaced and self.filled_count[i] != self.width:
            return False
        needed = self.used.copy()
        if self.width > 1:
            needed[needed.argmax()] = False
        row = self.cells[i]
        is_setting = row[0].endswith((":", "=")) and not row[-1].endswith(":")
        only_words = self.word_count[i] and not self.value_count[i]
        return bool((row[needed] != "").all() and only_words and not is_setting)

    def _names_intervals(self, i: int) -> bool:
        """Whether a row is like "Site, Date, 01:00, ..., 24:00", which would pass for data."""
        if self.is_value[i].all() or not self.is_value[i].any():
            return False
        intervals = find_intervals(list(self.cells[i]))
        if intervals is None:
            return False
        others = np.ones(self.cells.shape[1], bool)
        others[intervals.places] = False
        below = self.is_value[i + 1 :, others]
        dates_below = below.any() or not len(below)
        return bool(dates_below and not self.is_value[i, others].any())

    def _names_below_settings(self, first: int, clean: np.ndarray) -> int | None:
        """Look below settings such as "Rate,10", which pass for data but are narrower."""
        narrow = self.filled_count < self.width
        below_empty_row = np.diff(self.grid.rows[: len(self.cells)], prepend=0) > 1
        for i in range(first + 1, min(len(self.cells) - 1, _LONGEST_PREAMBLE)):
            keys_above = below_empty_row[i] and self.is_word[:i, 0].all()
            narrow_above = narrow[clean[clean < i]].all()
            if self._could_name(i) and (keys_above or narrow_above):
                return i
        return None

    def _best_names(self, candidates: list[int]) -> int:
        """Tell the names from a title or group names above them, and from units below."""
        rows = self.grid.rows
        plain = [i for i in candidates if not are_units(self.cells[i])] or [candidates[0]]
        while len(plain) > 1 and rows[plain[-1]] - rows[plain[0]] >= len(candidates):
            del plain[0]  # an empty row sets it off from the table
        settings_above = self.width <= 2 and self.is_value[: plain[-1]].any()
        if self.grid.spaced or settings_above:
            return plain[-1]
        return max(plain, key=lambda i: len(set(self.cells[i]) - {""}))

    def _unusual_head(self, first: int) -> Head:
        """Find names that are numbers, hold spaces, are in a comment or are too few; or none."""
        site_lines = self.count_site_lines()
        first = max(first, site_lines)
        while first > site_lines and not self._is_preamble(first - 1):
            first -= 1
            if self._has_numbered_names(first):
                return self._head(first)
        if self.grid.spaced and (head := self._names_with_spaces(first)):
            return head
        if head := _head_in_comment(self.grid, first, self.width):
            return head
        if first > site_lines and self._has_too_few_names(first - 1):
            return self._head(first - 1)  # the rows are checked against them later
        if site_lines:
            return Head(self.start_below(first))
        return self._counting_head(first)

    def _is_preamble(self, i: int) -> bool:
        """Whether a row just above clean data is neither a row of gaps nor one with a fault."""
        full = self.filled_count[i] >= self.width
        starts_with_word = self.is_word[i, 0]
        if not full and self.grid.widths[i] <= 1:
            return True
        if self.grid.spaced and self.filled_count[i] != self.width and starts_with_word:
            return True
        if self.value_count[i] and (self.is_value[i, 0] or (full and starts_with_word)):
            return False
        return bool(self.is_word[i].any())

    def _has_numbered_names(self, i: int) -> bool:
        """Whether a row is like "nm, 400, 410", with numbers among its names."""
        full = self.filled_count[i] >= self.width
        starts_with_name = self.is_word[i, 0] and not _NEAR_NUMBER.search(self.cells[i, 0])
        if not (self.value_count[i] and full and starts_with_name):
            return False
        whole_numbers = all(map(str.isdigit, self.cells[i, self.is_value[i]]))
        return bool(self.word_count[i] > self.value_count[i] or (self.numeric[0] and whole_numbers))

    def _names_with_spaces(self, first: int) -> Head | None:
        for i in reversed(range(first)):
            if self.filled_count[i] > 1 and not self._gives_position(i):
                line = self.grid.lines[self.grid.rows[i] - 1]
                for gap in _NAME_GAPS:
                    names = re.split(gap, line)
                    if len(names) == self.width:
                        return self._head(i, names)
        return None

    def _has_too_few_names(self, i: int) -> bool:
        """Whether the row that touches the data has names, though some are absent or blank."""
        touches = self.grid.rows[i + 1] - self.grid.rows[i] == 1
        if not touches or self.filled_count[i] < 2:
            return False
        if self.grid.spaced:  # any other number of words is a title
            return bool(self.filled_count[i] == self.width - 1)
        return not self.value_count[i]

    def _counting_head(self, first: int) -> Head:
        """Decide on a first row that counts up, as names from pandas or years do, or else data."""
        columns = self.used & self.numeric
        row = list(self.cells[first, columns])
        if len(row) < 2 or first + 1 == len(self.cells):
            return Head(first)
        below = self.cells[first + 1, columns]
        pandas_names = ["", *map(str, range(len(row) - 1))]
        if row == pandas_names and below[0] == "0":
            return self._head(first)
        counts_up = all(map(str.isdecimal, row)) and set(np.diff(list(map(float, row)))) == {1}
        if counts_up and all("." in cell or "," in cell for cell in below):
            number = self.grid.rows[first]
            raise ValueError(
                f"row {number} ({', '.join(row[:4])}) may be names or data: "
                f"give --header {number} for names or --header 0 for data"
            )
        return Head(first)
