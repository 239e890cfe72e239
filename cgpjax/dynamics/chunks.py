"""Compiled loops over a record's rows, with one program for records of every length.

A program is compiled for one shape. So the rows pass through it in chunks of a fixed length, of
which the last is padded.
"""

from collections.abc import Callable, Iterator
from functools import wraps

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree

from cgpjax.arrays import AnyArray, is_traced
from cgpjax.runtime.programs import Program

_CHUNK = 256  # rows
Step = Callable[[PyTree, PyTree, PyTree], tuple[PyTree, PyTree]]
RowFunction = Callable[[PyTree, PyTree], PyTree]


def scan_over_rows(step: Step) -> Step:
    """Turn `step(model, carry, row)` into a function of `(model, carry, rows)`, like `lax.scan`.

    The result is in NumPy, and no time is spent on the padding. Such a loop has no gradient, so
    traced arguments go to `lax.scan` itself.
    """

    @Program
    @wraps(step)
    def run_chunk(model: PyTree, carry: PyTree, chunk: PyTree, count: int) -> PyTree:
        def take_step(place: jax.Array, loop: PyTree) -> PyTree:
            carry, results = loop
            carry, result = step(model, carry, _take(chunk, place))
            return carry, jax.tree.map(lambda rows, row: rows.at[place].set(row), results, result)

        _, shapes = jax.eval_shape(step, model, carry, _take(chunk, 0))
        results = jax.tree.map(lambda row: jnp.zeros((_CHUNK, *row.shape), row.dtype), shapes)
        return lax.fori_loop(0, count, take_step, (carry, results))

    def run(model: PyTree, carry: PyTree, rows: PyTree) -> tuple[PyTree, PyTree]:
        if is_traced((model, carry, rows)):
            return lax.scan(lambda carry, row: step(model, carry, row), carry, rows)
        parts = []
        for chunk, count in _split(rows):
            carry, results = run_chunk(model, carry, chunk, count)
            parts.append(_take(results, slice(count)))
        return carry, _join(parts)

    return run


def map_over_rows(function: RowFunction) -> RowFunction:
    """Turn `function(model, row)` into a function of `(model, rows)` in NumPy, like `jax.vmap`."""
    run_chunk = Program(jax.vmap(function, (None, 0)))

    def run(model: PyTree, rows: PyTree) -> PyTree:
        parts = [_take(run_chunk(model, chunk), slice(count)) for chunk, count in _split(rows)]
        return _join(parts)

    return run


def pad(array: AnyArray, length: int) -> np.ndarray:
    """Append rows of zeros up to the length."""
    if len(array) == length:
        return np.asarray(array)
    padded = np.zeros((length, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded


def power_of_two(size: int, least: int) -> int:
    """Round a size up to a power of two, and at least to `least`."""
    return max(least, 1 << (int(size) - 1).bit_length())


def _split(rows: PyTree) -> Iterator[tuple[PyTree, int]]:
    """Yield each padded chunk and the number of its real rows. No rows at all make one chunk."""
    total = len(jax.tree.leaves(rows)[0])
    for first in range(0, max(total, 1), _CHUNK):
        chunk = _take(rows, slice(first, first + _CHUNK))
        yield jax.tree.map(lambda leaf: pad(leaf, _CHUNK), chunk), min(_CHUNK, total - first)


def _take(rows: PyTree, index: int | slice | jax.Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[index], rows)


def _join(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
