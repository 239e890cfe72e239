"""Standardising columns and covariances, and choosing rows that lie far apart."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Scale(NamedTuple):
    centre: Any  # (columns,), in JAX or NumPy
    spread: Any

    @classmethod
    def of(cls, values: Array, seen: Array) -> "Scale":
        """Mean and standard deviation of each column of `values` where `seen`."""
        centre = jnp.mean(values, axis=0, where=seen)
        size = jnp.max(jnp.abs(values), axis=0, where=seen, initial=0)
        size = jnp.where(size > 0, size, 1)
        spread = jnp.std(values / size[None], axis=0, where=seen)
        return cls(centre, size * jnp.where(spread > 1e-14, spread, 1))  # or it is a constant

    @classmethod
    def of_columns(cls, values: np.ndarray) -> "Scale":
        """The same in NumPy arrays, where NaN is a gap."""
        scale = jax.jit(cls.of)(np.nan_to_num(values), ~np.isnan(values))
        return jax.tree.map(np.asarray, scale)

    def apply(self, values: Any) -> Any:
        return (values - self.centre[None]) / self.spread[None]

    def undo(self, values: Any) -> Any:
        return values * self.spread[None] + self.centre[None]


def correlation(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(np.diagonal(covariance).real) + 1e-150
    return covariance / np.outer(spread, spread)


def spread_out(x: Array, count: int) -> Array:
    """Indices of `count` rows of x, each the farthest from those before it."""

    def pick(distance: Array, _: None) -> tuple[Array, Array]:
        row = jnp.argmax(distance)
        return jnp.minimum(distance, jnp.sum((x - x[row][None]) ** 2, axis=1)), row

    return lax.scan(pick, jnp.full(len(x), jnp.inf), length=count)[1]
