"""Passing over a very long record in pieces, while learning. Predictions take it whole.

With a few sensors a piece's smoother fits in memory, so its rows are filtered once instead of
twice. Only the rows near a cut lose anything.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

MOST_ROWS = 100_000


def in_pieces(
    passing: Callable[[np.ndarray, np.ndarray], Any], times: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    """Joins the (., rows, m) results of `passing(times, Y)`. The pieces are of one size."""
    count = -(-len(Y) // MOST_ROWS)
    spare = -len(Y) % count
    each_times = np.split(np.pad(times, (0, spare), "edge"), count)
    each_Y = np.split(np.pad(Y, ((0, spare), (0, 0)), constant_values=np.nan), count)
    results = [np.asarray(passing(*piece)) for piece in zip(each_times, each_Y, strict=True)]
    return np.concatenate(results, axis=1)[:, : len(Y)]
