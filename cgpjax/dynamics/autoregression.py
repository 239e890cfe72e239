"""Autoregressive models of what a simulation leaves unexplained, one for each output."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import lfilter


class Autoregression(NamedTuple):
    """e(t) = sum_k coefficients[k] e(t - 1 - k) + white noise of variance `innovation`."""

    coefficients: np.ndarray  # (order, m)
    innovation: np.ndarray  # (m,)

    @classmethod
    def of(cls, errors: np.ndarray, order: int) -> "Autoregression":
        """Burg's method, which is stable and keeps the mean square. NaN is a gap in (T, m)."""
        forward, backward = errors, errors
        coefficients, innovation = np.zeros((0, errors.shape[1])), mean_square(errors)
        for _ in range(order):
            forward, backward = forward[1:], backward[:-1]
            products = forward * backward
            power = np.nansum(forward**2 + backward**2 + 0 * products, axis=0)
            # The margin keeps a pure drift or a sine from being taken as noiseless.
            reflection = 2 * np.nansum(products, axis=0) / (power * (1 + 1e-8) + 1e-300)
            forward, backward = forward - reflection * backward, backward - reflection * forward
            coefficients = np.vstack([coefficients - reflection * coefficients[::-1], reflection])
            innovation = innovation * (1 - reflection**2)
        return cls(coefficients, innovation)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """The errors (..., T, m) that innovations of unit variance cause, from rest."""
        columns = zip(self.coefficients.T, self.innovation, np.moveaxis(white, -1, 0), strict=True)
        return np.stack([lfilter([np.sqrt(s)], [1, *-a], w) for a, s, w in columns], axis=-1)

    def variances(self, steps: int) -> np.ndarray:
        """(steps, m) of forecasts from one step ahead."""
        return np.cumsum(self.colour(np.eye(steps, 1) * np.ones(len(self.innovation))) ** 2, axis=0)


def mean_square(errors: np.ndarray) -> np.ndarray:
    """(m,) without the gaps. It is never zero, so that it has a logarithm."""
    return np.nansum(errors**2, axis=0) / np.sum(~np.isnan(errors), axis=0).clip(1) + 1e-16


def correlation_time(errors: np.ndarray) -> np.ndarray:
    """(m,) rows that are worth one independent value: the sum of the autocorrelations."""
    errors = np.nan_to_num(errors)
    size = next_fast_len(2 * len(errors), real=True)
    products = irfft(np.abs(rfft(errors, size, axis=0)) ** 2, size, axis=0)[: len(errors)]
    correlations = products / (products[:1] + 1e-300)
    return np.maximum(2 * np.sum(correlations * np.cumprod(correlations > 0, 0), axis=0) - 1, 1)
