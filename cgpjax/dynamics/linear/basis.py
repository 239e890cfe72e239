"""Orthonormal filters with given poles (Takenaka and Malmquist), in which a response is expanded.

Those with a model's own poles, taken twice, span every small change of its parameters (Ninness,
Hjalmarsson and Gustafsson, 1999). Further poles stand for dynamics that it lacks.
"""

from functools import reduce

import numpy as np
from jaxtyping import Complex
from scipy.linalg import block_diag

from cgpjax.dynamics.linear.systems import Linear, in_series

_MOST_POLES = 48  # of the model's own
_MOST_REPEATED = 6  # of those, the slowest first
_LEAST_REPEATED = 0.3  # in size, since the taps stand for faster ones
_TAPS = 2
_FURTHER_POLES = 3
FURTHER = _FURTHER_POLES + _TAPS
_SLOWER = 3  # the slowest further time constant, over the model's own
_LEAST_SLOWEST = 20  # rows of that time constant
_LONGEST = 5  # records, which is the time constant that stands for an integrator


def filters(model_poles: Complex[np.ndarray, "n"], rows: int) -> Linear:
    """Return a system with one input, whose outputs are that input and then each filter's.

    The first states have the model's slowest poles, and depend on no later ones. The last `FURTHER`
    stand for what it lacks.
    """
    poles = inside(model_poles, rows)
    own = sorted(poles[poles.imag >= 0], key=abs, reverse=True)[:_MOST_POLES]
    # An integrator is known to be one, so only the poles that decay within the record can be wrong.
    lags = [pole for pole in own if abs(pole) < 1 - 1 / rows]
    repeated = [pole for pole in lags[:_MOST_REPEATED] if abs(pole) > _LEAST_REPEATED]
    slowest = max(_SLOWER / (1 - np.abs(lags).max(initial=0)), _LEAST_SLOWEST)
    time_constants = np.geomspace(min(slowest, max(rows / 3, 3)), 2, _FURTHER_POLES)
    chosen = [*own, *repeated, *np.exp(-1 / time_constants), *np.zeros(_TAPS)]

    A, B, _, _ = reduce(in_series, map(_all_pass, chosen))
    n = len(A)
    # A series puts its last system's states first, so they are turned round.
    return Linear(A[::-1, ::-1], B[::-1], np.eye(n + 1, n, k=-1), np.eye(n + 1, 1))


def inside(poles: Complex[np.ndarray, "n"], rows: int) -> Complex[np.ndarray, "n"]:
    """Mirror unstable poles, which keeps a response's shape, and give integrators a slow leak."""
    sizes = np.abs(poles) + 1e-300
    return poles / sizes * np.minimum(np.minimum(sizes, 1 / sizes), 1 - 1 / (_LONGEST * rows))


def _all_pass(pole: complex) -> Linear:
    """Return a lattice filter with this pole, or pair of poles. Its matrix is orthogonal."""

    def reflection(coefficient: float) -> np.ndarray:
        sine = np.sqrt(1 - coefficient**2)
        return np.array([[coefficient, sine], [sine, -coefficient]])

    if pole.imag == 0:
        matrix = reflection(pole.real)
    else:
        square = abs(pole) ** 2
        inner, outer = reflection(2 * pole.real / (1 + square)), reflection(-square)
        matrix = block_diag(inner, 1) @ block_diag(1, outer)
    return Linear(matrix[:-1, :-1], matrix[:-1, -1:], matrix[-1:, :-1], matrix[-1:, -1:])
