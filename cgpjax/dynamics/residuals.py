"""A trained ensemble's runs over its own record, and what they leave unexplained."""

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.autoregression import Autoregression, error_variance
from cgpjax.dynamics.ensemble import Ensemble, member_runs, predict
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.linear.posterior import Residuals
from cgpjax.dynamics.records import Record, horizons

_ONE_STEP_ROWS = 2000  # on which the one-step error is measured
_MOST_NOISE_ORDER = 24
_ROWS_PER_COEFFICIENT = 50


def runs_of_members(ensemble: Ensemble, folds: Folds) -> Float[np.ndarray, "T members m"]:
    """Run each member freely over every experiment, after the rows that start it."""
    starts = np.bincount(folds.record.experiment, ~folds.after_lead).astype(int)
    runs = [
        member_runs(ensemble.groups, part.take(slice(start)), part.u[start:])
        for part, start in zip(folds.record.split(), starts, strict=True)
    ]
    return np.concatenate(runs)


def free_run_residuals(run: Float[np.ndarray, "T m"], folds: Folds) -> Residuals:
    record, running = folds.record, folds.after_lead
    errors = np.where(record.seen & running[:, None], record.y - run, np.nan)
    most = min(_MOST_NOISE_ORDER, np.median(record.lengths) // 10)
    order = int(np.clip(len(errors) // _ROWS_PER_COEFFICIENT, 1, max(most, 1)))
    noise = Autoregression.of(errors, order)
    has_past = horizons(~running[:, None]) > order
    innovations = np.where(has_past, noise.whiten(errors), np.nan)
    noise = noise._replace(innovation=error_variance(innovations))
    return Residuals(record, run, running, innovations, noise)


def one_step_residuals(ensemble: Ensemble, record: Record, noise: Autoregression) -> Residuals:
    run = np.concatenate([predict(ensemble, part).mean for part in record.split()])
    innovations = np.where(record.counted, record.y - run, np.nan)
    return Residuals(record, run, np.asarray(~record.given), innovations, noise)


def one_step_error(ensemble: Ensemble, record: Record) -> Float[np.ndarray, "m"]:
    """Measure it on the training record, which does not flatter models trained for free runs."""
    fullest = np.bincount(record.experiment, record.counted.sum(axis=1)).argmax()
    part = record.part((record.experiment == fullest) & (record.age < _ONE_STEP_ROWS))
    errors = part.y - predict(ensemble, part).mean
    return error_variance(np.where(part.counted, errors, np.nan))
