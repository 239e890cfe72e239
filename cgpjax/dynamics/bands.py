"""Error bars that match the errors on held-back rows, at every horizon."""

from typing import Any, NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from cgpjax.dynamics.autoregression import Autoregression, mean_square
from cgpjax.dynamics.records import Record
from cgpjax.prepare.scaling import correlation

_ORDER = 4


class Bands(NamedTuple):
    """An autoregressive error, which builds up along a free run, and a white one."""

    coefficients: Any  # (order, m)
    innovation: Any  # (m,)
    white: Any  # (m,)
    correlation: Any  # (m, m) of the outputs' innovations
    span: Any  # (2, p + m) the least and the greatest of each input and output in training

    @classmethod
    def of(
        cls, errors: np.ndarray, horizon: np.ndarray, one_step: np.ndarray, record: Record
    ) -> "Bands":
        """From free-run errors (T, m) with gaps, their `horizons`, and the one-step MSE (m,)."""
        coefficients, innovation = Autoregression.of(errors, _ORDER)
        free = mean_square(errors)
        # An integrator's errors are still growing where the held-back runs end.
        growth = Autoregression(coefficients, innovation).variances(len(errors))
        growth = np.take_along_axis(growth, horizon - 1, axis=0)
        innovation = innovation * free / mean_square(np.sqrt(growth) + 0 * errors)
        # A model may predict one step less well than the autoregression of its errors could.
        excess = np.clip(one_step - innovation, 0, None) / np.maximum(free - innovation, 1e-300)
        share = np.minimum(excess, 0.9)
        shocks = errors - sum(a * np.roll(errors, k + 1, 0) for k, a in enumerate(coefficients))
        shocks = np.nan_to_num(shocks) / np.sqrt(innovation)
        both = np.hstack([record.u, record.y])
        return cls(
            coefficients,
            (1 - share) * innovation,
            share * free,
            correlation(shocks.T @ shocks + np.eye(len(free))),
            np.array([both.min(axis=0), both.max(axis=0)]),
        )

    @property
    def error(self) -> Autoregression:
        return Autoregression(self.coefficients, self.innovation)

    def variance(self, horizon: np.ndarray, u: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """(T, m) of measurements that lie `horizon` (T, m) rows beyond the last known one."""
        growth = self.error.variances(len(mean))
        memory = np.diff(growth, axis=0, prepend=0) / growth[-1]
        extra = fftconvolve(self._novelty(u, mean) ** 2 - 1, memory, axes=0)[: len(mean)].clip(0)
        return (np.take_along_axis(growth, horizon - 1, axis=0) + self.white) * (1 + extra)

    def draw(self, normal: np.ndarray, horizon: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Errors (samples, T, m) of the given variance, from `normal` (2, samples, T, m) draws."""
        shocks, white = normal @ np.linalg.cholesky(self.correlation).T
        running = np.flip(np.cumprod(np.flip(np.diff(horizon, axis=0, append=1e18) > 0, 0), 0), 0)
        errors = self.error.colour(shocks * running) + np.sqrt(self.white) * white
        growth = self.error.variances(len(variance))
        own = running * np.take_along_axis(growth, horizon - 1, axis=0) + self.white
        return np.sqrt(variance) * np.where(running, errors / np.sqrt(own + 1e-300), white)

    def _novelty(self, u: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """(T, 1) a factor on the error: the square of how far any channel is beyond its span."""
        low, high = self.span
        half = np.where(high > low, (high - low) / 2, 1)  # an input that never moved has no scale
        reach = np.abs(np.hstack([u, mean]) - (low + high) / 2) / half
        return np.maximum(reach.max(axis=1, keepdims=True), 1) ** 2
