"""Compiled passes over a record, whose length is rounded up with empty rows that change nothing."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from cgpjax.gp import statespace
from cgpjax.gp.smoother import kalman_sample, kalman_smooth
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim.keys import from_bits
from cgpjax.runtime.buckets import bucket
from cgpjax.runtime.programs import Program, program

MOST_ROWS = 100_000  # of a piece
_smooth = Program(kalman_smooth)
own_covariances = Program(statespace.own_covariances)


def padded(times: np.ndarray, Y: np.ndarray, rows: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """To that many rows, or else to their bucket."""
    spare = (rows or bucket(len(Y))) - len(Y)
    return np.pad(times, (0, spare), "edge"), np.pad(
        Y, ((0, spare), (0, 0)), constant_values=np.nan
    )


def smooth(params: StateSpace, times: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """(2, T, m) as from `kalman_smooth`."""
    return np.array(_smooth(params, *padded(times, Y)))[:, : len(Y)]


def sample(
    params: StateSpace, times: np.ndarray, Y: np.ndarray, new: Any, key: Any, part: int, count: int
) -> np.ndarray:
    """As from `kalman_sample`, with the `key_bits` of one `part` of many draws."""
    draws = _sample(count, params, *padded(times, Y), new, key, part)
    return draws[:, : len(Y if new is None else new)]


@program(static=1)
def _sample(
    count: int, params: StateSpace, times: Array, Y: Array, new: Any, key: Array, part: Array
) -> Array:
    return kalman_sample(params, times, Y, new, jax.random.fold_in(from_bits(key), part), count)


def in_pieces(
    passing: Callable[[np.ndarray, np.ndarray], np.ndarray], times: np.ndarray, Y: np.ndarray
) -> np.ndarray:
    """Joins the (., rows, m) results of `passing(times, Y)` on pieces of a very long record.

    With a few sensors a piece's smoother fits in memory, so its rows are filtered once instead of
    twice. Only the rows near a cut lose anything; still, predictions take the record whole.
    """
    count = -(-len(Y) // MOST_ROWS)
    pieces = (np.split(each, count) for each in padded(times, Y, len(Y) + -len(Y) % count))
    return np.concatenate(list(map(passing, *pieces)), axis=1)[:, : len(Y)]
