"""Place holders that bring each output's values up to a bucket, and change no result."""

from itertools import accumulate, pairwise

import numpy as np

from cgpjax.gp.data import Data
from cgpjax.runtime.buckets import bucket

_CHEAP = 640  # values, up to which half as many again cost less time than compiling does


def bucket_sizes(sizes: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """While it is cheap, all outputs are padded as if they had no gaps in their `rows`."""
    outputs, own = len(sizes), tuple(bucket(size, len(sizes)) for size in sizes)
    if outputs * bucket(rows, outputs) <= max(min(1.5 * sum(own), _CHEAP), 1.1 * sum(sizes)):
        return (bucket(rows, outputs),) * outputs
    return own


def padded(data: Data, sizes: tuple[int, ...]) -> Data:
    """NumPy data with no place holders, brought to `sizes`. The new ones repeat real inputs."""
    blocks = list(zip(pairwise(accumulate(data.sizes, initial=0)), sizes, strict=True))
    rows = np.concatenate([np.resize(np.arange(*block), size) for block, size in blocks])
    real = np.concatenate([np.arange(size) < end - start for (start, end), size in blocks])
    return Data(data.x[rows], data.y[rows] * real, sizes, real)  # type: ignore[arg-type]
