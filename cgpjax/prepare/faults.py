"""Finding readings that a sensor cannot have meant: stuck for long, or wild for a moment."""

from typing import NamedTuple

import numpy as np
import scipy

from cgpjax.times.gaps import runs

_LEAST_CHANGES = 20  # an output that changes less often is a switch or a set point
_STUCK_ROWS, _STUCK_OVER_USUAL = 12, 5  # a run is at least so long, and so much longer than most
_HABIT = 6  # times that an output rests at one value, such as no rain, for that to be natural
# In large changes between readings. The last two are wild even if shared, and even if gradual.
_JUMP, _WILD, _ABSURD, _IMPOSSIBLE = 4, 8, 100, 1000
_ABRUPT = 0.3  # of a spike's height, in its first and last steps
_WINDOW = 11  # of the running median, so up to five wild readings in a row are found
_MOST_WILD = 0.03  # of the readings; more spikes than this are the signal
_NEAR = 10  # usual steps, within which two readings should agree


class Fault(NamedTuple):
    output: int
    kind: str  # "stuck" or "wild"
    rows: np.ndarray


def find_faults(times: np.ndarray, Y: np.ndarray) -> list[Fault]:
    """Each stuck run, and each output's wild readings. The times are sorted."""
    faults, spikes = [], np.zeros(Y.shape)
    for d, y in enumerate(Y.T):
        rows = np.flatnonzero(~np.isnan(y))
        first = np.flatnonzero(np.diff(y[rows], prepend=np.nan) != 0)
        if len(first) < _LEAST_CHANGES:
            continue
        levels, lengths = y[rows[first]], np.diff(first, append=len(rows))
        steps = np.diff(times[rows])
        near = steps[first[1:] - 1] <= _NEAR * np.median(steps[steps > 0] if steps.any() else 0)
        stuck = _stuck(levels, lengths)
        faults += [Fault(d, "stuck", rows[first[i] + 1 : first[i] + lengths[i]]) for i in stuck]
        spikes[rows, d] = np.repeat(_spikes(levels, near), lengths)
    shared = np.sum(spikes > _JUMP, axis=1, keepdims=True) > 1  # a real event, seen twice
    wild = (spikes > _WILD) & ~shared | (spikes > _ABSURD)
    return faults + [Fault(d, "wild", np.flatnonzero(w)) for d, w in enumerate(wild.T) if w.any()]


def _stuck(levels: np.ndarray, lengths: np.ndarray) -> list[int]:
    """Long runs, unless they look like saturation or like the flat part of a smooth curve."""
    long = max(_STUCK_ROWS, _STUCK_OVER_USUAL * np.quantile(lengths, 0.98, method="lower"))
    changes = np.abs(np.diff(levels, prepend=levels[0], append=levels[-1]))
    jumps = np.maximum(changes[:-1], changes[1:]) > _JUMP * np.quantile(changes, 0.9)
    rough = np.median(np.abs(np.diff(levels, 2))) > 0.3 * np.median(changes)
    inside = (levels > levels.min()) & (levels < levels.max())
    rests = levels[lengths >= _STUCK_ROWS / 2]
    suspects = np.flatnonzero((lengths >= long) & (jumps | inside & rough))
    return [int(i) for i in suspects if np.sum(rests == levels[i]) < _HABIT]


def _spikes(levels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """How far each level is from its neighbours, if it is reached and left abruptly; else zero."""
    away, sizes = _departures(levels)
    if np.quantile(levels, 0.05) >= 0:  # a skewed output's peaks are ordinary on a log scale
        unit = np.quantile(levels[levels > 0], 0.25)
        sizes = np.minimum(sizes, 2 * _departures(np.arcsinh(levels / unit))[1])
    changes = np.pad(np.where(near, np.abs(np.diff(levels)), np.inf), 1, constant_values=np.inf)
    for start, length in zip(*runs(sizes > _JUMP), strict=True):
        run = slice(start, start + length)
        if not _ABRUPT * away[run].max() < min(changes[start], changes[start + length]) < np.inf:
            sizes[run] *= sizes[run] > _IMPOSSIBLE
    return sizes * (np.sum(sizes > _WILD) <= max(_MOST_WILD * len(levels), 2))


def _departures(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the running median, and the same in large changes, here or anywhere."""
    away = np.abs(levels - scipy.ndimage.median_filter(levels, _WINDOW, mode="mirror"))
    changes = np.abs(np.diff(levels, append=levels[-2]))
    local = scipy.ndimage.percentile_filter(changes, 60, 2 * _WINDOW + 1, mode="mirror")
    return away, away / np.maximum(2 * local, np.quantile(changes, 0.85)).clip(1e-300)
