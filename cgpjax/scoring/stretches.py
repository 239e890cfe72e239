"""Hiding stretches that are like a record's own gaps."""

import numpy as np

from cgpjax.times.gaps import runs

_LONGEST = 0.25  # of the rows; a longer gap is cut to this
_MOST_HIDDEN = 0.4  # of an output's values
_BORROWED = 0.3  # an output with no gaps hides this much less, to spare the others' neighbours
_TYPICAL_ROWS = 1, 3, 8, 24  # of the stretches, when a record has no gaps to copy


def hide(
    seen: np.ndarray, share: float, folds: int, random: np.random.Generator
) -> list[np.ndarray]:
    """(T, m) masks of about `share` of the values: the gaps themselves, moved along the record.

    All outputs move by the same amounts, so those that fail together are hidden together. The
    folds are evenly spaced, so that between them they visit the whole record.
    """
    rows, shifts = len(seen), random.integers(len(seen), size=len(seen))
    gaps = [runs(~column) for column in seen.T]
    own = [gap for gap in gaps if len(gap[0])]
    masks, lots = np.zeros((folds, *seen.shape), bool), random.random(rows)
    for d, (starts, lengths) in enumerate(gaps):
        wanted, known = share * rows, seen[:, d].sum()
        if not len(starts):
            starts, lengths = own[random.integers(len(own))] if own else _typical(rows, random)
            starts, wanted = starts + random.integers(rows), wanted * (_BORROWED if own else 1)
        lengths = np.minimum(lengths, max(int(_LONGEST * known), rows // known))
        copies = wanted / lengths.sum()
        moved = starts + shifts[: int(np.ceil(copies)), None]
        for fold in range(folds):
            first = (moved + fold * rows // folds) % rows
            kept = lots[first] < (1 if 0.5 < copies < 1 else copies / len(moved))
            covered = _cover(first[kept], (first + lengths)[kept], rows) & seen[:, d]
            masks[fold, :, d] = covered & (np.cumsum(covered) <= _MOST_HIDDEN * (known - 2))
    regular = np.cumsum(seen, axis=0) % 8  # for a fold that met no values, as on alternate rows
    return [mask if mask.any() else seen & (regular == 3 + i % 5) for i, mask in enumerate(masks)]


def _typical(rows: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    lengths = np.minimum(_TYPICAL_ROWS, max(rows // 10, 1))
    return random.integers(rows, size=len(lengths)), lengths


def _cover(starts: np.ndarray, ends: np.ndarray, rows: int) -> np.ndarray:
    opened, closed = (np.bincount(at, minlength=rows)[:rows] for at in (starts, ends))
    return np.cumsum(opened - closed) > 0
