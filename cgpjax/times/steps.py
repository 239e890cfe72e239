"""The steps between a record's times: the usual one, how even they are, and their direction.

Times are numbers in any order, with NaN for a row that has none.
"""

import numpy as np
from jaxtyping import Float, Int

Times = Float[np.ndarray, "T"]
JITTER = 0.25  # of the usual step; a lost sample is a whole step
_ON_GRID = 0.9  # share of the steps that are whole multiples of the usual one
_LEAST_RUN = 3  # rows on each side of a restart


def usual_step(times: Times) -> float:
    """Return the step of the grid that the times lie on, or if there is none their median step.

    So an hourly record stays hourly, even if it lacks so many rows that most steps are longer. The
    result is one of the record's own steps, or NaN without two distinct times.
    """
    steps = np.diff(distinct(times))
    if not len(steps):
        return np.nan
    return _grid_step(steps) if on_grid(times) else float(np.quantile(steps, 0.5, method="higher"))


def on_grid(times: Times) -> bool:
    """Whether the times are evenly spaced but for absent rows."""
    multiples = _in_grid_steps(times)
    is_whole = np.abs(multiples - np.maximum(np.rint(multiples), 1)) <= JITTER
    return len(multiples) > 1 and bool(is_whole.mean() >= _ON_GRID)


def evenness(times: Times) -> float:
    """Return the share of the steps between distinct times that are about one step of a grid."""
    multiples = _in_grid_steps(times)
    return float(np.mean(np.abs(multiples - 1) <= JITTER)) if len(multiples) else 0.0


def direction(times: Times) -> float:
    """Return a number from 1, if the times only rise, to -1, if they only fall."""
    signs = np.sign(np.diff(times[~np.isnan(times)]))
    return float(signs[signs != 0].mean()) if signs.any() else 0.0


def heading(times: Times) -> int:
    """Return the step of a slice that puts the oldest first: -1 if the times mostly fall."""
    return -1 if direction(times) < 0 else 1


def is_newest_first(times: Times) -> bool:
    """Whether the times clearly fall, unlike those of shuffled rows."""
    return direction(times) < -0.5


def restarts(times: Times) -> Int[np.ndarray, "restarts"]:
    """Find the rows at which a clock starts again and then runs on, unlike a row out of place."""
    backwards = np.flatnonzero(np.diff(times) < 0) + 1
    if len(backwards) > len(times) / 4:  # the rows are shuffled
        return np.zeros(0, int)
    found, start = [], 0
    for row, end in zip(backwards, [*backwards[1:], len(times)], strict=False):
        latest = times[row - 1]
        falls_far = times[row] < (times[start] + latest) / 2
        runs_on = np.sum(times[row:end] <= latest) >= _LEAST_RUN
        if falls_far and runs_on and row - start >= _LEAST_RUN:
            start = int(row)
            found.append(start)
    return np.array(found, int)


def distinct(times: Times) -> Float[np.ndarray, "distinct"]:
    return np.unique(times[~np.isnan(times)])


def _grid_step(steps: Float[np.ndarray, "steps"]) -> float:
    """Return the median of the short steps: those well under twice the 30th percentile."""
    short = steps[steps <= 1.7 * np.quantile(steps, 0.3, method="lower")]
    return float(np.quantile(short, 0.5, method="lower"))


def _in_grid_steps(times: Times) -> Float[np.ndarray, "steps"]:
    steps = np.diff(distinct(times))
    return steps / _grid_step(steps) if len(steps) else steps
