"""The basis functions of a latent GP, whose input z spans [-1, 1] on the training record.

The first two are a square and a cube, the leading terms of a GP with a long length scale. The rest
are smoothed kinks at evenly spaced knots, which with independent weights make an integrated Wiener
process. Each has its linear trend taken out, and is constant beyond its `reach`: far from the
record only the linear part of the plant is left.
"""

from functools import cache
from typing import Any

import numpy as np

SMOOTH = 2
_WIDTH = 0.7  # of a kink, in knot spacings


def reach(size: int) -> float:
    """A longer record has more knots, and fixes the cubic well enough to follow it further."""
    return min(max(size / 7, 2), 4)


@cache
def _table(size: int) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Each function is height * sqrt((z - knot)^2 + width^2) + a cubic (4, size)."""
    knots = np.append(np.zeros(SMOOTH), np.linspace(-1, 1, size)[1:-1])
    heights, width = 1.0 * (np.arange(size) >= SMOOTH), _WIDTH * 2 / (size - 1)
    cubic, z = np.eye(4, size, -2), np.linspace(-1, 1, 201)[:, None]
    powers = z ** np.arange(4)
    raw = heights * np.hypot(z - knots, width) + powers @ cubic
    cubic[:2] = -np.linalg.lstsq(powers[:, :2], raw)[0]
    return heights, knots, width, cubic


def values(z: Any, size: int, xp: Any = np) -> Any:
    """(..., size) in NumPy, or in JAX if `xp` is jax.numpy."""
    heights, knots, width, cubic = _table(size)
    z = xp.where(xp.abs(z) < reach(size), z, reach(size) * xp.sign(z))[..., None]
    heights, knots, a, b, c, d = (row[(None,) * (z.ndim - 1)] for row in (heights, knots, *cubic))
    return heights * xp.sqrt((z - knots) ** 2 + width**2) + a + z * (b + z * (c + z * d))


def slopes(z: np.ndarray, size: int) -> np.ndarray:
    heights, knots, width, (_, b, c, d) = _table(size)
    inside, z = np.abs(z[..., None]) < reach(size), z[..., None].clip(-reach(size), reach(size))
    kinks = (z - knots) / np.sqrt((z - knots) ** 2 + width**2)
    return inside * (heights * kinks + b + z * (2 * c + 3 * z * d))
