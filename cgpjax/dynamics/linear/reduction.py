"""Linear systems with fewer states, by balanced truncation (Moore, 1981).

The balancing is over a finite horizon, which also suits integrators and unstable systems.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import eig

from cgpjax.dynamics.linear.systems import Linear, poles, spectral_radius, step_response, step_rows

TOLERANCE = 1e-3  # of a step response, within which two systems count as the same
AT_ONE = 1e-7  # the distance from one of an integrator's pole
_MOST_DOUBLINGS = 12  # responses are matched for 2^12 rows
_LEAST_DOUBLINGS = 3
_EARLY_ROWS = 32  # an early error is measured against the response up to this row
_MOST_LOG_GROWTH = 5  # of an unstable response over the rows that are matched
_LARGEST_STABLE = 1 - 2.0**-_MOST_DOUBLINGS / 100


def matched_rows(system: Linear) -> Int[np.ndarray, "T"]:
    """Return the rows at which a reduced system's step response is compared with this one's."""
    return step_rows(2 ** _doublings(system))


def response_size(steps: Float[np.ndarray, "T m p"]) -> Float[np.ndarray, "T m 1"]:
    """Return the largest response of each output up to each row, and at least the early one."""
    size = np.abs(steps).max(axis=2, keepdims=True)
    return np.maximum(np.maximum.accumulate(size), size[: _EARLY_ROWS + 1].max(axis=0)) + 1e-9


def minimal(system: Linear, tolerance: float = TOLERANCE) -> Linear:
    """Return the fewest states that match the step response, as a share of its size."""
    rows = matched_rows(system)
    wanted = step_response(system, rows)
    allowed = tolerance * response_size(wanted)
    for reduced in reductions(system):
        if np.all(np.abs(step_response(reduced, rows) - wanted) <= allowed):
            break
    return reduced


def reductions(system: Linear) -> Iterator[Linear]:
    """Yield approximations with 0, 1, 2 and more states. The last one is exact.

    A stable system has only stable ones, and an integrator keeps its pole at one.
    """
    A, B, C, D = _balanced(system, _doublings(system))
    integrators = np.sum(np.abs(poles(Linear(A, B, C, D)) - 1) < AT_ONE)
    is_bounded = spectral_radius(system) < 1 + AT_ONE
    for n in range(len(A) + 1):
        truncated = with_integrators(Linear(A[:n, :n], B[:n], C[:, :n], D), integrators)
        if not is_bounded or spectral_radius(truncated) < 1 + AT_ONE or n == len(A):
            yield truncated


def with_integrators(system: Linear, count: int) -> Linear:
    """Move so many of the real poles to one, the nearest first."""
    if not count or not len(system.A):
        return system
    old, left, right = eig(system.A, left=True)
    nearest = [place for place in np.argsort(np.abs(old - 1))[:count] if old[place].imag == 0]
    return _with_poles(system, left[:, nearest], right[:, nearest], 1 - old[nearest])


def stabilised(system: Linear) -> Linear:
    """Reflect any unstable poles into the unit circle."""
    if spectral_radius(system) < 1:
        return system
    old, left, right = eig(system.A, left=True)
    outside = np.abs(old) >= 1
    sizes = np.abs(old[outside])
    new = old[outside] / sizes * np.minimum(1 / sizes, _LARGEST_STABLE)
    return _with_poles(system, left[:, outside], right[:, outside], new - old[outside])


def _with_poles(system: Linear, left: np.ndarray, right: np.ndarray, moves: np.ndarray) -> Linear:
    """Move the poles that have these eigenvectors, and leave all the modes' shapes as they are."""
    change = (right * moves) @ np.linalg.pinv(left.conj().T @ right) @ left.conj().T
    return system._replace(A=system.A + change.real)


def _doublings(system: Linear) -> int:
    """Around an unstable point, the horizon ends before the growth drowns all else."""
    horizon = _MOST_LOG_GROWTH / np.log(max(spectral_radius(system), 1 + 1e-9))
    return int(np.clip(np.log2(horizon), _LEAST_DOUBLINGS, _MOST_DOUBLINGS))


def _balanced(system: Linear, doublings: int) -> Linear:
    """Return the system with its states in the order of their Hankel singular values."""
    A, B, C, D = system
    if not len(A):
        return system
    controllable = _gramian_root(A, B, doublings)
    observable = _gramian_root(A.T, C.T, doublings)
    left, hankel_values, right = np.linalg.svd(observable.T @ controllable, full_matrices=False)
    kept = hankel_values > 1e-12 * hankel_values[0]
    roots = np.sqrt(hankel_values[kept])
    to_balanced = (observable @ left[:, kept] / roots).T
    from_balanced = controllable @ right[kept].T / roots
    return Linear(to_balanced @ A @ from_balanced, to_balanced @ B, C @ from_balanced, D)


def _gramian_root(A: np.ndarray, B: np.ndarray, doublings: int) -> np.ndarray:
    """Return L such that L L^T is the sum of A^t B B^T (A^t)^T over t < 2^doublings."""
    for _ in range(doublings):
        B = np.linalg.qr(np.hstack([B, A @ B]).T).R.T
        A = A @ A
    return B
