"""Padding each output's values up to a bucket, so that similar data shares a compiled program."""

from itertools import accumulate, pairwise

import numpy as np

from cgpjax.gp.data import Data
from cgpjax.runtime.buckets import bucket

_CHEAP = 640  # values, up to which half as many again cost less time than compiling does


def bucket_sizes(sizes: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """Return the padded sizes. While it is cheap, they are as if the `rows` had no gaps."""
    outputs = len(sizes)
    separate = tuple(bucket(size, outputs) for size in sizes)
    common = (bucket(rows, outputs),) * outputs
    is_cheap = sum(common) <= min(1.5 * sum(separate), _CHEAP)
    adds_little = sum(common) <= 1.1 * sum(sizes)
    return common if is_cheap or adds_little else separate


def padded(data: Data, sizes: tuple[int, ...]) -> Data:
    """Pad NumPy data that has no padding yet. The padding repeats inputs, and changes no result."""
    rows, is_real = [], []
    for (start, end), size in zip(pairwise(accumulate(data.sizes, initial=0)), sizes, strict=True):
        rows.append(np.resize(np.arange(start, end), size))
        is_real.append(np.arange(size) < end - start)
    chosen, observed = np.concatenate(rows), np.concatenate(is_real)
    return Data(data.x[chosen], data.y[chosen] * observed, sizes, observed)
