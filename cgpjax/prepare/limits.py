"""Finding the levels at which a sensor or a plant saturates."""

from typing import TypeVar

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.arrays import AnyArray, namespace

UNLIMITED = 1e100
Limits = Float[AnyArray, "2 m"]  # the least and the greatest reading that each output can give
Values = TypeVar("Values", bound=AnyArray)

_NEAR = 0.02  # a reading within this share of the range is near the maximum
_LEAST_STUCK = 10  # readings at the maximum
_LEAST_STUCK_SHARE = 0.01  # of all readings
_STUCK_OVER_NEAR = 3  # readings at the maximum for each one that is merely near it
_LEAST_MOVEMENT = 0.05  # of an input's standard deviation


def no_limits(outputs: int) -> Float[np.ndarray, "2 m"]:
    return np.outer([-UNLIMITED, UNLIMITED], np.ones(outputs))


def find_limits(
    u: Float[np.ndarray, "T p"], y: Float[np.ndarray, "T m"]
) -> Float[np.ndarray, "2 m"]:
    """Return the least and the greatest reading that each output can give."""
    lower = [-_upper_limit(u, -column) for column in y.T]
    upper = [_upper_limit(u, column) for column in y.T]
    return np.array([lower, upper])


def saturate(
    values: Values, limits: AnyArray | tuple[AnyArray | float, AnyArray | float]
) -> Values:
    """Clip the values, in JAX or NumPy. XLA can miscompile the gradient of `clip` itself."""
    xp = namespace(values, limits)
    low, high = limits
    return xp.where(values < low, low, xp.where(values > high, high, values))


def censored(predicted: AnyArray, y: AnyArray, limits: Limits) -> Bool[AnyArray, "*T m"]:
    """Mark where a prediction and a reading are both at or beyond the same limit.

    Such a reading says only that the output is at least that far out, so the two agree.
    """
    low, high = limits
    both_high = (predicted >= high) & (y >= high)
    both_low = (predicted <= low) & (y <= low)
    return both_high | both_low


def _upper_limit(u: Float[np.ndarray, "T p"], y: Float[np.ndarray, "T"]) -> float:
    """Return the maximum of y, if readings pile up on that very value while an input moves."""
    top = np.nanmax(y)
    margin = _NEAR * (top - np.nanmin(y))
    stuck = y == top
    near = (y < top) & (y > top - margin)

    second_highest = np.nanmax(y, where=y < top, initial=-np.inf)
    finely_read = top - second_highest < margin  # a coarse sensor repeats every value
    least_stuck = max(_LEAST_STUCK, _LEAST_STUCK_SHARE * len(y), _STUCK_OVER_NEAR * near.sum())
    movement = np.median(np.abs(u[stuck] - np.median(u[stuck], axis=0)), axis=0)
    input_moves = np.any(movement > _LEAST_MOVEMENT * u.std(axis=0))
    return top if finely_read and stuck.sum() >= least_stuck and input_moves else UNLIMITED
