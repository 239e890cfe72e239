"""Linear plants of any order, from a subspace estimate refined on the simulation error."""

import numpy as np
from scipy.linalg import block_diag

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.system import System
from cgpjax.dynamics.statespace.train import (
    MOST_DENSE,
    Fit,
    Problem,
    free_entries,
    standardise,
    train,
)

_LONGEST_HORIZON = 40
_STEPS = 8


def observability(record: Record) -> np.ndarray:
    """(horizon m, .) the extended observability matrix of PO-MOESP, strongest state first."""
    (rows, m), p = record.y.shape, record.u.shape[1]
    length = np.median(record.lengths)
    horizon = int(np.clip(min(rows / (10 * (m + p)), length / 3), 2, _LONGEST_HORIZON))
    windows = np.flatnonzero(record.age >= 2 * horizon - 1)[:, None] - np.arange(2 * horizon)[::-1]
    gaps = np.mean(~record.seen[windows], axis=(1, 2))
    past, future = np.hsplit(windows[gaps <= np.median(gaps)], 2)
    blocks = record.u[future], record.u[past], record.y[past], record.y[future]
    hankel = np.column_stack([np.ones(len(past)), *(b.reshape(len(b), -1) for b in blocks)])
    gram = hankel.T @ hankel / len(hankel)
    lower = np.linalg.cholesky(gram + 1e-12 * np.diag(1 + np.diag(gram)))
    axes, sizes, _ = np.linalg.svd(lower[-horizon * m :, 1 + horizon * p : -horizon * m], False)
    return (axes * sizes)[:, : (horizon - 1) * m]


def linear_fit(observability: np.ndarray, problem: Problem, limits: np.ndarray, size: int) -> Fit:
    """A state for each column. `size` is the number of basis functions of any later GP."""
    record, n = problem.record, observability.shape[1]
    m, p = record.y.shape[1], record.u.shape[1]
    A, C = _stable(np.linalg.lstsq(observability[:-m], observability[m:])[0], observability[:m])
    linear = np.hstack([np.vstack([A, C]), np.zeros((n + m, p + 1))])
    nothing = np.zeros((n + m, 0)), np.zeros((0, n + p + 1)), np.zeros((0, size))
    fit = Fit(System(linear, *nothing, limits), np.zeros((record.first.sum(), n)), np.zeros((0, 2)))
    fit = train(fit, problem._replace(standard=False), 3, free_entries(fit.system, gains_only=True))
    return standardise(train(standardise(fit, record), problem, _STEPS), record)


def _stable(A: np.ndarray, C: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With unstable poles reflected into the unit circle; in real modal form if it is large."""
    poles, modes = np.linalg.eig(A)
    poles = poles / np.maximum(np.abs(poles), 1) ** 2
    blocks, columns = [], []
    for place in np.argsort(poles.real):
        pole, mode = poles[place], modes[:, place]
        if pole.imag > 0:
            blocks.append([[pole.real, pole.imag], [-pole.imag, pole.real]])
            columns += [mode.real, mode.imag]
        elif pole.imag == 0:
            blocks.append([[pole.real]])
            columns.append(mode.real)
    modal, change = block_diag(*blocks), np.column_stack(columns)
    if len(A) > MOST_DENSE:
        return modal, C @ change
    return change @ modal @ np.linalg.pinv(change), C
