"""How a model's outputs answer a step in each input."""

from typing import Any, NamedTuple

import numpy as np

_LONGEST = 1000  # rows of a response
_SETTLED = 0.02  # of a response's largest value


class StepResponses(NamedTuple):
    """Changes from a run at the median inputs, with the variance of a measurement of them."""

    inputs: tuple[str, ...]
    sizes: np.ndarray  # (p,) of the steps: half a standard deviation
    mean: np.ndarray  # (p, rows, m)
    variance: np.ndarray


def step_responses(model: Any, u: np.ndarray, y: np.ndarray) -> StepResponses:
    """Around the middle of a record, from a plant that has settled there."""
    known, rows = model.lags.depth, min(len(u), _LONGEST) + max(model.lags.delay)
    sizes, steady = model.channels.inputs.std / 2, np.tile(np.median(u, 0), (known + rows, 1))
    settled = model.simulate(steady, np.tile(np.nanmedian(y, axis=0), (known, 1)))[0][-known:]
    after = (np.arange(len(steady)) >= known)[:, None]
    runs = [model.simulate(steady + after * step, settled) for step in [0 * sizes, *np.diag(sizes)]]
    mean, variance = np.array(runs).swapaxes(0, 1)[:, :, known:]
    mean = mean[1:] - mean[0]
    moving = np.abs(mean - mean[:, -1:]) > _SETTLED * np.abs(mean).max(axis=(0, 1))
    shown = slice(int(1.5 * np.flatnonzero(moving.any(axis=(0, 2))).max(initial=0)) + 10)
    return StepResponses(model.input_names, sizes, mean[:, shown], variance[1:, shown])
