"""Scores of predictions against measurements, for each column. Gaps are left out."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Shaped

from cgpjax.arrays import AnyArray, namespace

Errors = TypeVar("Errors", bound=AnyArray)
Z95 = 1.959963984540054  # standard deviations on each side of a 95% band


class Scores(NamedTuple):
    """Each field has one value for each output, NaN where there was nothing to compare."""

    rmse: Float[np.ndarray, "m"]
    mae: Float[np.ndarray, "m"]
    fit: Float[np.ndarray, "m"]  # 100 (1 - rmse / standard deviation of the measurements)
    coverage: Float[np.ndarray, "m"]  # percent of the measurements inside the 95% band
    nlpd: Float[np.ndarray, "m"]  # mean negative log predictive density


def score(
    measured: Float[AnyArray, "T m"],
    mean: Float[AnyArray, "T m"],
    variance: Float[AnyArray, "T m"] | float,
) -> Scores:
    """Score Gaussian predictions. NaN in `measured` is a gap."""
    seen = ~np.isnan(measured)
    with np.errstate(all="ignore"):
        error = measured - mean
        own_rmse = rmse(measured, mean)
        std = rmse(measured, average(measured, seen)[None])
        negative_log_density = 0.5 * (error**2 / variance + np.log(2 * np.pi * variance))
        return Scores(
            rmse=own_rmse,
            mae=average(np.abs(error), seen),
            fit=100 * (1 - own_rmse / std),
            coverage=coverage(in_band(error, variance), seen),
            nlpd=average(negative_log_density, seen),
        )


def average(
    values: Shaped[AnyArray, "T m"], seen: Bool[np.ndarray, "T m"]
) -> Float[np.ndarray, "m"]:
    """Average each column where it is `seen`; NaN if that is nowhere."""
    with np.errstate(invalid="ignore"):
        return np.sum(np.asarray(values), axis=0, where=seen) / np.sum(seen, axis=0)


def rmse(
    measured: Float[AnyArray, "T m"], predicted: Float[AnyArray, "#T m"]
) -> Float[np.ndarray, "m"]:
    """Return each column's root mean square error. NaN in `measured` is a gap."""
    return np.sqrt(average((measured - predicted) ** 2, ~np.isnan(measured)))


def in_band(
    error: Float[AnyArray, "*shape"], variance: Float[AnyArray, "*shape"] | float
) -> Bool[np.ndarray, "*shape"]:
    """Flag the errors that lie inside a Gaussian's 95% band."""
    with np.errstate(invalid="ignore"):  # rounding can make a variance negative
        return np.abs(error) <= Z95 * np.sqrt(variance)


def coverage(
    covered: Shaped[np.ndarray, "T m"], seen: Bool[np.ndarray, "T m"]
) -> Float[np.ndarray, "m"]:
    """Return the percentage of each column's `seen` values that are `covered` by the band."""
    return 100 * average(covered, seen)


def band_95(
    mean: Float[np.ndarray, "*shape"], variance: Float[np.ndarray, "*shape"]
) -> tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape"]]:
    """Return the lower and the upper end of a Gaussian's 95% band."""
    half_width = Z95 * np.sqrt(variance)
    return mean - half_width, mean + half_width


def mean_square(errors: Errors, counted: Bool[AnyArray, "T m"]) -> Errors:
    """Average each column's squares where they are `counted`, in JAX or NumPy; zero if nowhere."""
    xp = namespace(errors, counted)
    total = xp.sum(xp.where(counted, errors, 0) ** 2, axis=0)
    return total / counted.sum(axis=0).clip(1)
