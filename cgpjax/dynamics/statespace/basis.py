"""The basis functions of a latent GP, whose input z spans [-1, 1] on the training record.

The first two are a square and a cube, the leading terms of a GP with a long length scale. The rest
are smoothed kinks at evenly spaced knots, which with independent weights make an integrated Wiener
process. Each has its linear trend taken out, and is constant beyond its `extent`: far from the
record only the linear part of the plant is left.
"""

from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace

SMOOTH = 2  # the functions that are polynomials
_WIDTH = 0.7  # of a kink, in knot spacings
Inputs = TypeVar("Inputs", bound=AnyArray)


class _BasisTable(NamedTuple):
    """Each function is height * sqrt((z - knot)^2 + width^2) plus a cubic in z."""

    heights: Float[np.ndarray, "size"]
    knots: Float[np.ndarray, "size"]
    width: float
    cubic: Float[np.ndarray, "4 size"]  # from the constant term upwards


def extent(size: int) -> float:
    """Return the |z| beyond which the functions are constant.

    A longer record has more knots, and fixes the cubic well enough to follow it further.
    """
    return min(max(size / 7, 2), 4)


def values(z: Inputs, size: int) -> Inputs:
    """Evaluate the functions along a new last axis, in JAX or NumPy."""
    xp = namespace(z)
    table = _table(size)
    clipped = xp.where(xp.abs(z) < extent(size), z, extent(size) * xp.sign(z))[..., None]
    leading_axes = (None,) * z.ndim
    heights, knots = table.heights[leading_axes], table.knots[leading_axes]
    a, b, c, d = (coefficients[leading_axes] for coefficients in table.cubic)
    kinks = heights * xp.sqrt((clipped - knots) ** 2 + table.width**2)
    return kinks + a + clipped * (b + clipped * (c + clipped * d))


def derivatives(z: Float[np.ndarray, "*shape"], size: int) -> Float[np.ndarray, "*shape size"]:
    table = _table(size)
    _, b, c, d = table.cubic
    inside = np.abs(z[..., None]) < extent(size)
    z = z[..., None].clip(-extent(size), extent(size))
    kinks = (z - table.knots) / np.sqrt((z - table.knots) ** 2 + table.width**2)
    return inside * (table.heights * kinks + b + z * (2 * c + 3 * z * d))


@cache
def _table(size: int) -> _BasisTable:
    knots = np.append(np.zeros(SMOOTH), np.linspace(-1, 1, size)[1:-1])
    heights = np.where(np.arange(size) < SMOOTH, 0.0, 1.0)
    width = _WIDTH * 2 / (size - 1)
    cubic = np.eye(4, size, k=-2)  # z^2 for the first function, and z^3 for the second

    z = np.linspace(-1, 1, 201)[:, None]
    powers = z ** np.arange(4)
    with_trend = heights * np.hypot(z - knots, width) + powers @ cubic
    trend, *_ = np.linalg.lstsq(powers[:, :2], with_trend)
    cubic[:2] = -trend
    return _BasisTable(heights, knots, width, cubic)
