"""Dividing the held-back errors between the noise and the uncertainty of the parameters."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri

from cgpjax.dynamics.autoregression import Errors, error_variance, independent_values
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.posterior import ErrorRegression

_PRIOR_SCALES = (1, 0.5, 0.25, 0.12, 0.05, 0.02, 0.005)
_CHANCE = 0.05  # of so small a held-back MSE, below which a prior is too wide
_LEAST_NOISE_SHARE = 0.1


class Calibration(NamedTuple):
    model_error: ModelError
    noise_share: Float[np.ndarray, "m"]  # of the held-back MSE


def calibrate(regression: ErrorRegression, run: HeldBackRun, folds: Folds) -> Calibration:
    """Take the widest prior that the held-back errors allow, and find what it leaves to noise.

    A fold's model saw fewer rows than the final one, so its parameters cause more of its errors.
    If that part stayed in the noise, it would be counted twice.
    """
    errors = folds.residuals(run)
    held_back_mse = error_variance(errors)
    training_errors = np.subtract(folds.record.y, regression.residuals.run)
    training_mse = error_variance(np.where(np.isnan(errors), np.nan, training_errors))
    likelihoods = [regression.likelihood(~held) for held in folds.held]
    features = [regression.prior.features(folds.record, run, free) for free in folds.free]

    def parameter_variance(scale: float) -> Errors:
        scales = np.full(len(held_back_mse), scale)
        variances = [
            regression.posterior(likelihood, scales).variance(own)
            for likelihood, own in zip(likelihoods, features, strict=True)
        ]
        return np.where(np.isnan(errors), np.nan, sum(variances))

    by_scale = np.array([parameter_variance(scale) for scale in _PRIOR_SCALES])
    count = independent_values(errors)
    most_plausible = held_back_mse * count / chdtri(count, 1 - _CHANCE)
    # The median passes over the start of a run, which is not what the prior is about.
    too_wide = np.sum(np.nanmedian(by_scale, axis=1) > most_plausible, axis=0)
    chosen = np.minimum(too_wide, len(_PRIOR_SCALES) - 1)
    (of_parameters,) = np.take_along_axis(np.nanmean(by_scale, axis=1), chosen[None], axis=0)

    noise_share = training_mse / (training_mse + of_parameters)
    least = np.maximum(training_mse / held_back_mse, _LEAST_NOISE_SHARE)
    model_error = regression.posterior(regression.likelihood(), np.take(_PRIOR_SCALES, chosen))
    return Calibration(model_error, np.minimum(np.maximum(noise_share, least), 1))
