"""Each input-output pair's gain, main time constant and dead time, with 95% intervals.

The times are those of the first-order lag with dead time that passes through the step response at
28% and at 63% of its way (Smith, 1972). Lesser lags thus count as dead time, as in tuning rules.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.linear import systems
from cgpjax.dynamics.linear.local import LocalModel
from cgpjax.dynamics.linear.reduction import AT_ONE
from cgpjax.scoring.scores import Z95

_DRAWS = 1000
_HORIZON = 20  # records
_SETTLED = 1e-3  # of a response's largest value
_LEAST_ROWS = 30  # after which a response counts as final
_RAMP = 0.75  # of its rise over one record's length, that an integrator repeats over the next
_CROSSINGS = (1 / 3, 1)  # in time constants, at which a first-order lag is at 28% and at 63%
Estimate = tuple[float, float, float]  # a value, and the ends of its interval
_UNKNOWN: Estimate = (np.nan, np.nan, np.nan)


class Pair(NamedTuple):
    """In scaled units and rows. If it integrates, all describe the slope of the response."""

    integrates: bool
    gain: Estimate
    time_constant: Estimate
    dead_time: Estimate


def characterise(local: LocalModel, record_rows: int) -> list[list[Pair]]:
    """Return the pairs, by output and then by input."""
    m, p = local.system.D.shape
    if systems.spectral_radius(local.system) > 1 + max(1 / record_rows, AT_ONE):
        return _unstable_pairs(local)
    rows = systems.step_rows(_HORIZON * record_rows)
    mean, deviations = local.steps(rows)
    normal = np.random.default_rng(0).normal(size=(deviations.shape[-1], _DRAWS))

    def pair(d: int, k: int) -> Pair:
        curves = np.column_stack([mean[:, d, k], deviations[:, d, k]])
        # Before the step, every response is zero.
        times, curves = np.append(-1, rows), np.vstack([0 * curves[0], curves])
        return _pair(times, curves, normal, record_rows)

    return [[pair(d, k) for k in range(p)] for d in range(m)]


def _pair(
    times: Float[np.ndarray, "T"],
    curves: Float[np.ndarray, "T 1+K"],
    normal: Float[np.ndarray, "K draws"],
    record_rows: int,
) -> Pair:
    """`curves` holds the step response and then its deviations."""
    once, twice = np.interp([record_rows, 2 * record_rows], times, curves[:, 0])
    integrates = bool(abs(twice - once) > _RAMP * abs(once) + 1e-9)
    if integrates:
        curves = np.diff(curves, axis=0) / np.diff(times)[:, None]
        times = (times[1:] + times[:-1]) / 2
        times, curves = times[times < record_rows / 4], curves[times < record_rows / 4]

    last = _final_place(times, curves[:, 0])
    times, response, deviations = times[: last + 1], curves[: last + 1, :1], curves[: last + 1, 1:]
    gain, margin = response[-1, 0], Z95 * np.linalg.norm(deviations[-1])
    gains = gain, gain - margin, gain + margin
    if not abs(gain) > margin:
        return Pair(integrates, gains, _UNKNOWN, _UNKNOWN)

    responses = np.hstack([response, response + deviations @ normal])
    early, late = (_crossing_times(times, responses, level) for level in _CROSSINGS)
    time_constants = (late - early) / (_CROSSINGS[1] - _CROSSINGS[0])
    return Pair(integrates, gains, _estimate(time_constants), _estimate(late - time_constants))


def _final_place(times: Float[np.ndarray, "T"], response: Float[np.ndarray, "T"]) -> int:
    """Return the place of twice the settling time, since the plant may be slower than its model."""
    unsettled = np.abs(response - response[-1]) > _SETTLED * np.abs(response).max()
    final_time = max(2 * times[unsettled].max(initial=0), _LEAST_ROWS)
    return min(int(np.searchsorted(times, final_time)), len(times) - 1)


def _crossing_times(
    times: Float[np.ndarray, "T"], responses: Float[np.ndarray, "T draws"], level: float
) -> Float[np.ndarray, "draws"]:
    """Return when each response first gets as far as a lag does in `level` time constants.

    Between rows it is interpolated as such a lag would move.
    """
    progress = -np.log(np.maximum(1 - responses / responses[-1], 1e-3))
    after = np.maximum((progress >= level).argmax(axis=0), 1)
    low, high = np.take_along_axis(progress, np.array([after - 1, after]), axis=0)
    share = np.clip((level - low) / np.maximum(high - low, 1e-12), 0, 1)
    return times[after - 1] + share * (times[after] - times[after - 1])


def _estimate(values: Float[np.ndarray, "1+draws"]) -> Estimate:
    own, (low, high) = values[0], np.quantile(values[1:], [0.025, 0.975])
    return own, min(own, low), max(own, high)


def _unstable_pairs(local: LocalModel) -> list[list[Pair]]:
    """An unstable plant has no final value, but its transfer function still has a static gain."""
    static = local.frequency_response(np.array([1e-9]))
    gains, margins = static.mean[0].real, Z95 * static.std[0]
    return [
        [
            Pair(False, (g, g - margin, g + margin), _UNKNOWN, _UNKNOWN)
            for g, margin in zip(*row, strict=True)
        ]
        for row in zip(gains, margins, strict=True)
    ]
