"""Length scales for each output's residuals, from a small GP of its own.

It is plain NumPy, since it takes far less time than compiling `fit`'s search would.
"""

from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.optim import lbfgs
from cgpjax.optim.box import Box

_MOST_ROWS = 300
_STEPS = 50
_PRIOR = 3.0  # standard deviation of each log parameter about its start


def independent_gaussians(x: list[np.ndarray], errors: list[np.ndarray]) -> Gaussians:
    heights, rates = zip(*map(_most_probable, x, errors), strict=True)
    m = len(heights)
    amplitude: Any = np.diag(heights)[..., None]
    rate: Any = np.repeat(np.array(rates)[:, None, None], m, axis=1)
    return Gaussians(amplitude, rate)


def _most_probable(x: np.ndarray, errors: np.ndarray) -> tuple[float, np.ndarray]:
    x, errors = x[:_MOST_ROWS], errors[:_MOST_ROWS]
    size = np.mean(errors**2) + 1e-14
    start = np.log([0.5, 0.5, *[0.2 / x.shape[1]] * x.shape[1]])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = nll(logs, x, errors / np.sqrt(size))
        return value + np.sum((logs - start) ** 2) / (2 * _PRIOR**2), slope + (
            logs - start
        ) / _PRIOR**2

    bounds = Box(np.full(len(start), -12.0), np.full(len(start), 4.0))
    found = lbfgs.descend(
        loss,
        start,
        _STEPS,
        value_tolerance=2.2e-9,
        gradient_tolerance=1e-5,
        memory=10,
        bounds=bounds,
    )
    return size * np.exp(found.x[0]), np.exp(found.x[2:])


def nll(logs: np.ndarray, x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Less a constant, and its gradient in the logs of the height, the noise and each rate."""
    height, noise, scaled = np.exp(logs[0]), np.exp(logs[1]), x * np.exp(logs[2:] / 2)
    norms = np.sum(scaled**2, axis=1)
    signal = height * np.exp(2 * scaled @ scaled.T - norms - norms[:, None])
    factor = cho_factor(signal + noise * np.eye(len(y)))
    inverse = cho_solve(factor, np.eye(len(y)))
    alpha = inverse @ y
    slope = (inverse - np.outer(alpha, alpha)) / 2
    weighted = slope * signal
    rates = 2 * np.sum(
        scaled * (weighted @ scaled - weighted.sum(axis=1)[:, None] * scaled), axis=0
    )
    value = y @ alpha / 2 + np.log(np.diag(factor[0])).sum()
    return value, np.array([weighted.sum(), noise * np.trace(slope), *rates])
