"""The parameters of a state-space plant while it is trained, and their prior."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.system import System, run

MOST_DENSE = 8  # states up to which A is full; beyond, it is tridiagonal, which holds any poles
# Prior precisions, for states of unit variance. Without them short records are fitted by huge
# starting states and by modes that cancel.
START_PRECISION = 0.25
_LINEAR_PRECISION = 0.25
_COUPLING_PRECISION = 1.0  # of the ways into and out of a GP
Free = Bool[np.ndarray, "P"]  # marks those of a system's `parameters` that are trained


class Fit(NamedTuple):
    system: System
    starts: Float[np.ndarray, "experiments n"]
    variances: Float[np.ndarray, "K 2"]  # each GP's prior on its smooth weights and on its kinks

    def prior_precision(self) -> Float[np.ndarray, "P"]:
        """Return the prior precision of each of the system's `parameters`."""
        system = self.system
        counts = [basis.SMOOTH, system.basis_size - basis.SMOOTH]
        weight_variances = np.repeat(self.variances, counts, axis=1)
        return np.concatenate(
            [
                np.full(system.linear.size, _LINEAR_PRECISION),
                np.full(system.injection.size + system.projection.size, _COUPLING_PRECISION),
                1 / weight_variances.ravel(),
            ]
        )


def free_entries(system: System, gains_only: bool = False) -> Free:
    """Mark the parameters that are trained: all, or only those of B, D and the offsets."""
    n = system.order
    linear = np.ones(system.linear.shape, bool)
    if gains_only:
        linear[:, :n] = False
    elif n > MOST_DENSE:
        linear[:n, :n] = np.abs(np.subtract.outer(range(n), range(n))) <= 1
    of_latents = system.injection.size + system.projection.size + system.weights.size
    return np.concatenate([linear.ravel(), np.full(of_latents, not gains_only)])


def standardise(fit: Fit, record: Record) -> Fit:
    """Return the same plant in coordinates where its states have zero mean and unit variance."""
    system, n = fit.system, fit.system.order
    states = run(system, fit.starts, record).signals[:, :n]
    mean = states.mean(axis=0)
    covariance = (states - mean).T @ (states - mean) / len(states)
    if n > MOST_DENSE:
        covariance *= np.eye(n)  # scaling alone keeps A tridiagonal
    root = np.linalg.cholesky(covariance * (1 + 1e-10 * np.eye(n)) + 1e-14 * np.eye(n))

    # The old state is root x + mean, for the new state x.
    to_old_signals = np.eye(system.linear.shape[1])
    to_old_signals[:n, :n] = root
    to_old_signals[:n, -1] = mean
    to_new_rows = np.eye(len(system.linear))
    to_new_rows[:n, :n] = np.linalg.inv(root)

    linear = system.linear @ to_old_signals
    linear[:n, -1] -= mean
    standardised = system._replace(
        linear=to_new_rows @ linear,
        injection=to_new_rows @ system.injection,
        projection=system.projection @ to_old_signals,
    )
    return Fit(standardised, (fit.starts - mean) @ to_new_rows[:n, :n].T, fit.variances)
