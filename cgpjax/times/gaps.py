"""Finding gaps, and bridging them with straight lines."""

import numpy as np
from jaxtyping import Bool, Float, Int


def runs(flags: Bool[np.ndarray, "T"]) -> tuple[Int[np.ndarray, "runs"], Int[np.ndarray, "runs"]]:
    """Return the start and the length of each run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    starts, ends = edges[::2], edges[1::2]
    return starts, ends - starts


def interpolate(
    Y: Float[np.ndarray, "T m"], times: Float[np.ndarray, "T"] | None = None
) -> Float[np.ndarray, "T m"]:
    """Fill gaps along sorted times, or else the rows. An empty column gets zero, a scaled mean."""
    if times is None:
        times = np.arange(len(Y))
    filled = np.zeros(Y.shape)
    for d, seen in enumerate(~np.isnan(Y.T)):
        if seen.any():
            filled[:, d] = np.interp(times, times[seen], Y[seen, d])
    return filled


def neighbours(seen: Bool[np.ndarray, "T"]) -> tuple[Int[np.ndarray, "T"], Int[np.ndarray, "T"]]:
    """Return the nearest seen row at or before each row, and at or after it; else the end row."""
    rows = np.arange(len(seen))
    before = np.maximum.accumulate(np.where(seen, rows, 0))
    after = np.minimum.accumulate(np.where(seen, rows, len(seen) - 1)[::-1])[::-1]
    return before, after
