"""Observations of several outputs, stacked one output after another."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.arrays import is_traced, namespace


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
        noise: (N,) known variance of each value's error, on top of the model's noise; or None.
    """

    x: Array
    y: Array
    sizes: tuple[int, ...] = field(metadata={"static": True})
    observed: Array | None = None
    noise: Array | None = None

    @classmethod
    def from_arrays(cls, X: Any, Y: Any, noise: Any = None) -> "Data":
        """From shared inputs X (T, n) and outputs Y (T, m), where NaN means not observed.

        `noise` (T, m) is the known variance of each value's error.
        """
        X, Y = as_matrix(X, "X"), as_matrix(Y, "Y")
        if len(X) != len(Y):
            raise ValueError(f"X has {len(X)} rows but Y has {len(Y)}")
        known = None if noise is None else list(as_matrix(noise, "noise").T)
        return cls.from_outputs([X] * Y.shape[1], list(Y.T), known)

    @classmethod
    def from_outputs(
        cls, inputs: Sequence[Any], values: Sequence[Any], noise: Sequence[Any] | None = None
    ) -> "Data":
        """From each output's (T_d, n) inputs, (T_d,) values and any (T_d,) known variances."""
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
        known = None if noise is None else _known_noise(noise, ys)
        if is_traced(ys):
            x, y = jnp.concatenate(xs), jnp.concatenate(ys)[:, 0]
            seen = ~jnp.isnan(y)
            sizes = tuple(map(len, ys))
            x, y = jnp.where(seen[:, None], x, 0), jnp.where(seen, y, 0)
            variances = None if known is None else jnp.where(seen, jnp.concatenate(known), 0)
            return cls(x, y, sizes, seen, variances)
        kept = [np.flatnonzero(~np.isnan(y)) for y in ys]
        for d, rows in enumerate(kept):
            if not rows.size:
                raise ValueError(f"output {d} (column {d} of Y) has no values")

        def stacked(parts: list[Any]) -> Array:
            chosen = [part[rows] for part, rows in zip(parts, kept, strict=True)]
            return jax.device_put(namespace(*parts).concatenate(chosen))

        variances = None if known is None else stacked(known)
        y = stacked([y[:, 0] for y in ys])
        return cls(stacked(xs), y, tuple(map(len, kept)), noise=variances)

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

    def by_output(self, values: Any) -> list[Any]:
        """`values` (N, ...) cut into one part for each output."""
        return [values[start:end] for start, end in pairwise(accumulate(self.sizes, initial=0))]

    def take(self, rows: Any, sizes: tuple[int, ...]) -> "Data":
        """Those of the N places, of which each output in turn has so many."""
        x, y, observed, noise = jax.tree.map(
            lambda field: field[rows], (self.x, self.y, self.observed, self.noise)
        )
        return Data(x, y, sizes, observed, noise)

    def masked(self, values: Array, fill: float = 0.0) -> Array:
        """`values` (..., N) with `fill` at the place holders."""
        xp = namespace(values, self.observed)
        return values if self.observed is None else xp.where(self.observed, values, fill)


def _known_noise(noise: Sequence[Any], ys: list[Any]) -> list[Any]:
    """One (T_d,) array for each output. Where there is no value it may hold anything."""
    if len(noise) != len(ys):
        raise ValueError(f"got noise for {len(noise)} outputs and values for {len(ys)}")
    known = [as_matrix(each, f"the noise of output {d}") for d, each in enumerate(noise)]
    for d, (variance, y) in enumerate(zip(known, ys, strict=True)):
        if variance.shape != y.shape:
            raise ValueError(f"output {d} has {len(y)} values but noise of shape {variance.shape}")
        if is_traced([variance, y]):
            continue
        if not ((variance >= 0) & (variance < np.inf) | np.isnan(y)).all():
            raise ValueError(f"the noise of output {d} must be finite variances, none below zero")
    return [variance[:, 0] for variance in known]


def as_matrix(array: Any, name: str) -> Any:
    """A float64 matrix from any array-like; a vector is one column. Only tracers stay in JAX."""
    matrix = jnp.asarray(array, jnp.float64) if is_traced(array) else np.asarray(array, np.float64)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"expected {name} of shape (rows, columns), got {matrix.shape}")
    return matrix[:, None] if matrix.ndim == 1 else matrix
