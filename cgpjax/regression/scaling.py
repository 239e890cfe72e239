"""Standardising data, and choosing parts of it. Pure, so that `learn` can be traced."""

from itertools import accumulate
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.gp.data import Data


class Scale(NamedTuple):
    centre: Array
    spread: Array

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


@jax.jit
def standardise(data: Data) -> tuple[Data, Scale, Scale]:
    """The scaled data, and the scales of its inputs and outputs."""
    seen = data.masked(jnp.ones(len(data.y)))[:, None] > 0
    own = seen & (data.output[:, None] == jnp.arange(len(data.sizes))[None])
    inputs, outputs = Scale.of(data.x, seen), Scale.of(data.y[:, None] * own, own)
    y = data.masked((data.y - outputs.centre[data.output]) / outputs.spread[data.output])
    return (
        Data(jnp.where(seen, inputs.apply(data.x), 0), y, data.sizes, data.observed),
        inputs,
        outputs,
    )


def divide(data: Data, share: float, key: Array) -> tuple[Data, Data]:
    """A random `share` of each output's values, and the rest, each in its old order.

    The draw depends on the inputs, so values measured together mostly stay together.
    """
    bits = lax.bitcast_convert_type(data.x @ jax.random.normal(key, data.x.shape[1:]), jnp.uint64)
    lot = data.masked((bits % 1000003).astype(float), fill=jnp.inf)
    first, second = [], []
    for size, end in zip(data.sizes, accumulate(data.sizes), strict=True):
        order = end - size + jnp.argsort(lot[end - size : end])
        count = max(round(share * size), min(size, 8) - 1, 1)
        first.append(jnp.sort(order[:count]))
        second.append(jnp.sort(order[count:]))
    return _take(data, first), _take(data, second)


def _take(data: Data, rows_by_output: list[Array]) -> Data:
    rows = jnp.concatenate(rows_by_output)
    observed = None if data.observed is None else data.observed[rows]
    return Data(data.x[rows], data.y[rows], tuple(map(len, rows_by_output)), observed)


def spread_out(x: Array, count: int) -> Array:
    """Indices of `count` rows of x, each the farthest from those before it."""

    def pick(distance: Array, _: None) -> tuple[Array, Array]:
        row = jnp.argmax(distance)
        return jnp.minimum(distance, jnp.sum((x - x[row][None]) ** 2, axis=1)), row

    return lax.scan(pick, jnp.full(len(x), jnp.inf), length=count)[1]
