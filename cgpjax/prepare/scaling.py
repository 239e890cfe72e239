"""Standardising columns and covariances, and choosing rows that lie far apart."""

from typing import Any, NamedTuple

import numpy as np

from cgpjax.arrays import iterate


class Scale(NamedTuple):
    centre: Any  # (columns,), in JAX or NumPy
    std: Any

    @property
    def spread(self) -> Any:
        """Another name for `std`."""
        return self.std

    @classmethod
    def of(cls, values: Any, seen: Any) -> "Scale":
        """Mean and standard deviation of each column of `values` where `seen`."""
        xp = values.__array_namespace__()
        centre = xp.mean(values, axis=0, where=seen)
        size = xp.max(xp.abs(values), axis=0, where=seen, initial=0)
        size = xp.where(size > 0, size, 1)
        spread = xp.std(values / size[None], axis=0, where=seen)
        return cls(centre, size * xp.where(spread > 1e-14, spread, 1))  # or it is a constant

    @classmethod
    def of_columns(cls, values: np.ndarray) -> "Scale":
        """The same, where NaN is a gap. A column of nothing but gaps counts as zeros."""
        gaps = np.isnan(values)
        return cls.of(np.nan_to_num(values), ~gaps | gaps.all(axis=0))

    def apply(self, values: Any) -> Any:
        return (values - self.centre[None]) / self.std[None]

    def undo(self, values: Any) -> Any:
        return values * self.std[None] + self.centre[None]


def correlation(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.diagonal(covariance).real) + 1e-150
    return covariance / np.outer(spread, spread)


def farthest_points(x: Any, count: int) -> Any:
    """Indices of `count` rows of x, each the farthest from those before it."""
    xp = x.__array_namespace__()

    def pick(state: tuple[Any, Any]) -> tuple[Any, Any]:
        rows, distance = state
        row = xp.argmax(distance)
        nearest = xp.minimum(distance, xp.sum((x - x[row][None]) ** 2, axis=1))
        return xp.append(rows[1:], row), nearest

    start = xp.full(count, -1), xp.full(len(x), np.inf)
    return iterate(pick, start, count)[0]
