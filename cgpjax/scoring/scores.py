"""Scores of predictions against measurements, for each column. Gaps are left out."""

from typing import Any, NamedTuple

import numpy as np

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
