"""Rounding sizes up, so that data of a similar size shares a compiled program."""

import numpy as np
from jaxtyping import Shaped

# The step between buckets, in values of all outputs together.
_LEAST_STEP = 32
_USUAL_STEP = 128
# The step as a share of the size: at most this for small sizes, and this for large ones.
_SMALL_SHARE = 1 / 4
_LARGE_SHARE = 1 / 32


def bucket(size: int, outputs: int = 1) -> int:
    """Round one output's size up: by at most a quarter if it is small, and 3% once it is large.

    >>> [bucket(size) for size in (5, 100, 1000, 10_000)]
    [32, 128, 1024, 10240]
    """
    step_if_small = max(_SMALL_SHARE * size, _LEAST_STEP / outputs)
    step_if_large = max(_LARGE_SHARE * size, _USUAL_STEP / outputs)
    step = _power_of_two_at_most(min(step_if_small, step_if_large))
    shortfall = -size % step
    return size + shortfall


def bucketed(rows: Shaped[np.ndarray, "T ..."]) -> Shaped[np.ndarray, "bucket ..."]:
    """Return the rows with the last one repeated, up to the size of their bucket."""
    places = np.arange(bucket(len(rows)))
    return rows[np.minimum(places, len(rows) - 1)]


def _power_of_two_at_most(value: float) -> int:
    """Return 1 for any value below 2."""
    exponent = max(int(value).bit_length() - 1, 0)
    return 2**exponent
