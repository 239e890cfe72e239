"""The shares that the candidates win, by a score that suits how the log was taken."""

from collections.abc import Sequence

import numpy as np

from cgpjax.dynamics import candidates
from cgpjax.dynamics.autoregression import independent_values
from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.folds import LEAST_MSE, Folds
from cgpjax.dynamics.records import lagged
from cgpjax.dynamics.regressions import Projection
from cgpjax.times.gaps import interpolate

_NOISE_ORDER = 12
_ROWS_PER_COEFFICIENT = 30
_PREDICTION_SHARPNESS = 40  # one-step errors are mostly noise, so they differ little
# By these a candidate must beat a parsimonious one, in log MSE.
_LEAST_PREDICTION_GAIN = 0.01
_LEAST_DEVIANCE = 20.0  # over all the one-step errors
_LEAST_FREE_RUN_GAIN = 0.1
_FREE_RUN_STANDARD_ERRORS = 2.0


def choose(tried: Sequence[Candidate], folds: Folds, feedback: bool) -> tuple[Shares, list[float]]:
    """Return each candidate's share, and the log MSE by which it was judged.

    Free runs are compared, or under feedback one-step predictions. A parsimonious candidate wins
    alone unless another is clearly better, since an average would have needless states.
    """
    free_run = [folds.score(each.run) for each in tried]
    one_step = [prediction_score(each, folds) for each in tried]
    scores = one_step if feedback else free_run
    for place, each in enumerate(tried):
        if not each.parsimonious or each.diverged:
            continue
        is_beaten = one_step[place] - min(one_step) > _prediction_margin(folds)
        if not feedback:
            is_beaten |= free_run[place] - min(free_run) > _free_run_margin(each, folds)
        if not is_beaten:
            return np.eye(len(tried))[place], scores
    if feedback:
        return candidates.weigh(tried, one_step, _PREDICTION_SHARPNESS), scores
    return candidates.shares(tried, folds), scores


def prediction_score(candidate: Candidate, folds: Folds) -> float:
    """Return the log MSE of one-step predictions, from its free run and a model of the errors.

    That model is a vector autoregression, since a disturbance may pass from one output to another.
    With a noise model that is flexible enough, feedback does not bias this score.
    """
    errors = folds.residuals(candidate.run)
    order = int(np.clip(len(errors) // (_ROWS_PER_COEFFICIENT * errors.shape[1]), 1, _NOISE_ORDER))
    past = np.hstack([lagged(each, range(1, order + 1)) for each in interpolate(errors).T])
    has_past = folds.horizons[:, 0] > order  # where a run begins, its error jumps to zero
    log_errors = []
    for own in errors.T:
        rows = has_past & ~np.isnan(own)
        if rows.any():
            innovations = Projection(past[rows]).unexplained(own[rows])
            log_errors.append(np.log(np.mean(innovations**2) + LEAST_MSE))
    return float(np.mean(log_errors)) if log_errors else folds.score(candidate.run)


def _prediction_margin(folds: Folds) -> float:
    values = np.sum(folds.record.seen[np.any(folds.free, axis=0)])
    return max(_LEAST_PREDICTION_GAIN, _LEAST_DEVIANCE / values)


def _free_run_margin(candidate: Candidate, folds: Folds) -> float:
    standard_error = independent_values(folds.residuals(candidate.run)).sum() ** -0.5
    return max(_LEAST_FREE_RUN_GAIN, _FREE_RUN_STANDARD_ERRORS * standard_error)
