"""Scores of predictions against measurements, for each column. Gaps are left out."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool

from cgpjax.arrays import AnyArray, namespace

Errors = TypeVar("Errors", bound=AnyArray)
Z95 = 1.959963984540054  # standard deviations on each side of a 95% band


class Scores(NamedTuple):
    """Each field has one value for each output, NaN where there was nothing to compare."""

    rmse: np.ndarray
    mae: np.ndarray
    fit: np.ndarray  # 100 (1 - rmse / standard deviation of the measurements)
    coverage: np.ndarray  # percent of the measurements inside the 95% band
    nlpd: np.ndarray  # mean negative log predictive density


def score(measured: Any, mean: Any, variance: Any) -> Scores:
    seen = ~np.isnan(measured)

    def average(values: np.ndarray) -> np.ndarray:
        return np.sum(values, axis=0, where=seen) / np.sum(seen, axis=0)

    with np.errstate(all="ignore"):
        error = measured - mean
        rmse, spread = np.sqrt(average(error**2)), average((measured - average(measured)) ** 2)
        return Scores(
            rmse=rmse,
            mae=average(np.abs(error)),
            fit=100 * (1 - rmse / np.sqrt(spread)),
            coverage=100 * average(np.abs(error) <= Z95 * np.sqrt(variance)),
            nlpd=average(0.5 * (error**2 / variance + np.log(2 * np.pi * variance))),
        )


def band_95(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and the upper end of a Gaussian's 95% band."""
    half_width = Z95 * np.sqrt(variance)
    return mean - half_width, mean + half_width


def mean_square(errors: Errors, counted: Bool[AnyArray, "T m"]) -> Errors:
    """Average each column's squares where they are `counted`, in JAX or NumPy; zero if nowhere."""
    xp = namespace(errors, counted)
    total = xp.sum(xp.where(counted, errors, 0) ** 2, axis=0)
    return total / counted.sum(axis=0).clip(1)
