"""Scaling the band so that it covers hidden stretches: for each output, and in restless times.

A standardised error is an error over its predicted standard deviation. It is NaN for a value that
was not hidden.
"""

from typing import NamedTuple, TypeVar

import numpy as np
import scipy
from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace
from cgpjax.scoring.scores import Z95
from cgpjax.times.gaps import runs

_Values = TypeVar("_Values", bound=AnyArray)
_PRIOR_STRETCHES = 12  # as many as an output needs for its own widening to count for half
_LEAST_WIDENING = 0.5
_ROWS = 15  # over which volatility is averaged, and steps in which it fades beyond the rows
_PRIOR_OUTPUTS = 0.3  # of ordinary volatility, which is what remains where all outputs are missing
_EXPONENTS = np.array([0, 0.5, 1])
_LEAST_GAIN = 0.02  # nats for each value and unit of exponent


class BandFactors(NamedTuple):
    """Factors on the standard deviations."""

    by_output: Float[np.ndarray, "m"]
    by_row: Float[np.ndarray, "T"]
    by_row_in_folds: Float[np.ndarray, "folds T"]  # from only the values that each fold shows


def calibrate(
    times: Float[np.ndarray, "T"],
    Y: Float[np.ndarray, "T m"],
    folds: list[Float[np.ndarray, "T m"]],
    errors: Float[np.ndarray, "folds T m"],
) -> BandFactors:
    """Find the factors from standardised errors. Each fold is Y without its hidden values."""
    volatilities = np.array([volatility(times, fold) for fold in folds])
    exponent = _best_exponent(errors, volatilities)
    in_folds = volatilities**exponent
    return BandFactors(
        by_output=widening(errors / in_folds[..., None]),
        by_row=volatility(times, Y) ** exponent,
        by_row_in_folds=in_folds,
    )


def volatility(
    times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"]
) -> Float[np.ndarray, "T"]:
    """Return how much the outputs change near each row, over how much they usually do."""
    total = np.zeros(len(Y))
    count = np.zeros(len(Y))
    for y in Y.T:
        rows = np.flatnonzero(~np.isnan(y))
        steps = np.maximum(np.diff(times[rows]), 1)
        changes = np.abs(np.diff(y[rows])) / np.sqrt(steps)  # as a random walk's would grow
        if changes.any():
            total[rows[1:]] += changes / changes.mean()
            count[rows[1:]] += 1
    total_nearby = scipy.ndimage.gaussian_filter1d(total, _ROWS)
    count_nearby = scipy.ndimage.gaussian_filter1d(count, _ROWS)
    return (total_nearby + _PRIOR_OUTPUTS) / (count_nearby + _PRIOR_OUTPUTS)


def factors_at(
    new: Float[_Values, "new"], times: Float[np.ndarray, "T"], factors: Float[np.ndarray, "T"]
) -> Float[_Values, "new"]:
    """Interpolate the rows' factors at new times. Far from any row they fade to 1."""
    xp = namespace(new)
    next_row = xp.searchsorted(times, new).clip(1, len(times) - 1)
    earlier, later = xp.take(times, next_row - 1), xp.take(times, next_row)
    distance = xp.minimum(xp.abs(new - earlier), xp.abs(new - later))
    return xp.interp(new, times, factors) ** xp.exp(-distance / _ROWS)


def widening(errors: Float[np.ndarray, "folds T m"]) -> Float[np.ndarray, "m"]:
    """Return the factors under which the 95% band holds that share of the standardised errors.

    An output with few stretches takes the factor of all, and few stretches do not narrow a band.
    """
    sizes = np.abs(errors).reshape(-1, errors.shape[-1]).T
    stretches = np.array([_count_stretches(own) for own in sizes])
    if not stretches.any():
        return np.ones(len(sizes))
    log_pooled = _log_widening(sizes)
    if log_pooled < 0:
        log_pooled *= stretches.sum() / (stretches.sum() + 2 * _PRIOR_STRETCHES)
    log_own = np.zeros(len(sizes))
    for d in np.flatnonzero(stretches):
        log_own[d] = _log_widening(sizes[d])
    weight = stretches / (stretches + _PRIOR_STRETCHES)
    return np.exp(weight * log_own + (1 - weight) * log_pooled)


def _count_stretches(errors: Float[np.ndarray, "rows"]) -> int:
    starts, _ = runs(~np.isnan(errors))
    return len(starts)


def _log_widening(sizes: Float[np.ndarray, "..."]) -> float:
    return np.log(max(np.nanquantile(sizes, 0.95) / Z95, _LEAST_WIDENING))


def _best_exponent(
    errors: Float[np.ndarray, "folds T m"], volatilities: Float[np.ndarray, "folds T"]
) -> float:
    """Choose the power of the volatility that the errors follow.

    The likelihood is Laplace's, so that a few large errors do not decide.
    """
    folds, rows, outputs = np.nonzero(~np.isnan(errors))
    sizes = np.abs(errors[folds, rows, outputs])
    if not sizes.any():
        return 0.0
    log_volatility = np.log(volatilities)[folds, rows]

    def cost(exponent: float) -> float:
        best_scale = np.mean(sizes / np.exp(exponent * log_volatility))
        return np.log(best_scale) + exponent * log_volatility.mean() + _LEAST_GAIN * exponent

    return _EXPONENTS[np.argmin([cost(exponent) for exponent in _EXPONENTS])]
