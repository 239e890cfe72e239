"""Standardising data, and choosing parts of it. Pure, so that `learn` can be traced."""

from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.arrays.scaling import Scale
from cgpjax.gp.data import Data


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
