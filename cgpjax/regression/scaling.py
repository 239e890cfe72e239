"""Standardising data, and choosing parts of it. In JAX or NumPy, as the data is."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from cgpjax.arrays.scaling import Scale
from cgpjax.gp.data import Data

_VALIDATED = 5  # one value in so many


def standardise(data: Data) -> tuple[Data, Scale, Scale]:
    """The scaled data, and the scales of its inputs and outputs."""
    xp: Any = data.y.__array_namespace__()
    seen = data.masked(xp.ones(len(data.y)))[:, None] > 0
    own = seen & (data.output[:, None] == np.arange(len(data.sizes))[None])
    inputs, outputs = Scale.of(data.x, seen), Scale.of(data.y[:, None] * own, own)
    y = data.masked((data.y - outputs.centre[data.output]) / outputs.spread[data.output])
    x = xp.where(seen, inputs.apply(data.x), 0)
    return Data(x, y, data.sizes, data.observed), inputs, outputs


def sample(data: Data, share: float, direction: Any) -> Data:
    """A random `share` of each output's places, with real values first."""
    orders = _shuffled(data, direction)
    return _take(data, [o[: max(round(share * len(o)), min(len(o), 7))] for o in orders])


def hold_back(data: Data, direction: Any) -> tuple[Data, Data]:
    """Four fifths of each output's values at random, and the rest."""
    orders = list(_shuffled(data, direction))
    held = [np.arange(len(order)) % _VALIDATED == 1 for order in orders]
    pairs = list(zip(orders, held, strict=True))
    return _take(data, [o[~h] for o, h in pairs]), _take(data, [o[h] for o, h in pairs])


def _shuffled(data: Data, direction: Any) -> Iterator[Any]:
    """Each output's places in an order that depends on the inputs and a random `direction` (n,).

    So values that were measured together mostly stay together. Place holders come last.
    """
    xp: Any = data.y.__array_namespace__()
    bits = (data.x @ direction).view(np.uint64)
    ranks = data.masked((bits % 1000003).astype(float), fill=np.inf)
    for size, end in zip(data.sizes, accumulate(data.sizes), strict=True):
        yield end - size + xp.argsort(ranks[end - size : end], stable=True)


def _take(data: Data, rows_by_output: list[Any]) -> Data:
    xp: Any = data.y.__array_namespace__()
    rows = xp.sort(xp.concatenate(rows_by_output))
    observed = None if data.observed is None else data.observed[rows]
    return Data(data.x[rows], data.y[rows], tuple(map(len, rows_by_output)), observed)
