"""Models that compete on held-back rows, and the share that each wins."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.autoregression import Autoregression, Errors, error_variance
from cgpjax.dynamics.ensemble import robust_average
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.member import Member

TOLERANCE = 2.0  # held-back RMSEs from the median, beyond which a member is capped
HOPELESS = 0.8  # log MSE behind the best, 1.5 times its RMSE, at which a search is given up
_SHARPNESS = 4  # a share falls as this power of the MSE
_LEAST_SHARE = 0.15  # of the winner's
_DIVERGED = 100.0  # standard deviations of the record
Shares = Float[np.ndarray, "_"]  # they sum to one


class Candidate(NamedTuple):
    name: str
    run: HeldBackRun
    finish: Callable[[], tuple[Member, Shares]]  # trains a group of members on all the rows
    history: Sequence[float] = ()  # the log MSE as its search went on
    tuned: bool = False  # on all the folds together, which flatters its run
    sparse: bool = False  # its GP rests on some of the rows, or on basis functions
    parsimonious: bool = False  # it has no more parameters than the record supports
    # An unstable plant has no free run. It enters its one-step predictions, and this noise model.
    unstable_noise: Autoregression | None = None

    @property
    def diverged(self) -> bool:
        return not np.all(np.abs(self.run) < _DIVERGED)


def shares(candidates: Sequence[Candidate], folds: Folds, margin: float = np.inf) -> Shares:
    """Weigh the scores. Near ties are averaged, since which of them wins is partly chance.

    A candidate that is more than `margin` behind the best, in log MSE, has no share.
    """
    scores = np.array([folds.score(each.run) for each in candidates])
    diverged = np.array([each.diverged for each in candidates])
    if not diverged.all():
        scores[diverged] = np.inf
    behind = scores - scores.min()
    weights = np.exp(-_SHARPNESS * behind / folds.score_scale)
    weights[(weights < _LEAST_SHARE) | (behind > margin)] = 0
    return weights / weights.sum()


def combined(runs: Sequence[HeldBackRun], weights: Shares, folds: Folds) -> HeldBackRun:
    """Average held-back runs as an ensemble would."""
    best_run = runs[int(weights.argmax())]
    best_fold_mse = np.nan_to_num(np.fmin.reduce(folds.errors(best_run)), nan=1)
    tolerance = TOLERANCE * np.sqrt(best_fold_mse)
    return np.asarray(robust_average(np.array(runs), weights, tolerance).mean)


def optimism(
    candidates: Sequence[Candidate], weights: Shares, errors: Errors, folds: Folds
) -> Float[np.ndarray, "m"]:
    """Return a factor on held-back errors, which makes up for their having been used in tuning.

    If all the weight is on tuned candidates, it raises the errors to those of the worst fold.
    """
    run = np.asarray(folds.record.y - errors)
    worst_fold_mse = np.nan_to_num(np.fmax.reduce(folds.errors(run)))
    tuned_share = weights @ [each.tuned for each in candidates]
    return np.maximum(worst_fold_mse / error_variance(errors), 1) ** (tuned_share / 2)
