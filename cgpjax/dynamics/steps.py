"""How a model's outputs answer a step in each input."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.uncertainty import Moments

_LONGEST = 1000  # rows of a response
_SETTLED = 0.02  # of a response's largest value


class StepResponses(NamedTuple):
    """Changes from a run at the median inputs, with the variance of a measurement of them."""

    inputs: tuple[str, ...]
    sizes: Float[np.ndarray, "p"]  # of the steps: half a standard deviation
    mean: Float[np.ndarray, "p rows m"]
    variance: Float[np.ndarray, "p rows m"]


def step_responses(
    simulate: Callable[[np.ndarray, np.ndarray], Moments],
    channels: Channels,
    lags: Lags,
    u: Float[np.ndarray, "T p"],
    y: Float[np.ndarray, "T m"],
) -> StepResponses:
    """Step each input from its median in a record, once the model has settled there."""
    known = lags.depth
    rows = min(len(u), _LONGEST) + max(lags.delay)
    steady_u = np.tile(np.median(u, axis=0), (known + rows, 1))
    settling, _ = simulate(steady_u, np.tile(np.nanmedian(y, axis=0), (known, 1)))
    settled_y = settling[-known:]
    unstepped, _ = simulate(steady_u, settled_y)

    sizes = np.asarray(channels.inputs.std) / 2
    changes, variances = [], []
    for k, size in enumerate(sizes):
        stepped_u = steady_u.copy()
        stepped_u[known:, k] += size
        mean, variance = simulate(stepped_u, settled_y)
        changes.append((mean - unstepped)[known:])
        variances.append(variance[known:])

    change, variance = np.array(changes), np.array(variances)
    shown = _rows_to_show(change)
    return StepResponses(channels.input_names, sizes, change[:, :shown], variance[:, :shown])


def _rows_to_show(responses: Float[np.ndarray, "p rows m"]) -> int:
    """Return half as many rows again as the slowest response takes to settle, and ten more."""
    largest = np.abs(responses).max(axis=(0, 1))
    unsettled = np.abs(responses - responses[:, -1:]) > _SETTLED * largest
    settling_time = np.flatnonzero(unsettled.any(axis=(0, 2))).max(initial=0)
    return int(1.5 * settling_time) + 10
