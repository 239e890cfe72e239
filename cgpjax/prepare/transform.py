"""Power transforms of skewed readings: choosing one, and taking a Gaussian back through it."""

from typing import TypeVar

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace

_Values = TypeVar("_Values", bound=AnyArray)
Powers = Float[np.ndarray, "m"]  # one for each output; zero stands for the logarithm

POWERS = np.array([1, 0.5, 0.25, 0])
NAMES = {0.5: "square root", 0.25: "fourth root", 0.0: "logarithm"}
_LEAST_SKEW = 0.5
_LEAST_RANGE = 2.0  # of high readings over low ones; within this every power is nearly a line
_LEAST_GAIN = 10.0  # nats over no transform
_NEARLY = 0.92  # of the best root's gain, for a milder one: errors count in the data's own units
_FAR_POWER = 0.5  # an output whose best power is so far from the common one keeps its own
_MANY_ZEROS = 0.02  # of the readings
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)  # exact for a fourth power's variance


def choose(Y: Float[np.ndarray, "T m"]) -> Powers:
    """Choose Box and Cox's power for the changes between readings, which are in time order.

    Skewed outputs share one unless it suits an output badly, so that their relations stay linear.
    """
    gains = np.array([_gains(y[~np.isnan(y)]) for y in Y.T])
    is_skewed = gains.max(axis=1) > _LEAST_GAIN
    own_power = POWERS[gains.argmax(axis=1)]

    total = np.sum(gains[is_skewed], axis=0, where=np.isfinite(gains[is_skewed]))
    logarithm_is_best = POWERS[total.argmax()] == 0
    enough = total.max() if logarithm_is_best else _NEARLY * total.max()
    common = np.argmax(total >= enough)  # the mildest power that gains enough

    takes_common = (np.abs(own_power - POWERS[common]) < _FAR_POWER) & (gains[:, common] > 0)
    power_if_skewed = np.where(takes_common, POWERS[common], own_power)
    return np.where(is_skewed, power_if_skewed, 1)


def fixed(log: bool, outputs: int) -> Powers:
    """Return the powers that take the logarithm of every output, or that change none."""
    return np.full(outputs, 0.0 if log else 1.0)


def forward(Y: Float[np.ndarray, "... m"], powers: Powers) -> Float[np.ndarray, "... m"]:
    Z = Y.copy()
    for d in np.flatnonzero(powers != 1):
        Z[..., d] = Y[..., d] ** powers[d] if powers[d] else np.log(Y[..., d])
    return Z


def into_domain(Y: Float[np.ndarray, "T m"], powers: Powers) -> Float[np.ndarray, "T m"]:
    """Lift a reading that has no root, or no logarithm, to the least value that has one."""
    least_positive = np.min(Y, axis=0, where=Y > 0, initial=np.inf)
    floors = np.select([powers == 1, powers > 0], [-np.inf, 0], least_positive)
    return np.maximum(Y, np.where(floors < np.inf, floors, np.nan))


def backward(Z: Float[np.ndarray, "... m"], powers: Powers) -> Float[np.ndarray, "... m"]:
    """Invert `forward`. A negative root counts as zero."""
    Y = Z.copy()
    for d in np.flatnonzero(powers != 1):
        Y[..., d] = np.maximum(Z[..., d], 0) ** (1 / powers[d]) if powers[d] else np.exp(Z[..., d])
    return Y


def moments(
    mean: Float[_Values, "T m"], variance: Float[_Values, "T m"], powers: Powers
) -> tuple[Float[_Values, "T m"], Float[_Values, "T m"]]:
    """Return the mean and the variance in the data's units, from those of transformed readings."""
    xp = namespace(mean)
    columns = [_output_moments(mean[:, d], variance[:, d], power) for d, power in enumerate(powers)]
    means, variances = zip(*columns, strict=True)
    return xp.stack(means, axis=1), xp.stack(variances, axis=1)


def _output_moments(
    mean: Float[AnyArray, "T"], variance: Float[AnyArray, "T"], power: float
) -> tuple[Float[AnyArray, "T"], Float[AnyArray, "T"]]:
    """A logarithm's moments have a closed form, and a root's take Gauss-Hermite quadrature."""
    xp = namespace(mean)
    if power == 1:
        return mean, variance
    if power == 0:
        expected = xp.exp(mean + variance / 2)
        return expected, xp.expm1(variance) * expected**2
    std = xp.sqrt(variance + 1e-300)  # the root has no derivative at zero
    nodes = mean[:, None] + std[:, None] * _NODES[None]
    values = xp.maximum(nodes, 0) ** (1 / power)
    weights = _WEIGHTS / _WEIGHTS.sum()
    expected = values @ weights
    return expected, (values - expected[:, None]) ** 2 @ weights


def _gains(y: Float[np.ndarray, "T"]) -> Float[np.ndarray, "powers"]:
    """Return each power's log likelihood over that of no transform; -inf where it is no choice."""
    if not _is_skewed(y):
        return np.where(POWERS == 1, 0, -np.inf)
    y = y / y.max()
    mean_log = np.log(np.maximum(y, y[y > 0].min())).mean()
    log_likelihoods = np.full(len(POWERS), -np.inf)
    for i in np.flatnonzero(_lowest_power(y) <= POWERS):
        power = POWERS[i]
        z = y**power / power if power else np.log(y)
        log_jacobian = (power - 1) * mean_log
        log_std_of_changes = np.log(np.mean(np.diff(z) ** 2)) / 2
        log_likelihoods[i] = len(y) * (log_jacobian - log_std_of_changes)
    return log_likelihoods - log_likelihoods[0]


def _is_skewed(y: Float[np.ndarray, "T"]) -> bool:
    """Whether no reading is negative, and the readings range widely with a long upper tail."""
    low, high = np.quantile(y, [0.02, 0.98])
    if y.min() < 0 or high <= _LEAST_RANGE * low:
        return False
    y = y / y.max()
    return bool(np.mean((y - y.mean()) ** 3) >= _LEAST_SKEW * y.std() ** 3)


def _lowest_power(y: Float[np.ndarray, "T"]) -> float:
    """Zero has no logarithm, and a pile of zeros would reward ever lower powers without bound."""
    zeros = np.mean(y == 0)
    if zeros > _MANY_ZEROS:
        return 0.5
    return 0.25 if zeros else 0.0
