"""A fit's free run over the rows that were held back from it, begun as a user's would be."""

from typing import NamedTuple

import numpy as np

from cgpjax.dynamics.autoregression import correlation_time
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.system import run
from cgpjax.dynamics.statespace.train import Fit, Problem
from cgpjax.runtime.programs import Program
from cgpjax.times.gaps import runs

_LEAST_STATES = 8  # observers are padded to a power of two from this, to compile fewer programs
_states = Program(Observer.states)


class Judged(NamedTuple):
    fit: Fit
    run: np.ndarray  # (T, m), zero outside its fold
    score: float  # the log MSE
    worth: float  # independent values behind that score
    observer: Observer | None  # None if the fit diverges on its own training rows
    fold: int
    rows: int  # that it was trained on
    whitened: bool


def judge(fit: Fit, problem: Problem, folds: Folds, fold: int) -> Judged:
    record, free = folds.record, folds.free[fold]
    point, whole = problem.evaluate(fit), np.zeros(record.y.shape)
    how = fold, len(problem.record.y), bool(problem.memory.any())
    if not point.finite:
        return Judged(fit, np.where(free[:, None], 1e30, whole), np.inf, 1.0, None, *how)
    observer = Observer.of(point, problem.record)
    order = max(_LEAST_STATES, 2 ** int(np.ceil(np.log2(len(observer.mean)))))
    padded = observer.padded(order, len(fit.system.blocked().weights))
    starts = [_start(padded, record, row, folds.lead) for row in runs(free)[0]]
    with np.errstate(all="ignore"):
        outputs = run(padded.system, np.array(starts), record.part(free)).outputs
    whole[free] = np.nan_to_num(outputs, nan=1e30).clip(*fit.system.limits)
    score = float(np.nanmean(np.log(folds.errors(whole)[fold])))
    errors = folds.residuals(whole)[free]
    worth = np.sum(~np.isnan(errors).T / correlation_time(errors)[:, None])
    return Judged(fit, whole, score, max(worth, 1.0), observer, *how)


def _start(observer: Observer, record: Record, row: int, lead: int) -> np.ndarray:
    """The state at `row`, from up to `lead` rows before it in its experiment."""
    count = min(lead, record.age[row])
    rows = np.minimum(row - count + np.arange(lead), row)  # of one length, to compile once
    return _states(observer, Record(*(field[rows] for field in record)))[count]
