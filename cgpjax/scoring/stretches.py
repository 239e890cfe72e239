"""Hiding stretches that are like a record's own gaps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from cgpjax.times.gaps import runs

Mask = Bool[np.ndarray, "T m"]  # True for each value that one fold hides

_SHARE, _SHARE_OF_LONG = 0.12, 0.05  # of the values, hidden in each fold
_LONG = 5000  # rows
_LONGEST = 0.25  # of an output's values; a longer gap is cut to this
_MOST_HIDDEN = 0.4  # of an output's values
_LEAST_LEFT = 2  # values of an output, which do not count towards that
_BORROWED = 0.3  # an output with no gaps hides this much less, to spare the others' neighbours
_TYPICAL_ROWS = 1, 3, 8, 24  # of the stretches, when a record has no gaps to copy


class Stretches(NamedTuple):
    starts: Int[np.ndarray, "stretches"]
    lengths: Int[np.ndarray, "stretches"]


def usual_share(rows: int) -> float:
    """Return the share of its values that a record of so many rows hides in each fold."""
    return _SHARE_OF_LONG if rows > _LONG else _SHARE


def hide(seen: Bool[np.ndarray, "T m"], share: float, folds: int, random: Generator) -> list[Mask]:
    """Hide about `share` of the values in each fold: the gaps themselves, moved along the record.

    All outputs move by the same amounts, so those that fail together are hidden together. The
    folds are evenly spaced, so that between them they visit the whole record.
    """
    rows = len(seen)
    shifts = random.integers(rows, size=rows)
    lots = random.random(rows)  # a stretch that starts at a row with a low lot is the first kept
    gaps = [Stretches(*runs(~column)) for column in seen.T]
    to_borrow = [own for own in gaps if len(own.starts)]
    masks = np.zeros((folds, *seen.shape), bool)
    for d, pattern in enumerate(gaps):
        wanted = share * rows
        if not len(pattern.starts):
            pattern = _stand_in_gaps(to_borrow, rows, random)
            if to_borrow:
                wanted *= _BORROWED
        masks[:, :, d] = _hide_in_output(seen[:, d], pattern, wanted, shifts, lots, folds)
    return [mask if mask.any() else _every_eighth(seen, fold) for fold, mask in enumerate(masks)]


def _stand_in_gaps(to_borrow: list[Stretches], rows: int, random: Generator) -> Stretches:
    """Give an output with no gaps those of another, or else typical ones, at a random place."""
    if to_borrow:
        starts, lengths = to_borrow[random.integers(len(to_borrow))]
    else:
        lengths = np.minimum(_TYPICAL_ROWS, max(rows // 10, 1))
        starts = random.integers(rows, size=len(lengths))
    return Stretches(starts + random.integers(rows), lengths)


def _hide_in_output(
    seen: Bool[np.ndarray, "T"],
    pattern: Stretches,
    wanted: float,
    shifts: Int[np.ndarray, "T"],
    lots: Float[np.ndarray, "T"],
    folds: int,
) -> Bool[np.ndarray, "folds T"]:
    """Lay shifted copies of a pattern over one output, and keep enough to cover `wanted` rows."""
    rows, values = len(seen), seen.sum()
    rows_per_value = rows // values  # a shorter stretch would seldom meet a value
    lengths = np.minimum(pattern.lengths, max(int(_LONGEST * values), rows_per_value))

    copies = wanted / lengths.sum()
    whole_copies = int(np.ceil(copies))
    is_most_of_one_copy = 0.5 < copies < 1
    chance_to_keep = 1 if is_most_of_one_copy else copies / whole_copies
    shifted = pattern.starts + shifts[:whole_copies, None]

    most_hidden = _MOST_HIDDEN * (values - _LEAST_LEFT)
    masks = np.zeros((folds, rows), bool)
    for fold in range(folds):
        starts = (shifted + fold * rows // folds) % rows
        ends = starts + lengths
        kept = lots[starts] < chance_to_keep
        hidden = _covered_rows(starts[kept], ends[kept], rows) & seen
        masks[fold] = hidden & (np.cumsum(hidden) <= most_hidden)
    return masks


def _covered_rows(
    starts: Int[np.ndarray, "stretches"], ends: Int[np.ndarray, "stretches"], rows: int
) -> Bool[np.ndarray, "T"]:
    opened = np.bincount(starts, minlength=rows)[:rows]
    closed = np.bincount(ends, minlength=rows)[:rows]
    return np.cumsum(opened - closed) > 0


def _every_eighth(seen: Bool[np.ndarray, "T m"], fold: int) -> Mask:
    """Hide single values, for a fold whose stretches met none, as happens on alternate rows."""
    place_among_eight = np.cumsum(seen, axis=0) % 8
    return seen & (place_among_eight == 3 + fold % 5)  # never an output's first two values
