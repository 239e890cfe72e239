"""Errors that last: white noise plus AR(1) processes with fixed time constants."""

import numpy as np
import scipy
from jaxtyping import Float

from cgpjax.gp.statespace import StateSpace
from cgpjax.scoring.leave_one_out import given_the_others
from cgpjax.series import passes

TIME_CONSTANTS = np.array([1.5, 8, 48, 400])  # steps
Variances = Float[np.ndarray, "5"]  # of the noise, and then of each process
_LAGS = np.unique(np.geomspace(1, 600, 32).astype(int))  # rows
_LEAST_PAIRS = 5
_LEAST_NOISE = 0.002  # of the whole variance
_TINY = 1e-12


def fit_variances(times: Float[np.ndarray, "T"], errors: Float[np.ndarray, "F T"]) -> Variances:
    """Match the errors' variogram, by least squares with no negative variance. NaN is a gap."""
    total = max(np.nanmean(errors**2), _TINY)
    equations, sides = [np.ones(1 + len(TIME_CONSTANTS))], [total]
    for lag in _LAGS[len(times) > _LAGS]:
        halved_squares = (errors[:, lag:] - errors[:, :-lag]) ** 2 / 2
        cases, rows = np.nonzero(~np.isnan(halved_squares))
        if len(rows) < _LEAST_PAIRS:
            continue
        distances = np.quantile(times[rows + lag] - times[rows], np.linspace(0.05, 0.95, 10))
        lost = 1 - np.exp(-distances[:, None] / TIME_CONSTANTS).mean(axis=0)
        semivariance = halved_squares[cases, rows].mean()
        # Cressie's weights: short lags, which decide short gaps, are matched as closely as long.
        weight = np.sqrt(len(rows) / np.sum(~np.isnan(errors))) * total
        weight /= max(semivariance, _LEAST_NOISE * total)
        equations.append(weight * np.append(1, lost))
        sides.append(weight * semivariance)
    variances, _ = scipy.optimize.nnls(np.array(equations), np.array(sides) / total, maxiter=1000)
    variances[0] = max(variances[0], _LEAST_NOISE)
    return total * variances


def smooth(
    variances: Variances, times: Float[np.ndarray, "T"], errors: Float[np.ndarray, "T"]
) -> tuple[Float[np.ndarray, "T"], Float[np.ndarray, "T"]]:
    """Return the mean and the variance of each error, given the others."""
    noise, processes = variances[:1], variances[1:]
    params = StateSpace(
        rate=1 / TIME_CONSTANTS,
        loading=np.sqrt(processes)[:, None, None],
        smoothing=np.ones(1),
        direct=np.ones((len(processes), 1)),
        frequency=np.zeros(0),
        damping=np.zeros(0),
        cycle_loading=np.zeros((0, 2, 1, 1)),
        noise=noise,
    )
    mean, variance = passes.smooth(params, times, errors[:, None])[..., 0]
    return given_the_others(errors, mean, variance, noise)
