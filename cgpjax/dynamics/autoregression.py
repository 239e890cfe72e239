"""Autoregressive models of what a simulation leaves unexplained, one for each output."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.fft import irfft, next_fast_len, rfft
from scipy.signal import lfilter

from cgpjax.scoring.scores import mean_square
from cgpjax.times.gaps import interpolate

_FAR = 1e30
Errors = Float[np.ndarray, "T m"]  # NaN is a gap


class Autoregression(NamedTuple):
    """e(t) = sum_k coefficients[k] e(t - 1 - k) + white noise of variance `innovation`."""

    coefficients: Float[np.ndarray, "order m"]
    innovation: Float[np.ndarray, "m"]

    @classmethod
    def of(cls, errors: Errors, order: int) -> "Autoregression":
        """Fit it by Burg's method, which gives a stable model with the errors' mean square."""
        forward = backward = errors
        coefficients = np.zeros((0, errors.shape[1]))
        innovation = error_variance(errors)
        for _ in range(order):
            forward, backward = forward[1:], backward[:-1]
            power = np.nansum(forward**2 + backward**2, axis=0)
            # The margin keeps a pure drift or a sine from being taken as noiseless.
            reflection = 2 * np.nansum(forward * backward, axis=0) / (power * (1 + 1e-8) + 1e-300)
            forward, backward = forward - reflection * backward, backward - reflection * forward
            coefficients = np.vstack([coefficients - reflection * coefficients[::-1], reflection])
            innovation = innovation * (1 - reflection**2)
        return cls(coefficients, innovation)

    def colour(self, white: Float[np.ndarray, "*runs T m"]) -> Float[np.ndarray, "*runs T m"]:
        """Return the errors that innovations of unit variance cause, from rest."""
        columns = [
            lfilter([std], [1, *-self.coefficients[:, d]], white[..., d])
            for d, std in enumerate(np.sqrt(self.innovation))
        ]
        return np.stack(columns, axis=-1)

    def whiten(self, errors: Errors) -> Errors:
        """Return the innovations behind the errors. As regressors, gaps are joined up by lines."""
        filled = interpolate(errors)
        columns = [
            lfilter([1, *-self.coefficients[:, d]], [1], column)
            for d, column in enumerate(filled.T)
        ]
        return np.where(np.isnan(errors), np.nan, np.transpose(columns))

    def variances(self, steps: int) -> Float[np.ndarray, "steps m"]:
        """Return the variance of the error of a forecast 1, 2 and up to `steps` rows ahead."""
        impulse = np.zeros((steps, len(self.innovation)))
        impulse[0] = 1
        # The errors of an unstable plant grow until they overflow.
        response = np.nan_to_num(self.colour(impulse), nan=_FAR).clip(-_FAR, _FAR)
        return np.cumsum(response**2, axis=0)


def error_variance(errors: Errors) -> Float[np.ndarray, "m"]:
    """Return the mean square without the gaps. It is never zero, so that it has a logarithm."""
    return mean_square(errors, ~np.isnan(errors)) + 1e-16


def independent_values(errors: Errors) -> Float[np.ndarray, "m"]:
    """Return the effective sample size of each output's errors, which is at least one."""
    return np.maximum(np.sum(~np.isnan(errors), axis=0) / correlation_time(errors), 1)


def correlation_time(errors: Errors) -> Float[np.ndarray, "m"]:
    """Return the integrated autocorrelation time, which is the rows for each independent value.

    It is 1 + 2 sum_k rho(k), over the lags before the first at which rho is not positive.
    """
    errors = np.nan_to_num(errors)
    size = next_fast_len(2 * len(errors), real=True)
    spectrum = np.abs(rfft(errors, size, axis=0)) ** 2
    covariances = irfft(spectrum, size, axis=0)[: len(errors)]
    correlations = covariances / (covariances[:1] + 1e-300)
    still_positive = np.cumprod(correlations > 0, axis=0)
    return np.maximum(2 * np.sum(correlations * still_positive, axis=0) - 1, 1)
