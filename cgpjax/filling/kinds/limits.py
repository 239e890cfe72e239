"""The limits that a sensor's readings show."""

import numpy as np
from jaxtyping import Float

from cgpjax.filling.kinds.names import suggests

Limits = tuple[float, float]  # infinite where there is none
NO_LIMITS = -np.inf, np.inf
_LEAST_RESTS, _LEAST_SHARE = 5, 0.02  # readings at one extreme
_PILE = 1.5  # times as many as at the next level; rounding alone does not pile readings up
_LEAST_READINGS = 20


def find_limits(name: str, readings: Float[np.ndarray, "T"]) -> Limits:
    """Return each extreme at which the readings rest, or else what the quantity implies."""
    values = readings[~np.isnan(readings)]
    low, high = values.min(), values.max()
    if low == high:
        return NO_LIMITS
    implied_low, implied_high = _implied(name, values)
    return (
        low if rests_at(values, low) else implied_low,
        high if rests_at(values, high) else implied_high,
    )


def rests_at_any(readings: Float[np.ndarray, "T"], limits: Limits) -> bool:
    return any(rests_at(readings, limit) for limit in limits if np.isfinite(limit))


def rests_at(readings: Float[np.ndarray, "T"], level: float) -> bool:
    """Whether readings pile up at this level, as rain does at 0 and humidity at 100."""
    levels, counts = np.unique(readings[~np.isnan(readings)], return_counts=True)
    count = counts[levels == level].sum()
    if count < max(_LEAST_RESTS, _LEAST_SHARE * counts.sum()):
        return False
    is_switch = len(levels) <= 2
    return bool(is_switch or count > _PILE * counts[np.argsort(np.abs(levels - level))[1]])


def _implied(name: str, values: Float[np.ndarray, "readings"]) -> Limits:
    if values.min() < 0 or suggests(name, "temperature"):
        return NO_LIMITS
    if suggests(name, "percentage") and values.max() <= 100:
        return 0.0, 100.0
    # Readings that crowd towards zero, with a long tail above, are of an amount.
    low, median, high = np.quantile(values, [0.02, 0.5, 0.98])
    crowds_zero = low < 0.25 * high and high - median > 1.5 * (median - low)
    if suggests(name, "amount") or (crowds_zero and len(values) >= _LEAST_READINGS):
        return 0.0, np.inf
    return NO_LIMITS
