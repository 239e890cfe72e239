"""Standardising data, bounding its noise and choosing parts of it, in JAX or NumPy as it is."""

from itertools import accumulate

import numpy as np
from jaxtyping import Float, Int

from cgpjax.arrays import AnyArray, namespace
from cgpjax.gp.data import Data
from cgpjax.prepare.scaling import Scale

Direction = Float[AnyArray, "n"]  # a random vector, which decides a random order of the inputs
Rows = Int[AnyArray, "_"]
_LEAST_SAMPLED = 7  # values of an output
_PRIME = 1_000_003
_VALIDATED = 5  # one value in so many
_MOST_LEVELS = 10  # of an output that moves in steps
_STEP_NOISE = 1 / 5  # of a step: the least standard deviation of such an output's noise


def standardise(data: Data) -> tuple[Data, Scale, Scale]:
    """Return the scaled data, and the scales of its inputs and of its outputs."""
    xp = namespace(data.y)
    seen = data.masked(xp.ones(len(data.y)))[:, None] > 0
    by_output = seen & (data.output[:, None] == np.arange(len(data.sizes))[None])
    inputs = Scale.of(data.x, seen)
    outputs = Scale.of(data.y[:, None] * by_output, by_output)
    y = data.masked((data.y - outputs.centre[data.output]) / outputs.std[data.output])
    x = xp.where(seen, inputs.apply(data.x), 0)
    noise = None if data.noise is None else data.noise / outputs.std[data.output] ** 2
    return Data(x, y, data.sizes, data.observed, noise), inputs, outputs


def least_noise(data: Data) -> Float[AnyArray, "m"]:
    """Return the least noise variances, which are zero but for an output that repeats a few levels.

    Such an output is exactly equal in many rows. With no least noise, a model that cannot tell
    those rows apart gains likelihood without bound, however badly it predicts the others.
    """
    xp = namespace(data.y)
    floors = []
    for y in data.by_output(data.masked(data.y, fill=np.nan)):
        steps = xp.diff(xp.sort(y))
        levels = 1 + xp.sum(steps > 0)
        count = xp.sum(~xp.isnan(y))
        is_stepped = (levels > 1) & (levels <= _MOST_LEVELS) & (count >= 3 * levels)
        smallest_step = xp.min(steps, where=steps > 0, initial=np.inf)
        floors.append(xp.where(is_stepped, (_STEP_NOISE * smallest_step) ** 2, 0))
    return xp.stack(floors)


def sample(data: Data, share: float, direction: Direction) -> Data:
    """Take a random `share` of each output's values, and padding only if they run out."""
    chosen = []
    for order in _shuffled(data, direction):
        count = max(round(share * len(order)), _LEAST_SAMPLED)
        chosen.append(order[:count])
    return _take(data, chosen)


def hold_back(data: Data, direction: Direction) -> tuple[Data, Data]:
    """Split each output's values at random into four fifths and the rest."""
    training, validation = [], []
    for order in _shuffled(data, direction):
        is_held = np.arange(len(order)) % _VALIDATED == 1
        training.append(order[~is_held])
        validation.append(order[is_held])
    return _take(data, training), _take(data, validation)


def _shuffled(data: Data, direction: Direction) -> list[Rows]:
    """Order each output's values by a hash of their inputs, with the padding last.

    So values that were measured together mostly stay together.
    """
    xp = namespace(data.y)
    hashes = (data.x @ direction).view(np.uint64) % _PRIME
    ranks = data.masked(hashes.astype(float), fill=np.inf)
    starts = accumulate(data.sizes[:-1], initial=0)
    return [
        start + xp.argsort(own, stable=True)
        for start, own in zip(starts, data.by_output(ranks), strict=True)
    ]


def _take(data: Data, rows_by_output: list[Rows]) -> Data:
    xp = namespace(data.y)
    rows = xp.sort(xp.concatenate(rows_by_output))
    return data.take(rows, tuple(map(len, rows_by_output)))
