"""Rounding sizes up, so that data of a similar size shares a compiled program."""

import numpy as np


def bucket(size: int, outputs: int = 1) -> int:
    """One output's size rounded up: by at most a quarter if small, and 3% once it is large."""
    step = min(max(128 / outputs, size / 32), max(size / 4, 32 / outputs))
    step = 1 << max(int(step).bit_length() - 1, 0)
    return -(-size // step) * step


def bucketed(rows: np.ndarray) -> np.ndarray:
    """With its last row repeated up to the bucket."""
    return rows[np.minimum(np.arange(bucket(len(rows))), len(rows) - 1)]
