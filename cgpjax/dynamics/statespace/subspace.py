"""Linear plants of any order, from a subspace estimate refined on the simulation error."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.fit import MOST_DENSE, Fit, free_entries, standardise
from cgpjax.dynamics.statespace.problem import TrainingProblem
from cgpjax.dynamics.statespace.system import System
from cgpjax.dynamics.statespace.train import train

USUAL_HORIZON = 40  # rows
_GAIN_STEPS = 3  # that train B, D and the offsets alone
_STEPS = 8
_WEAK_PRIOR = 1e-8  # for states whose scale is not yet known


def horizon_of(record: Record, longest: int) -> int:
    """Return the rows of past and of future that a subspace estimate has room for."""
    rows, m = record.y.shape
    channels = m + record.u.shape[1]
    room = min(rows / (10 * channels), np.median(record.lengths) / 3)
    return int(np.clip(room, 2, longest))


def observability(
    record: Record, longest_horizon: int = USUAL_HORIZON
) -> Float[np.ndarray, "horizon*m states"]:
    """Return the extended observability matrix by PO-MOESP (Verhaegen, 1994).

    Its columns are in order, with the strongest state first.
    """
    m, p = record.y.shape[1], record.u.shape[1]
    horizon = horizon_of(record, longest_horizon)

    last_rows = np.flatnonzero(record.age >= 2 * horizon - 1)
    windows = last_rows[:, None] - np.arange(2 * horizon)[::-1]
    gaps = np.mean(~record.seen[windows], axis=(1, 2))
    past, future = np.hsplit(windows[gaps <= np.median(gaps)], 2)
    blocks = record.u[future], record.u[past], record.y[past], record.y[future]
    hankel = np.column_stack([np.ones(len(past)), *(b.reshape(len(b), -1) for b in blocks)])

    # The Cholesky factor of the Gram matrix is the L of the Hankel matrix's LQ factorisation.
    gram = hankel.T @ hankel / len(hankel)
    lower = np.linalg.cholesky(gram + 1e-12 * np.diag(1 + np.diag(gram)))
    future_outputs = slice(-horizon * m, None)
    whole_past = slice(1 + horizon * p, -horizon * m)
    svd = np.linalg.svd(lower[future_outputs, whole_past], full_matrices=False)
    return (svd.U * svd.S)[:, : (horizon - 1) * m]


def linear_fit(
    observability: Float[np.ndarray, "horizon*m n"],
    problem: TrainingProblem,
    limits: Float[np.ndarray, "2 m"],
    basis_size: int,
) -> Fit:
    """Fit a linear plant with a state for each column. `basis_size` is that of any later GP."""
    record = problem.record
    n, m, p = observability.shape[1], record.y.shape[1], record.u.shape[1]
    A, *_ = np.linalg.lstsq(observability[:-m], observability[m:])
    A, C = _stabilised(A, observability[:m])
    system = System(
        linear=np.hstack([np.vstack([A, C]), np.zeros((n + m, p + 1))]),
        injection=np.zeros((n + m, 0)),
        projection=np.zeros((0, n + p + 1)),
        weights=np.zeros((0, basis_size)),
        limits=limits,
    )
    fit = Fit(system, starts=np.zeros((len(record.lengths), n)), variances=np.zeros((0, 2)))
    gains = free_entries(system, gains_only=True)
    # The gains enter linearly, so exact equations find them at once, and thinned ones would not.
    gain_problem = problem._replace(prior_weight=_WEAK_PRIOR, may_thin=False)
    fit = train(fit, gain_problem, _GAIN_STEPS, gains)
    fit = train(standardise(fit, record), problem, _STEPS)
    return standardise(fit, record)


def _stabilised(
    A: Float[np.ndarray, "n n"], C: Float[np.ndarray, "m n"]
) -> tuple[Float[np.ndarray, "n n"], Float[np.ndarray, "m n"]]:
    """Reflect unstable poles into the unit circle. A large system is left in real modal form."""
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
    modal = block_diag(*blocks)
    from_modal = np.column_stack(columns)
    if len(A) > MOST_DENSE:
        return modal, C @ from_modal
    return from_modal @ modal @ np.linalg.pinv(from_modal), C
