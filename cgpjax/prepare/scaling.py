"""Standardising columns and covariances, and choosing rows that lie far apart."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from cgpjax.arrays import AnyArray, iterate, namespace

_Values = TypeVar("_Values", bound=AnyArray)
_ROUNDING = 1e-14  # of a column's size; one that varies by less is a constant
_TINY_STD = 1e-150  # keeps a variance of zero from being divided by


class Scale(NamedTuple):
    """The centre and the standard deviation of each column, in JAX or NumPy."""

    centre: Float[AnyArray, "columns"]
    std: Float[AnyArray, "columns"]

    @property
    def spread(self) -> Float[AnyArray, "columns"]:
        """Another name for `std`."""
        return self.std

    @classmethod
    def of(
        cls, values: Float[AnyArray, "rows columns"], seen: Bool[AnyArray, "rows #columns"]
    ) -> "Scale":
        """Measure each column where it is `seen`. A constant's size stands in for its std."""
        xp = namespace(values)
        centre = xp.mean(values, axis=0, where=seen)
        # Dividing by the size first keeps the squares from overflowing or vanishing.
        size = xp.max(xp.abs(values), axis=0, where=seen, initial=0)
        size = xp.where(size > 0, size, 1)
        relative_std = xp.std(values / size[None], axis=0, where=seen)
        return cls(centre, size * xp.where(relative_std > _ROUNDING, relative_std, 1))

    @classmethod
    def of_columns(cls, values: Float[np.ndarray, "rows columns"]) -> "Scale":
        """Measure columns in which NaN is a gap. A column of nothing but gaps counts as zeros."""
        gaps = np.isnan(values)
        return cls.of(np.nan_to_num(values), ~gaps | gaps.all(axis=0))

    def apply(self, values: Float[_Values, "rows columns"]) -> Float[_Values, "rows columns"]:
        xp = namespace(self, values)
        return xp.divide(values - self.centre[None], self.std[None])

    def undo(self, values: Float[_Values, "rows columns"]) -> Float[_Values, "rows columns"]:
        xp = namespace(self, values)
        return xp.add(values * self.std[None], self.centre[None])


def varies(Y: Float[np.ndarray, "T m"]) -> Bool[np.ndarray, "m"]:
    """Return False for each column that is constant but for rounding."""
    low, high = np.nanmin(Y, axis=0), np.nanmax(Y, axis=0)
    return high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))


def correlation(covariance: Inexact[np.ndarray, "m m"]) -> Inexact[np.ndarray, "m m"]:
    std = np.sqrt(np.diagonal(covariance).real) + _TINY_STD
    return covariance / np.outer(std, std)


def farthest_points(x: Float[AnyArray, "N n"], count: int) -> Int[AnyArray, "count"]:
    """Return the indices of `count` rows of x, each the farthest from those before it."""
    xp = namespace(x)

    def pick(state: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        """The chosen rows enter at the end of an array of fixed length, as `jit` needs."""
        chosen, to_nearest = state
        row = xp.argmax(to_nearest)
        to_row = xp.sum((x - x[row][None]) ** 2, axis=1)
        return xp.append(chosen[1:], row), xp.minimum(to_nearest, to_row)

    start = xp.full(count, -1), xp.full(len(x), np.inf)
    chosen, _ = iterate(pick, start, count)
    return chosen
