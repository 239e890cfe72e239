"""A first-order lag along times that need not be even."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_banded


def decays(times: Float[np.ndarray, "T"], time_constant: float) -> Float[np.ndarray, "T"]:
    """Return the share of its state that a lag keeps from the row before. The times are sorted."""
    return np.exp(-np.diff(times, prepend=-np.inf) / time_constant)


def first_order(
    decay: Float[np.ndarray, "T"], forcing: Float[np.ndarray, "T n"]
) -> Float[np.ndarray, "T n"]:
    """Return x, where x[t] = decay[t] x[t - 1] + forcing[t], by solving that bidiagonal system."""
    diagonals = np.stack([np.ones(len(decay)), np.append(-decay[1:], 0)])
    return solve_banded((1, 0), diagonals, forcing, check_finite=False) if forcing.size else forcing
