"""The cells of a text file or a sheet, before the table is found among them."""

import re
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from jaxtyping import Bool, Int, Shaped

# Ruled lines count too. Spreadsheet errors such as #N/A and #DIV/0! are cells, not comments.
COMMENT = re.compile(r"\s*(?:#+(?!N/?A\b|[A-Z/0]+[!?])|%+|//|```\w*|[-=]{4}[-=+|\s]*$)")


@dataclass
class Grid:
    """Every row of a file as trimmed text, with comments set aside."""

    cells: Shaped[np.ndarray, "rows columns"]  # "" where empty
    rows: Int[np.ndarray, " rows"]  # the row numbers that an editor shows
    widths: Int[np.ndarray, " rows"]  # the number of cells written in each row
    comments: dict[int, list[str]] = field(default_factory=dict)  # by row number
    separator: str | None = None  # None for a sheet
    lines: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def spaced(self) -> bool:
        """Whether spaces separate the cells, so that no cell is empty and words are cells."""
        return self.separator == " "

    def written(self, i: int) -> list[str]:
        """Return the cells of a row, without the padding to the width of the grid."""
        return list(self.cells[i, : self.widths[i]])

    def filled(self, i: int) -> list[str]:
        return [cell for cell in self.cells[i] if cell]

    def take(self, keep: Bool[np.ndarray, " rows"]) -> Self:
        return replace(self, cells=self.cells[keep], rows=self.rows[keep], widths=self.widths[keep])


def filled_widths(cells: Shaped[np.ndarray, "rows columns"]) -> Int[np.ndarray, " rows"]:
    """Count the cells of each row up to the last that is not empty."""
    trailing = (cells != "")[:, ::-1].argmax(axis=1)
    return cells.shape[1] - trailing
