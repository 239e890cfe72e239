"""Compiled passes over a record, which is padded with empty rows so that programs are shared."""

from collections.abc import Callable
from math import ceil

import jax
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from cgpjax.gp import statespace
from cgpjax.gp.smoother import kalman_sample, kalman_smooth
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim.keys import KeyBits, from_bits
from cgpjax.runtime.buckets import bucket
from cgpjax.runtime.programs import Program, program

MOST_ROWS = 100_000  # of a piece
_smooth = Program(kalman_smooth)
own_covariances = Program(statespace.own_covariances)


def padded(
    times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"], rows: int | None = None
) -> tuple[Float[np.ndarray, "rows"], Float[np.ndarray, "rows m"]]:
    """Append empty rows at the last time, up to so many `rows` or else to the record's bucket."""
    added = (rows or bucket(len(Y))) - len(Y)
    padded_times = np.pad(times, (0, added), "edge")
    padded_Y = np.pad(Y, ((0, added), (0, 0)), constant_values=np.nan)
    return padded_times, padded_Y


def smooth(
    params: StateSpace, times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"]
) -> Float[np.ndarray, "2 T m"]:
    """Return the mean and the variance of `kalman_smooth`."""
    return np.array(_smooth(params, *padded(times, Y)))[:, : len(Y)]


def sample(
    params: StateSpace,
    times: Float[np.ndarray, "T"],
    Y: Float[np.ndarray, "T m"],
    times_new: Float[np.ndarray, "new"] | None,
    key: KeyBits,
    batch: int,
    samples: int,
) -> Float[np.ndarray, "samples new m"]:
    """Draw as `kalman_sample` does. Each number of a `batch` gives other draws from one key."""
    draws = _sample(samples, params, *padded(times, Y), times_new, key, batch)
    return draws[:, : len(Y)] if times_new is None else draws


@program(static=1)
def _sample(
    samples: int,
    params: StateSpace,
    times: Float[Array, "T"],
    Y: Float[Array, "T m"],
    times_new: Float[Array, "new"] | None,
    key: UInt32[Array, "2"],
    batch: Int[Array, ""],
) -> Float[Array, "samples new m"]:
    batch_key = jax.random.fold_in(from_bits(key), batch)
    return kalman_sample(params, times, Y, times_new, batch_key, samples)


def in_pieces(
    run_pass: Callable[[np.ndarray, np.ndarray], Float[np.ndarray, "results rows m"]],
    times: Float[np.ndarray, "T"],
    Y: Float[np.ndarray, "T m"],
) -> Float[np.ndarray, "results T m"]:
    """Call `run_pass(times, Y)` on equal pieces of a very long record, and join the results.

    With a few sensors a piece's smoother fits in memory, so its rows are filtered once instead of
    twice. Only the rows near a cut lose anything; still, predictions take the record whole.
    """
    pieces = ceil(len(Y) / MOST_ROWS)
    rows_per_piece = ceil(len(Y) / pieces)
    padded_times, padded_Y = padded(times, Y, pieces * rows_per_piece)
    results = map(run_pass, np.split(padded_times, pieces), np.split(padded_Y, pieces))
    return np.concatenate(list(results), axis=1)[:, : len(Y)]
