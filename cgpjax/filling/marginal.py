"""The distribution of a filled value: a Gaussian, through a power transform, cut at the limits.

What would lie beyond a limit rests on it. The Gaussian is placed so that the mean is the fill
itself, and so limits add no bias to totals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from cgpjax.filling.kinds.limits import Limits
from cgpjax.prepare import transform

Cells = Float[np.ndarray, "n"]
_FARTHEST = 2.5  # standard deviations beyond a limit, so that leaving it is never ruled out
_BISECTIONS = 24
_FAR = 30.0  # standard deviations; it stands in for no limit
_TINY = 1e-150


class Marginal(NamedTuple):
    """The values are clip(backward(location + scale z), *limits), for a standard normal z."""

    location: Cells
    scale: Cells
    power: float
    limits: Limits

    @classmethod
    def of(cls, mean: Cells, std: Cells, power: float, limits: Limits) -> "Marginal":
        """Match the mean, with about that standard deviation before the limits cut it."""
        if power == 0:
            scale = np.sqrt(np.log1p((std / np.maximum(mean, _TINY)) ** 2))
            return cls(np.log(np.maximum(mean, _TINY)) - scale**2 / 2, scale, power, limits)
        if power == 1 and np.isinf(limits).all():
            return cls(mean, std, power, limits)
        centre, scale = mean, std
        if power != 1:  # the first-order rule, kept finite at zero
            centre = np.maximum(mean, 0) ** power
            scale = power * std * np.hypot(mean, std / 2 + _TINY) ** (power - 1)

        def mean_at(location: Cells) -> Cells:
            return cls(location, scale, power, limits).moments()[0]

        reach = _FARTHEST * scale
        return cls(_bisect(mean_at, mean, centre - reach, centre + reach), scale, power, limits)

    def at(self, z: Float[np.ndarray, "... n"] | float) -> Float[np.ndarray, "... n"]:
        transformed = self.location + self.scale * z
        values = transform.backward(transformed[..., None], np.array([self.power]))[..., 0]
        return values.clip(*self.limits)

    def moments(self) -> tuple[Cells, Cells]:
        """Return the mean and the variance. A transformed sensor seldom meets its limits."""
        if self.power != 1:
            powers = np.array([self.power])
            mean, variance = transform.moments(
                self.location[:, None], self.scale[:, None] ** 2, powers
            )
            return mean[:, 0], variance[:, 0]
        low, high = (self._z(np.array([limit])).clip(-_FAR, _FAR) for limit in self.limits)
        below, above = ndtr(low), ndtr(-high)
        at_low, at_high = _density(low), _density(high)
        first = low * below + high * above + at_low - at_high
        inside = 1 - below - above + low * at_low - high * at_high
        second = low**2 * below + high**2 * above + inside
        return self.location + self.scale * first, self.scale**2 * np.maximum(second - first**2, 0)

    def scores(self, readings: Cells, random: Generator | None = None) -> Cells:
        """Return the z of each reading.

        A reading on a limit stands for every z beyond it. It gets the one nearest to zero, or with
        `random` a drawn one (the randomised quantile residual of Dunn and Smyth, 1996).
        """
        z = self._z(readings)
        low, high = self.limits
        side = np.select([readings == low, readings == high], [1, -1], 0)
        inwards = side * z
        if random is None:
            beyond = np.minimum(inwards, 0)
        else:
            beyond = ndtri(random.uniform(1e-9, 1, len(z)) * ndtr(inwards.clip(-_FAR)))
        return np.where(side == 0, z, side * beyond)

    def _z(self, values: Cells) -> Cells:
        if self.power != 1:
            values = transform.forward(values.clip(_TINY)[:, None], np.array([self.power]))[:, 0]
        return (values - self.location) / np.maximum(self.scale, _TINY)


def _density(z: Cells) -> Cells:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def _bisect(rising: Callable[[Cells], Cells], wanted: Cells, low: Cells, high: Cells) -> Cells:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_short = rising(middle) < wanted
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return (low + high) / 2
