"""How well a model simulates the blocks of a record that were held back from it."""

import jax
import jax.numpy as jnp
from jax import Array

from cgpjax.dynamics.records import Record


def mean_squares(predicted: Array, record: Record, rows: Array) -> Array:
    """(m,) over the marked rows. It is never zero, so that it has a logarithm."""
    counted = record.counted & rows[:, None]
    total = jnp.sum(jnp.where(counted, predicted - record.y, 0) ** 2, axis=0)
    return total / counted.sum(axis=0).clip(1) + 1e-14


def block_errors(runs: Array, record: Record, folds: Array) -> Array:
    """(2, blocks, m) mean squares, from the sum of every block's free and one-step runs."""
    return jax.vmap(lambda each: jax.vmap(mean_squares, (None, None, 0))(each, record, folds))(runs)


def fitness(runs: Array, record: Record, folds: Array) -> Array:
    """The log free-run MSE, averaged over blocks and outputs so that no single one rules it.

    The one-step error only breaks near ties.
    """
    return jnp.log(block_errors(runs, record, folds)).mean(axis=(1, 2)) @ jnp.array([1, 0.05])
