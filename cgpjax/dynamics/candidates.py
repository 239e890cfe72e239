"""Kinds of model that compete on held-back rows, and the share that each wins."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cgpjax.dynamics.autoregression import mean_square
from cgpjax.dynamics.ensemble import robust_moments
from cgpjax.dynamics.folds import Folds

TOLERANCE = 2.0  # held-back RMSEs from the median, beyond which a member is capped
HOPELESS = 0.8  # log MSE behind the best, 1.5 times its RMSE, at which a search is given up
_SHARPNESS = 4  # a share falls as this power of the MSE
_LEAST_SHARE = 0.15  # of the winner's
_DIVERGED = 100.0  # standard deviations of the record


class Candidate(NamedTuple):
    name: str
    run: np.ndarray  # (T, m) free runs over the folds, each by models that did not train on it
    finish: Callable[[], tuple[Any, np.ndarray]]  # trains on all rows: stacked members, and shares
    history: Sequence[float] = ()  # the log MSE as its search went on
    tuned: bool = False  # on all the folds together, which flatters its run
    sparse: bool = False  # its GP rests on some of the rows, or on basis functions


def diverged(run: np.ndarray) -> bool:
    return not np.all(np.abs(run) < _DIVERGED)


def shares(candidates: Sequence[Candidate], folds: Folds) -> np.ndarray:
    """Near ties are averaged, since which of them wins is partly chance."""
    scores = np.array([folds.score(each.run) for each in candidates])
    sound = np.array([not diverged(each.run) for each in candidates])
    scores = np.where(sound | ~sound.any(), scores, np.inf)
    weights = np.exp(_SHARPNESS * (scores.min() - scores))
    weights[weights < _LEAST_SHARE] = 0
    return weights / weights.sum()


def combined(runs: Sequence[np.ndarray], weights: np.ndarray, folds: Folds) -> np.ndarray:
    """Held-back runs, averaged as an ensemble would."""
    best = np.nan_to_num(np.fmin.reduce(folds.errors(runs[int(weights.argmax())])), nan=1)
    return robust_moments(np.array(runs), weights, TOLERANCE * np.sqrt(best), np)[0]


def optimism(
    candidates: Sequence[Candidate], weights: np.ndarray, errors: np.ndarray, folds: Folds
) -> np.ndarray:
    """(m,) a factor on held-back errors. Those of tuned candidates go up to their worst fold's."""
    worst = np.nan_to_num(np.fmax.reduce(folds.errors(folds.record.y - errors)))
    tuned = weights @ [each.tuned for each in candidates]
    return np.maximum(worst / mean_square(errors), 1) ** (tuned / 2)
