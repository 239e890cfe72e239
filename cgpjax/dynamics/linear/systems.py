"""Linear systems in discrete time: joining them, and their responses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int
from scipy.linalg import block_diag

_ROWS_PER_STRIDE = 48  # after which a step response is sampled half as often


class Linear(NamedTuple):
    """x(t + 1) = A x(t) + B u(t) and y(t) = C x(t) + D u(t), about an operating point."""

    A: Float[np.ndarray, "n n"]
    B: Float[np.ndarray, "n p"]
    C: Float[np.ndarray, "m n"]
    D: Float[np.ndarray, "m p"]


def poles(system: Linear) -> Complex[np.ndarray, "n"]:
    return np.linalg.eigvals(system.A)


def spectral_radius(system: Linear) -> float:
    return float(np.abs(poles(system)).max(initial=0))


def in_series(first: Linear, second: Linear) -> Linear:
    """Return the system in which the first one's outputs drive the second, whose states lead."""
    no_feedback = np.zeros((len(first.A), len(second.A)))
    return Linear(
        A=np.vstack([np.hstack([second.A, second.B @ first.C]), np.hstack([no_feedback, first.A])]),
        B=np.vstack([second.B @ first.D, first.B]),
        C=np.hstack([second.C, second.D @ first.C]),
        D=second.D @ first.D,
    )


def side_by_side(systems: Sequence[Linear]) -> Linear:
    """Return the system in which each has inputs and outputs of its own."""
    return Linear(*(block_diag(*matrices) for matrices in zip(*systems, strict=True)))


def in_parallel(systems: Sequence[Linear], weights: Float[np.ndarray, "systems m"]) -> Linear:
    """Return the system whose output is the weighted sum of their outputs."""
    weighted = list(zip(weights[..., None], systems, strict=True))
    return Linear(
        A=block_diag(*(system.A for system in systems)),
        B=np.vstack([system.B for system in systems]),
        C=np.hstack([weight * system.C for weight, system in weighted]),
        D=np.sum([weight * system.D for weight, system in weighted], axis=0),
    )


def delayed(system: Linear, delays: Sequence[int]) -> Linear:
    """Put a shift register before each input, with a state for each row of its dead time."""
    return in_series(side_by_side([_shift_register(rows) for rows in delays]), system)


def frequency_response(
    system: Linear, frequencies: Float[np.ndarray, "F"]
) -> Complex[np.ndarray, "F m p"]:
    """The frequencies are in radians for each row."""
    A, B, C, D = system
    identity = np.eye(len(A))
    return np.array(
        [C @ np.linalg.solve(z * identity - A, B) + D for z in np.exp(1j * frequencies)]
    )


def step_rows(horizon: float) -> Int[np.ndarray, "T"]:
    """Return rows from 0 to the horizon or a little beyond, which lie ever further apart."""
    rows, stride = list(range(_ROWS_PER_STRIDE)), 1
    while rows[-1] < horizon:
        rows.extend(rows[-1] + stride * np.arange(1, _ROWS_PER_STRIDE + 1))
        stride *= 2
    return np.array(rows[: np.searchsorted(rows, horizon) + 1])


def step_response(system: Linear, rows: Int[np.ndarray, "T"]) -> Float[np.ndarray, "T m p"]:
    """Return the response to unit steps at row 0, at the `step_rows`."""
    A, B, C, D = system
    states, stride = [np.zeros(B.shape)], 1
    with np.errstate(all="ignore"):
        for gap in np.diff(rows):
            if gap > stride:
                A, B, stride = A @ A, B + A @ B, 2 * stride
            states.append(A @ states[-1] + B)
        return C @ np.array(states) + D


def _shift_register(rows: int) -> Linear:
    """Return the system y(t) = u(t - rows), for which [x(t + 1); y(t)] = [u(t); x(t)]."""
    identity = np.eye(rows + 1)
    return Linear(
        A=identity[:-1, 1:], B=identity[:-1, :1], C=identity[-1:, 1:], D=identity[-1:, :1]
    )
