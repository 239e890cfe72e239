"""Scaling the band so that it covers hidden stretches: for each output, and in restless times."""

from typing import Any

import numpy as np
import scipy

from cgpjax.scoring.scores import Z95
from cgpjax.times.gaps import runs

_PRIOR_STRETCHES = 12  # as many as an output needs for its own widening to count for half
_ROWS = 15  # over which volatility is averaged, and steps in which it fades beyond the rows
_PRIOR_OUTPUTS = 0.3  # of ordinary volatility, which is what remains where all outputs are missing
_EXPONENTS = np.array([0, 0.5, 1])
_LEAST_GAIN = 0.02  # nats for each value and unit of exponent


def calibrate(
    times: np.ndarray, Y: np.ndarray, folds: list[np.ndarray], errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Factors on the standard deviations, from the (folds, T, m) standardised errors.

    Returns:
        Those of the outputs (m,), of the rows (T,), and of the rows in each fold (folds, T).
    """
    levels = np.array([volatility(times, fold) for fold in folds])
    hidden = ~np.isnan(errors)
    z, logs = errors[hidden], np.log(levels)[np.nonzero(hidden)[:2]]
    exponent = 0.0
    if z.any():  # the likelihood is Laplace's, so that a few large errors do not decide
        costs = [
            np.log(np.mean(np.abs(z) / np.exp(k * logs))) + k * logs.mean() for k in _EXPONENTS
        ]
        exponent = _EXPONENTS[np.argmin(costs + _LEAST_GAIN * _EXPONENTS)]
    levels **= exponent
    return widening(errors / levels[..., None]), volatility(times, Y) ** exponent, levels


def volatility(times: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """(T,) how much the outputs change near each row, over how much they usually do."""
    total, count = np.zeros((2, len(Y)))
    for y in Y.T:
        rows = np.flatnonzero(~np.isnan(y))
        changes = np.abs(np.diff(y[rows])) / np.sqrt(np.maximum(np.diff(times[rows]), 1))
        if changes.any():
            total[rows[1:]] += changes / changes.mean()
            count[rows[1:]] += 1
    total, count = (
        scipy.ndimage.gaussian_filter1d(each, _ROWS) + _PRIOR_OUTPUTS for each in (total, count)
    )
    return total / count


def between(new: Any, times: np.ndarray, factors: np.ndarray) -> Any:
    """The rows' factors at new times, in JAX or NumPy as those are. Far from any row they are 1."""
    xp = new.__array_namespace__()
    after = xp.searchsorted(times, new).clip(1, len(times) - 1)
    earlier, later = xp.take(times, after - 1), xp.take(times, after)
    distance = xp.minimum(xp.abs(new - earlier), xp.abs(new - later))
    return xp.interp(new, times, factors) ** xp.exp(-distance / _ROWS)


def widening(errors: np.ndarray) -> np.ndarray:
    """(m,) factors under which the 95% band holds that share of (folds, T, m) standardised errors.

    An output with few stretches takes the factor of all, and few stretches do not narrow a band.
    """
    sizes = np.abs(errors).reshape(-1, errors.shape[-1]).T
    counts = np.array([len(runs(~np.isnan(size))[0]) for size in sizes])
    if not counts.any():
        return np.ones(len(sizes))

    def factor(size: np.ndarray) -> float:
        return np.log(max(np.nanquantile(size, 0.95) / Z95, 0.5))

    pooled = factor(sizes)
    pooled *= 1 if pooled > 0 else counts.sum() / (counts.sum() + 2 * _PRIOR_STRETCHES)
    own = [factor(size) if count else 0 for size, count in zip(sizes, counts, strict=True)]
    weight = counts / (counts + _PRIOR_STRETCHES)
    return np.exp(weight * own + (1 - weight) * pooled)
