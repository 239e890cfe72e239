"""Finding the levels at which a sensor or a plant saturates."""

from typing import Any

import jax.numpy as jnp
import numpy as np

UNLIMITED = 1e100


def no_limits(outputs: int) -> np.ndarray:
    return np.outer([-UNLIMITED, UNLIMITED], np.ones(outputs))


def find_limits(u: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(2, m) the least and the greatest reading that each output can give."""
    return np.array([[sign * _ceiling(u, sign * column) for column in y.T] for sign in (-1, 1)])


def saturate(values: Any, limits: Any, xp: Any = jnp) -> Any:
    """`clip`, written so that XLA's compiled gradient of it is right."""
    low, high = limits
    return xp.where(values < low, low, xp.where(values > high, high, values))


def censored(predicted: Any, y: Any, limits: Any) -> Any:
    """Where a prediction meets a saturated reading, which only says: at least this far out."""
    low, high = limits
    return ((predicted >= high) & (y >= high)) | ((predicted <= low) & (y <= low))


def _ceiling(u: np.ndarray, y: np.ndarray) -> float:
    """The maximum, if readings pile up on that very value while an input moves."""
    top, span = np.nanmax(y), np.nanmax(y) - np.nanmin(y)
    stuck, near = y == top, (y < top) & (y > top - 0.02 * span)
    below = np.nanmax(y, where=y < top, initial=-np.inf)
    finely_read = top - below < 0.02 * span  # a coarse sensor repeats every value
    piled = stuck.sum() >= max(10, 0.01 * len(y), 3 * near.sum())
    moving = np.median(np.abs(u[stuck] - np.median(u[stuck], axis=0)), axis=0) > 0.05 * u.std(
        axis=0
    )
    return top if finely_read and piled and moving.any() else UNLIMITED
