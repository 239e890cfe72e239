"""Error bars that match the errors on held-back rows, at every horizon."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.signal import fftconvolve

from cgpjax.arrays import AnyArray, namespace
from cgpjax.dynamics.autoregression import Autoregression, Errors, error_variance
from cgpjax.dynamics.records import Record
from cgpjax.prepare.scaling import correlation

_ORDER = 4
_MOST_WHITE = 0.9  # of the free-run variance
Horizons = Int[np.ndarray, "T m"]  # the rows since the last measurement that may be used


class Bands(NamedTuple):
    """An autoregressive error, which builds up along a free run, and a white one."""

    coefficients: Float[np.ndarray, "order m"]
    innovation: Float[np.ndarray, "m"]
    white: Float[np.ndarray, "m"]
    correlation: Float[np.ndarray, "m m"]  # of the outputs' innovations
    span: Float[np.ndarray, "2 p+m"]  # the least and the greatest of each channel in training

    @classmethod
    def of(
        cls, errors: Errors, horizon: Horizons, one_step: Float[np.ndarray, "m"], record: Record
    ) -> "Bands":
        """Fit them to free-run errors at the given horizons, and to the one-step MSE."""
        free_run = error_variance(errors)
        fitted = Autoregression.of(errors, _ORDER)

        # An integrator's errors are still growing where the held-back runs end. So the
        # autoregression is scaled to give the MSE that was found, at the horizons where it was.
        expected_std = np.sqrt(_variance_at(fitted, horizon))
        expected = error_variance(np.where(np.isnan(errors), np.nan, expected_std))
        innovation = fitted.innovation * free_run / expected

        # A model may predict one step less well than the autoregression of its errors could.
        # A share of the variance is then white.
        one_step_excess = np.clip(one_step - innovation, 0, None)
        free_run_excess = np.maximum(free_run - innovation, 1e-300)
        white_share = np.minimum(one_step_excess / free_run_excess, _MOST_WHITE)

        channels = np.hstack([record.u, record.y])
        return cls(
            coefficients=fitted.coefficients,
            innovation=(1 - white_share) * innovation,
            white=white_share * free_run,
            correlation=_innovation_correlation(errors, fitted._replace(innovation=innovation)),
            span=np.array([channels.min(axis=0), channels.max(axis=0)]),
        )

    @property
    def error(self) -> Autoregression:
        return Autoregression(self.coefficients, self.innovation)

    def with_error(self, error: Autoregression) -> "Bands":
        return self._replace(**error._asdict(), white=0 * self.white)

    def check_shapes(self, p: int, m: int) -> None:
        """Raise unless bands from a file suit a plant with p inputs and m outputs."""
        expected = [(len(self.coefficients), m), (m,), (m,), (m, m), (2, p + m)]
        if [array.shape for array in self] != expected:
            raise ValueError("it is damaged: its bands do not fit its columns")

    def variance(
        self, horizon: Horizons, u: Float[AnyArray, "T p"], mean: Float[AnyArray, "T m"]
    ) -> Float[AnyArray, "T m"]:
        """Return the variance of each measurement about a predicted mean, in JAX or NumPy.

        It is raised where a channel leaves its span, and for as long as an error is remembered.
        """
        growth = self.error.variances(len(mean))
        memory = np.diff(growth, axis=0, prepend=0) / growth[-1]
        rise = self._extrapolation_factor(u, mean) ** 2 - 1
        convolve = fftconvolve if namespace(rise) is np else jax.scipy.signal.fftconvolve
        remembered_rise = abs(convolve(rise, memory, axes=[0])[: len(mean)])
        return (_variance_at(self.error, horizon) + self.white) * (1 + remembered_rise)

    def draw(
        self,
        normal: Float[np.ndarray, "2 samples T m"],
        horizon: Horizons,
        variance: Float[np.ndarray, "T m"],
    ) -> Float[np.ndarray, "samples T m"]:
        """Turn standard normal draws into errors of the given variance.

        In the free run after an output's last measurement they follow the autoregression. In any
        earlier gap they are white.
        """
        innovations, white = normal @ np.linalg.cholesky(self.correlation).T
        running = _in_last_free_run(horizon)
        errors = self.error.colour(innovations * running) + np.sqrt(self.white) * white
        std = np.sqrt(_variance_at(self.error, horizon) + self.white + 1e-300)
        return np.sqrt(variance) * np.where(running, errors / std, white)

    def _extrapolation_factor(
        self, u: Float[AnyArray, "T p"], mean: Float[AnyArray, "T m"]
    ) -> Float[AnyArray, "T 1"]:
        """Return a factor on the error, which is one while every channel is within its span.

        Beyond that it is the square of the farthest one's distance from its middle, in half spans.
        """
        low, high = self.span
        half_span = np.where(high > low, (high - low) / 2, 1)  # a constant input has no scale
        xp = namespace(u, mean)
        distance = xp.abs(xp.hstack([u, mean]) - (low + high)[None] / 2) / half_span[None]
        farthest = distance.max(axis=1, keepdims=True)
        return xp.where(farthest > 1, farthest, 1) ** 2


def _variance_at(error: Autoregression, horizon: Horizons) -> Float[np.ndarray, "T m"]:
    return np.take_along_axis(error.variances(len(horizon)), horizon - 1, axis=0)


def _innovation_correlation(errors: Errors, model: Autoregression) -> Float[np.ndarray, "m m"]:
    predicted = sum(
        coefficient * np.roll(errors, lag, axis=0)
        for lag, coefficient in enumerate(model.coefficients, start=1)
    )
    innovations = np.nan_to_num(errors - predicted) / np.sqrt(model.innovation)
    return correlation(innovations.T @ innovations + np.eye(errors.shape[1]))


def _in_last_free_run(horizon: Horizons) -> Bool[np.ndarray, "T m"]:
    """Mark the rows from which the horizon grows until the end."""
    grows = np.diff(horizon, axis=0, append=np.inf) > 0
    return np.logical_and.accumulate(grows[::-1], axis=0)[::-1]
