"""Power transforms of skewed readings: choosing one, and taking a Gaussian back through it."""

from typing import Any

import numpy as np

POWERS = np.array([1, 0.5, 0.25, 0])  # zero stands for the logarithm
NAMES = {0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}
_LEAST_SKEW = 0.5
_LEAST_RANGE = 2.0  # of high readings over low ones; within this every power is nearly a line
_LEAST_GAIN = 10.0  # nats over no transform
_NEARLY = 0.92  # of the best root's gain, for a milder one: errors count in the data's own units
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)  # exact for a fourth power's variance


def choose(Y: np.ndarray) -> np.ndarray:
    """(m,) Box and Cox's power for the changes between readings, which are in time order.

    Skewed outputs share one unless it suits an output badly, so that their relations stay linear.
    """
    gains = np.array([_gains(y[~np.isnan(y)]) for y in Y.T])
    skewed, own = gains.max(axis=1) > _LEAST_GAIN, POWERS[gains.argmax(axis=1)]
    total = np.sum(gains[skewed], axis=0, where=np.isfinite(gains[skewed]))
    common = np.argmax(total >= total.max() * (_NEARLY if POWERS[total.argmax()] else 1))
    shares = (np.abs(own - POWERS[common]) < 0.5) & (gains[:, common] > 0)
    return np.where(skewed, np.where(shares, POWERS[common], own), 1)


def forward(Y: np.ndarray, powers: np.ndarray) -> np.ndarray:
    Z = Y.copy()
    for d in np.flatnonzero(powers != 1):
        Z[..., d] = Y[..., d] ** powers[d] if powers[d] else np.log(Y[..., d])
    return Z


def backward(Z: np.ndarray, powers: np.ndarray) -> np.ndarray:
    Y = Z.copy()
    for d in np.flatnonzero(powers != 1):
        Y[..., d] = np.maximum(Z[..., d], 0) ** (1 / powers[d]) if powers[d] else np.exp(Z[..., d])
    return Y


def moments(mean: Any, variance: Any, powers: np.ndarray) -> tuple[Any, Any]:
    """(T, m) mean and variance in the data's units, from those of the transformed readings.

    In JAX or NumPy, as they are.
    """
    xp = mean.__array_namespace__()
    means, variances = zip(*map(_moments, mean.T, variance.T, powers), strict=True)
    return xp.stack(means, axis=1), xp.stack(variances, axis=1)


def _moments(mean: Any, variance: Any, power: float) -> tuple[Any, Any]:
    """(T,) of one output: a logarithm's in closed form, and a root's by quadrature."""
    xp = mean.__array_namespace__()
    if power == 1:
        return mean, variance
    if power == 0:
        level = xp.exp(mean + variance / 2)
        return level, xp.expm1(variance) * level**2
    spread = xp.sqrt(variance + 1e-300)  # the root has no slope at zero
    nodes = mean[:, None] + spread[:, None] * _NODES[None]
    values, weights = xp.maximum(nodes, 0) ** (1 / power), _WEIGHTS / _WEIGHTS.sum()
    level = values @ weights
    return level, (values - level[:, None]) ** 2 @ weights


def _gains(y: np.ndarray) -> np.ndarray:
    """The log likelihood of each power over that of the first; -inf where it does not apply."""
    gains, (low, high) = np.where(POWERS == 1, 0, -np.inf), np.quantile(y, [0.02, 0.98])
    if y.min() < 0 or high <= _LEAST_RANGE * low:
        return gains
    y = y / y.max()
    if np.mean((y - y.mean()) ** 3) < _LEAST_SKEW * y.std() ** 3:
        return gains
    zeros = np.mean(y == 0)
    level = np.log(np.maximum(y, y[y > 0].min())).mean()
    # A pile of zeros would reward ever lower powers without bound.
    for i, power in enumerate(POWERS[: 2 if zeros > 0.02 else 3 if zeros else 4]):
        z = y**power / power if power else np.log(y)
        gains[i] = len(y) * ((power - 1) * level - np.log(np.mean(np.diff(z) ** 2)) / 2)
    return gains - gains[0]
