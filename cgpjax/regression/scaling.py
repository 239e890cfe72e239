"""Standardising data, bounding its noise and choosing parts of it, in JAX or NumPy as it is."""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any

import numpy as np

from cgpjax.gp.data import Data
from cgpjax.prepare.scaling import Scale

_VALIDATED = 5  # one value in so many
_MOST_LEVELS = 10  # of an output that moves in steps
_STEP_NOISE = 1 / 5  # of a step: the least standard deviation of such an output's noise


def standardise(data: Data) -> tuple[Data, Scale, Scale]:
    """The scaled data, and the scales of its inputs and outputs."""
    xp: Any = data.y.__array_namespace__()
    seen = data.masked(xp.ones(len(data.y)))[:, None] > 0
    own = seen & (data.output[:, None] == np.arange(len(data.sizes))[None])
    inputs, outputs = Scale.of(data.x, seen), Scale.of(data.y[:, None] * own, own)
    y = data.masked((data.y - outputs.centre[data.output]) / outputs.std[data.output])
    x = xp.where(seen, inputs.apply(data.x), 0)
    noise = None if data.noise is None else data.noise / outputs.std[data.output] ** 2
    return Data(x, y, data.sizes, data.observed, noise), inputs, outputs


def least_noise(data: Data) -> Any:
    """(m,) variances, which are zero but for an output that repeats a few levels.

    Such an output is exactly equal in many rows. With no least noise, a model that cannot tell
    those rows apart gains likelihood without bound, however badly it predicts the others.
    """
    xp: Any = data.y.__array_namespace__()
    floors = []
    for y in data.by_output(data.masked(data.y, fill=np.nan)):
        gaps = xp.diff(xp.sort(y))
        levels, count = 1 + xp.sum(gaps > 0), xp.sum(~xp.isnan(y))
        is_stepped = (levels > 1) & (levels <= _MOST_LEVELS) & (count >= 3 * levels)
        step = xp.min(gaps, where=gaps > 0, initial=np.inf)
        floors.append(xp.where(is_stepped, (_STEP_NOISE * step) ** 2, 0))
    return xp.stack(floors)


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
    return data.take(rows, tuple(map(len, rows_by_output)))
