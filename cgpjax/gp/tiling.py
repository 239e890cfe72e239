"""Covering a block matrix with tiles of one shape, each of which belongs to one block."""

from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

_LONGEST_SIDE = 128  # a tile then stays in cache
_OVERHEAD = 400  # entries that could be computed in the time that starting a tile takes
_LANES = 4  # of a vector register; the columns beyond a multiple of this are computed one by one


class Spans(NamedTuple):
    """The rows or the columns of each tile."""

    block: np.ndarray  # (tiles,)
    first: np.ndarray  # (tiles,) index in the matrix
    points: np.ndarray  # (tiles, side) indices, all within the block
    owned: np.ndarray  # (tiles, side) tiles overlap, but one owns each entry

    def take(self, tiles: np.ndarray) -> "Spans":
        return Spans(*(field[tiles] for field in self))


class Tiling(NamedTuple):
    """In the order of writing: an entry of another block is overwritten by that block's tile."""

    rows: Spans
    columns: Spans

    @property
    def corners(self) -> np.ndarray:
        return np.column_stack([self.rows.first, self.columns.first]).astype(np.int32)


@cache
def tiling(row_sizes: tuple[int, ...], column_sizes: tuple[int, ...], upper: bool) -> Tiling:
    """With `upper`, the sizes are the same and only the upper triangle is covered."""
    height, width = _cheapest_shape(row_sizes, column_sizes, upper)
    rows, columns = _spans(row_sizes, height), _spans(column_sizes, width)
    down, across = np.indices((len(rows.block), len(columns.block))).reshape(2, -1)
    if upper:
        starts = rows.first + rows.owned.argmax(axis=1)
        down, across = np.compress(starts[down] <= starts[across], [down, across], axis=1)
    distances = (
        _distances(column_sizes)[columns.block[across]],
        _distances(row_sizes)[rows.block[down]],
    )
    order = np.lexsort(distances)[::-1]
    return Tiling(rows.take(down[order]), columns.take(across[order]))


def _distances(sizes: tuple[int, ...]) -> np.ndarray:
    """Of each block from the longest."""
    return np.abs(np.arange(len(sizes)) - np.argmax(sizes))


def _spans(sizes: tuple[int, ...], side: int) -> Spans:
    """A block shorter than a tile spills towards the longest block, which is written last."""
    longest, found = np.argmax(sizes), []
    for block, (begin, end) in enumerate(pairwise(accumulate(sizes, initial=0))):
        for start in range(begin, end, side):
            first = min(start, end - side)
            first = max(first, begin) if block < longest else first
            indices = first + np.arange(side)
            owned = (indices >= start) & (indices < end)
            found.append((block, first, indices.clip(begin, end - 1), owned))
    return Spans(*map(np.array, zip(*found, strict=True)))


def _cheapest_shape(
    row_sizes: tuple[int, ...], column_sizes: tuple[int, ...], upper: bool
) -> tuple[int, int]:
    def options(sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        sides = np.arange(1, min(max(sizes), _LONGEST_SIDE) + 1)
        return sides, np.sum(-(-np.array(sizes)[:, None] // sides), axis=0)

    (heights, down), (widths, across) = options(row_sizes), options(column_sizes)
    each = _OVERHEAD + np.outer(heights, widths + (_LANES - 1) * (widths % _LANES))
    if upper:
        side = int(heights[np.argmin(down * (down + 1) * np.diagonal(each))])
        return side, side
    row, column = np.unravel_index(np.argmin(np.outer(down, across) * each), each.shape)
    return int(heights[row]), int(widths[column])
