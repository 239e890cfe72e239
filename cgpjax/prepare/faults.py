"""Finding readings that a sensor cannot have meant: stuck for long, or wild for a moment.

Equal readings in a row count as one level. The size of a spike is its distance from the running
median of the levels, in units of a large change between two levels.
"""

from typing import Literal, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from cgpjax.times.gaps import runs
from cgpjax.times.steps import usual_step

Levels = Float[np.ndarray, "levels"]

_LEAST_LEVELS = 20  # an output that changes less often is a switch or a set point
_NEAR = 10  # usual steps, within which two readings should agree

_STUCK_ROWS = 12  # the least length of a stuck run
_STUCK_OVER_USUAL = 5  # and it is so many times longer than nearly all the other runs
_HABIT = 6  # times that an output rests at one value, such as no rain, for that to be natural
_ROUGH = 0.3  # the usual second difference over the usual first, above which a curve is not smooth

_JUMP = 4  # large changes, from which a departure is a spike
_WILD = 8  # from which a spike is a fault, unless another output shares it
_ABSURD = 100  # from which it is a fault even if it is shared
_IMPOSSIBLE = 1000  # from which it is a fault even if it is gradual
_ABRUPT = 0.3  # of a spike's height, in its first and last steps
_RECEDING = 0.2  # of its last height, in the level after it, as when a flood drains away
_WINDOW = 11  # of the running median, so up to five wild readings in a row are found
_MOST_WILD = 0.03  # of the levels; more spikes than this are the signal


class Fault(NamedTuple):
    output: int
    kind: Literal["stuck", "wild"]
    rows: Int[np.ndarray, "rows"]


def find_faults(times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"]) -> list[Fault]:
    """Return each stuck run, and then each output's wild readings. The times are sorted."""
    stuck = []
    spike_sizes = np.zeros(Y.shape)
    for d, y in enumerate(Y.T):
        rows = np.flatnonzero(~np.isnan(y))
        starts = np.flatnonzero(np.diff(y[rows], prepend=np.nan) != 0)
        if len(starts) < _LEAST_LEVELS:
            continue
        levels = y[rows[starts]]
        lengths = np.diff(starts, append=len(rows))
        for level in _stuck_levels(levels, lengths):
            repeats = slice(starts[level] + 1, starts[level] + lengths[level])
            stuck.append(Fault(d, "stuck", rows[repeats]))
        steps_between_levels = np.diff(times[rows])[starts[1:] - 1]
        across_outage = steps_between_levels > _NEAR * usual_step(times[rows])
        spike_sizes[rows, d] = np.repeat(_spike_sizes(levels, across_outage), lengths)
    return stuck + _wild_readings(spike_sizes)


def _wild_readings(spike_sizes: Float[np.ndarray, "T m"]) -> list[Fault]:
    is_shared = np.sum(spike_sizes > _JUMP, axis=1, keepdims=True) > 1  # a real event, seen twice
    is_wild = ((spike_sizes > _WILD) & ~is_shared) | (spike_sizes > _ABSURD)
    return [Fault(d, "wild", np.flatnonzero(own)) for d, own in enumerate(is_wild.T) if own.any()]


def _stuck_levels(levels: Levels, lengths: Int[np.ndarray, "levels"]) -> list[int]:
    """Find the long runs, unless they look like saturation or the flat part of a smooth curve."""
    usual_longest = np.quantile(lengths, 0.98, method="lower")
    is_long = lengths >= max(_STUCK_ROWS, _STUCK_OVER_USUAL * usual_longest)

    changes = np.abs(np.diff(levels, prepend=levels[0], append=levels[-1]))
    change_in_or_out = np.maximum(changes[:-1], changes[1:])
    has_jump = change_in_or_out > _JUMP * np.quantile(changes, 0.9)

    curve_is_rough = np.median(np.abs(np.diff(levels, 2))) > _ROUGH * np.median(changes)
    is_unsaturated = (levels > levels.min()) & (levels < levels.max())
    suspects = np.flatnonzero(is_long & (has_jump | (is_unsaturated & curve_is_rough)))

    rests = levels[lengths >= _STUCK_ROWS / 2]
    return [int(level) for level in suspects if np.sum(rests == levels[level]) < _HABIT]


def _spike_sizes(levels: Levels, across_outage: Bool[np.ndarray, "levels-1"]) -> Levels:
    """Return each level's size as a spike, or zero for a spike that comes or goes gradually."""
    heights = _heights(levels)
    sizes = heights / _large_changes(levels)
    if np.quantile(levels, 0.05) >= 0:  # a skewed output's peaks are ordinary on a log scale
        unit = np.quantile(levels[levels > 0], 0.25)
        logs = np.arcsinh(levels / unit)
        log_sizes = _heights(logs) / _large_changes(logs)
        sizes = np.minimum(sizes, 2 * log_sizes)

    # A change across an outage, or at an end of the record, is unknown. It is taken as infinite.
    changes = np.where(across_outage, np.inf, np.abs(np.diff(levels)))
    changes = np.pad(changes, 1, constant_values=np.inf)
    for start, length in zip(*runs(sizes > _JUMP), strict=True):
        spike = slice(start, start + length)
        gentler_edge = min(changes[start], changes[start + length])
        is_abrupt = _ABRUPT * heights[spike].max() < gentler_edge < np.inf
        next_height = heights[spike.stop : spike.stop + 1].sum()
        if not is_abrupt or next_height > _RECEDING * heights[spike][-1]:
            sizes[spike] = np.where(sizes[spike] > _IMPOSSIBLE, sizes[spike], 0)

    spikes_are_signal = np.sum(sizes > _WILD) > max(_MOST_WILD * len(levels), 2)
    return np.zeros_like(sizes) if spikes_are_signal else sizes


def _heights(levels: Levels) -> Levels:
    """Return each level's distance from the running median."""
    return np.abs(levels - scipy.ndimage.median_filter(levels, _WINDOW, mode="mirror"))


def _large_changes(levels: Levels) -> Levels:
    """Return the size of a large change near each level, or in the whole record if that is more."""
    changes = np.abs(np.diff(levels, append=levels[-2]))
    nearby = scipy.ndimage.percentile_filter(changes, 60, 2 * _WINDOW + 1, mode="mirror")
    anywhere = np.quantile(changes, 0.85)
    return np.maximum(2 * nearby, anywhere).clip(1e-300)
