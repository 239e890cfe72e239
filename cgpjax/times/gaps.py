"""Finding gaps, and bridging them with straight lines."""

import numpy as np


def runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start and the length of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def interpolate(Y: np.ndarray, times: np.ndarray | None = None) -> np.ndarray:
    """Along sorted times, or else the rows. An empty column is zero, the mean of scaled data."""
    times, filled = np.arange(len(Y)) if times is None else times, np.zeros(Y.shape)
    for d, seen in enumerate(~np.isnan(Y.T)):
        if seen.any():
            filled[:, d] = np.interp(times, times[seen], Y[seen, d])
    return filled
