"""The shares that the candidates win, by a score that suits how the log was taken."""

from collections.abc import Sequence

import numpy as np

from cgpjax.dynamics import candidates
from cgpjax.dynamics.autoregression import independent_values
from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.folds import Folds

# The margins in log MSE beyond which one candidate is clearly better than another.
_LEAST_PREDICTION_GAIN = 0.01
_LEAST_DEVIANCE = 20.0  # over all the one-step errors
_LEAST_FREE_RUN_GAIN = 0.1
_FREE_RUN_STANDARD_ERRORS = 2.0


def choose(tried: Sequence[Candidate], folds: Folds) -> tuple[Shares, list[float]]:
    """Return each candidate's share, and the log MSE by which it was judged.

    Free runs are compared, or under feedback one-step predictions. A parsimonious candidate wins
    alone unless another is clearly better, since an average would have needless states.
    """
    free_run = [folds.free_run_score(each.run) for each in tried]
    one_step = [folds.prediction_score(each.run) for each in tried]
    scores = one_step if folds.feedback else free_run
    for place, each in enumerate(tried):
        if not each.parsimonious or each.diverged:
            continue
        is_beaten = one_step[place] - min(one_step) > _prediction_margin(folds)
        if not folds.feedback:
            is_beaten |= free_run[place] - min(free_run) > _free_run_margin(each, folds)
        if not is_beaten:
            return np.eye(len(tried))[place], scores
    # A model with the wrong gain is only a little behind in one-step errors, and would dilute the
    # gain of an average.
    margin = _prediction_margin(folds) if folds.feedback else np.inf
    return candidates.shares(tried, folds, margin), scores


def _prediction_margin(folds: Folds) -> float:
    values = np.sum(folds.record.seen[np.any(folds.free, axis=0)])
    return max(_LEAST_PREDICTION_GAIN, _LEAST_DEVIANCE / values)


def _free_run_margin(candidate: Candidate, folds: Folds) -> float:
    standard_error = independent_values(folds.residuals(candidate.run)).sum() ** -0.5
    return max(_LEAST_FREE_RUN_GAIN, _FREE_RUN_STANDARD_ERRORS * standard_error)
