"""Length scales for each output's residuals, from a small GP of its own.

It is plain NumPy, since it takes far less time than compiling `fit`'s search would.
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import cho_factor, cho_solve

from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.optim import lbfgs
from cgpjax.optim.box import Box

_MOST_ROWS = 300
_GRADIENTS = 50
_PRIOR_STD = 3.0  # of each log parameter about its start
_LEAST_LOG, _GREATEST_LOG = -12.0, 4.0
LogParameters = Float[np.ndarray, "2+k"]  # of the amplitude, the noise variance and each rate


def independent_gaussians(
    x: list[Float[np.ndarray, "_ k"]], errors: list[Float[np.ndarray, "_"]]
) -> Gaussians:
    """Fit a squared exponential covariance to each output's errors, with none between outputs."""
    amplitudes, rates = zip(*map(_most_probable, x, errors), strict=True)
    amplitude = np.diag(amplitudes)[..., None]
    rate = np.repeat(np.array(rates)[:, None, None], len(amplitudes), axis=1)
    return Gaussians(amplitude, rate)


def _most_probable(
    x: Float[np.ndarray, "N k"], errors: Float[np.ndarray, "N"]
) -> tuple[float, Float[np.ndarray, "k"]]:
    """Return the amplitude and the rates with the highest posterior density."""
    x, errors = x[:_MOST_ROWS], errors[:_MOST_ROWS]
    variance = np.mean(errors**2) + 1e-14
    standardised = errors / np.sqrt(variance)
    k = x.shape[1]
    start = np.log([0.5, 0.5, *np.full(k, 0.2 / k)])

    def loss(logs: LogParameters) -> tuple[float, LogParameters]:
        value, gradient = nll(logs, x, standardised)
        penalty = np.sum((logs - start) ** 2) / (2 * _PRIOR_STD**2)
        return value + penalty, gradient + (logs - start) / _PRIOR_STD**2

    bounds = Box(np.full(len(start), _LEAST_LOG), np.full(len(start), _GREATEST_LOG))
    found = lbfgs.descend(
        loss,
        start,
        _GRADIENTS,
        value_tolerance=2.2e-9,
        gradient_tolerance=1e-5,
        memory=10,
        bounds=bounds,
    )
    amplitude, _, *rates = np.exp(found.x)
    return variance * amplitude, np.array(rates)


def nll(
    logs: LogParameters, x: Float[np.ndarray, "N k"], y: Float[np.ndarray, "N"]
) -> tuple[float, LogParameters]:
    """Return the negative log marginal likelihood, less a constant, and its gradient.

    These are equations 5.8 and 5.9 of Rasmussen and Williams (2006). The distances come from one
    matrix product, since with `Gaussians.at` a call takes a third longer at 24 regressors.
    """
    log_amplitude, log_noise, *log_rates = logs
    amplitude, noise = np.exp(log_amplitude), np.exp(log_noise)
    scaled = x * np.exp(np.array(log_rates) / 2)
    norms = np.sum(scaled**2, axis=1)
    signal = amplitude * np.exp(2 * scaled @ scaled.T - norms - norms[:, None])

    factor, is_lower = cho_factor(signal + noise * np.eye(len(y)))
    inverse = cho_solve((factor, is_lower), np.eye(len(y)))
    alpha = inverse @ y
    value = y @ alpha / 2 + np.log(np.diag(factor)).sum()

    by_covariance = (inverse - np.outer(alpha, alpha)) / 2
    weighted = by_covariance * signal
    weighted_differences = weighted @ scaled - weighted.sum(axis=1)[:, None] * scaled
    by_rates = 2 * np.sum(scaled * weighted_differences, axis=0)
    return value, np.array([weighted.sum(), noise * np.trace(by_covariance), *by_rates])
