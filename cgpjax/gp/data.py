"""Observations of several outputs, stacked one output after another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Data:
    """N values in all: the first `sizes[0]` belong to output 0, and so on.

    Attributes:
        x: (N, n) inputs.
        y: (N,) values.
        sizes: how many values each output has. Static under `jit`.
        observed: (N,) False for a place holder, which has no effect on any result; None if every
            value is real. Under `jit` and `vmap` shapes cannot depend on where the gaps are, so
            gaps stay as place holders.
    """

    x: Array
    y: Array
    sizes: tuple[int, ...] = field(metadata={"static": True})
    observed: Array | None = None

    @classmethod
    def from_arrays(cls, X: Any, Y: Any) -> "Data":
        """From shared inputs X (T, n) and outputs Y (T, m), where NaN means not observed."""
        X, Y = as_matrix(X, "X"), as_matrix(Y, "Y")
        if len(X) != len(Y):
            raise ValueError(f"X has {len(X)} rows but Y has {len(Y)}")
        return cls.from_outputs([X] * Y.shape[1], list(Y.T))

    @classmethod
    def from_outputs(cls, inputs: Sequence[Any], values: Sequence[Any]) -> "Data":
        """From one (T_d, n) array of inputs and one (T_d,) array of values for each output."""
        if len(inputs) != len(values) or not len(inputs):
            raise ValueError(f"got {len(inputs)} arrays of inputs and {len(values)} of values")
        xs = [as_matrix(x, f"the inputs of output {d}") for d, x in enumerate(inputs)]
        ys = [as_matrix(y, f"the values of output {d}") for d, y in enumerate(values)]
        for d, (x, y) in enumerate(zip(xs, ys, strict=True)):
            if x.shape[1] != xs[0].shape[1] or y.shape != (len(x), 1):
                raise ValueError(
                    f"output {d}: expected inputs of shape {(len(y), xs[0].shape[1])} and one "
                    f"value for each, got inputs {x.shape} and values {y.shape}"
                )
        if any(isinstance(y, jax.core.Tracer) for y in ys):
            x, y = jnp.concatenate(xs), jnp.concatenate(ys)[:, 0]
            seen = ~jnp.isnan(y)
            sizes = tuple(map(len, ys))
            return cls(jnp.where(seen[:, None], x, 0), jnp.where(seen, y, 0), sizes, seen)
        kept = [np.flatnonzero(~np.isnan(y)) for y in ys]
        for d, rows in enumerate(kept):
            if not rows.size:
                raise ValueError(f"output {d} (column {d} of Y) has no values")
        x = namespace(*xs).concatenate([x[rows] for x, rows in zip(xs, kept, strict=True)])
        y = np.concatenate([y[rows, 0] for y, rows in zip(ys, kept, strict=True)])
        return cls(jax.device_put(x), jax.device_put(y), tuple(map(len, kept)))

    @classmethod
    def grid(cls, X: Any, outputs: int) -> "Data":
        """Every output at every row of X, with zero values: the places of a prediction."""
        xp = namespace(X)
        return cls(xp.tile(X, (outputs, 1)), xp.zeros(outputs * len(X)), (len(X),) * outputs)

    @property
    def output(self) -> np.ndarray:
        """(N,) the output that each value belongs to."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def count(self) -> Array | int:
        """How many values are real."""
        return sum(self.sizes) if self.observed is None else self.observed.sum()

    def masked(self, values: Array, fill: float = 0.0) -> Array:
        """`values` (..., N) with `fill` at the place holders."""
        xp = namespace(values, self.observed)
        return values if self.observed is None else xp.where(self.observed, values, fill)


def namespace(*arrays: Any) -> Any:
    """jax.numpy if any of them is JAX's, and else NumPy, which compiles nothing."""
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(arrays)) else np


def as_matrix(array: Any, name: str) -> Any:
    """A float64 matrix from any array-like; a vector is one column. Only tracers stay in JAX."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(array))
    matrix = jnp.asarray(array, jnp.float64) if traced else np.asarray(array, np.float64)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"expected {name} of shape (rows, columns), got {matrix.shape}")
    return matrix[:, None] if matrix.ndim == 1 else matrix
