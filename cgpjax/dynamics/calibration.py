"""Dividing the held-back errors between the noise and the uncertainty of the parameters."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtri, stdtrit

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.autoregression import error_variance, independent_values
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.posterior import ErrorRegression
from cgpjax.dynamics.regressions import thinned
from cgpjax.scoring.scores import Z95

_PRIOR_SCALES = (1, 0.5, 0.25, 0.12, 0.05, 0.02, 0.005)
_CHANCE = 0.05  # of so small a held-back MSE, below which a prior is too wide
_MOST_ROWS = 1000  # of each fold
_LEAST_SHARE = 0.25  # of the held-back MSE, that is left for each of the two causes
_LEAST_DEGREES = 3  # of freedom; with fewer a band would be too wide to be of use


class Calibration(NamedTuple):
    model_error: ModelError
    noise_scale: Float[np.ndarray, "m"]  # on the held-back errors, which leaves the noise's part


def calibrate(regression: ErrorRegression, run: HeldBackRun, folds: Folds) -> Calibration:
    """Scale the noise and the model's error, so that together they match the held-back errors.

    A fold's model saw fewer rows than the final one, so its parameters cause more of its errors.
    If that part stayed in the noise, it would be counted twice.
    """
    errors = folds.residuals(run)
    held_back_mse, count = error_variance(errors), independent_values(errors)
    features = [
        regression.prior.features(folds.record, run, free)[thinned(free, _MOST_ROWS)]
        for free in folds.free
    ]
    by_scale = _held_back_variances(regression, features, folds)

    # The prior is the widest under which errors as small as those found are still plausible.
    most_plausible = held_back_mse * count / chdtri(count, 1 - _CHANCE)
    too_wide = np.sum(np.median(by_scale, axis=1) > most_plausible, axis=0)
    chosen = np.minimum(too_wide, len(_PRIOR_SCALES) - 1)
    model_error = regression.posterior(regression.likelihood(), np.take(_PRIOR_SCALES, chosen))

    # The variances from here on are shares of the held-back MSE.
    outputs = np.arange(len(chosen))
    of_fold_parameters = by_scale.mean(axis=1)[chosen, outputs] / held_back_mse
    of_final_parameters = model_error.variance(np.vstack(features)).mean(axis=0) / held_back_mse
    training_errors = np.subtract(folds.record.y, regression.residuals.run)
    training_mse = error_variance(np.where(np.isnan(errors), np.nan, training_errors))
    training_share = np.minimum(training_mse / held_back_mse, 1)

    # The parameters cause no more than the held-back errors' excess over the training errors.
    most_of_parameters = np.clip(1 - training_share, _LEAST_SHARE, 1 - _LEAST_SHARE)
    of_parameters = np.maximum(of_fold_parameters, of_final_parameters) + 1e-300
    shrinkage = np.minimum(most_of_parameters / of_parameters, 1)

    saved_by_more_rows = shrinkage * (of_fold_parameters - of_final_parameters)
    of_final_model = np.clip(1 - saved_by_more_rows, training_share, 1)
    noise_share = of_final_model - shrinkage * of_final_parameters

    # An MSE from few independent errors is itself uncertain, as in Student's t.
    student = stdtrit(np.maximum(count, _LEAST_DEGREES), 0.975) / Z95
    band_scale = student * np.sqrt(shrinkage)
    noise_scale = student * np.sqrt(noise_share)
    return Calibration(model_error._replace(band_scale=band_scale), noise_scale)


def _held_back_variances(
    regression: ErrorRegression, features: list[Float[AnyArray, "_ F"]], folds: Folds
) -> Float[np.ndarray, "scales rows m"]:
    """Return the variance of the model's error on held-back rows, under each scale of the prior."""
    by_fold = []
    for held, own in zip(folds.held, features, strict=True):
        likelihood = regression.likelihood(~held)
        scales = np.outer(_PRIOR_SCALES, np.ones(len(likelihood)))
        by_fold.append([regression.posterior(likelihood, each).variance(own) for each in scales])
    return np.concatenate(by_fold, axis=1)
