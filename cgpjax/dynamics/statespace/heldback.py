"""A fit's free run over the rows that were held back from it, begun as a user's would be."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.autoregression import correlation_time
from cgpjax.dynamics.chunks import power_of_two
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.fit import Fit
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.problem import TrainingProblem, WorkBudget
from cgpjax.dynamics.statespace.system import FAR, run
from cgpjax.runtime.programs import Program
from cgpjax.times.gaps import runs

_LEAST_STATES = 8  # observers are padded to a power of two from this, to compile fewer programs
_states = Program(Observer.states)


class ValidatedFit(NamedTuple):
    fit: Fit
    observer: Observer | None  # None if the fit diverges on its own training rows
    fold: int
    run: HeldBackRun  # zero outside its fold
    score: float  # the log MSE
    sample_size: float  # the effective number of independent errors behind that score
    training_rows: int
    whitened: bool


def training_problem(folds: Folds, fold: int, budget: WorkBudget) -> TrainingProblem:
    """Pose the problem of the rows that a fold does not hold back."""
    return TrainingProblem.of(folds.record.part(~folds.held[fold]), budget)


def validate(fit: Fit, problem: TrainingProblem, folds: Folds, fold: int) -> ValidatedFit:
    """Score a fit to the problem on the fold's held-back rows."""
    free = folds.free[fold]
    held_back_run = np.zeros(folds.record.y.shape)
    trained = problem.evaluate(fit)
    if trained.finite:
        observer = Observer.of(trained, problem.record)
        held_back_run[free] = simulate_fold(observer, folds, fold)
        score = folds.only(fold).score(held_back_run)
        errors = folds.residuals(held_back_run)[free]
        # One-step errors are independent.
        rows_per_value = 1 if folds.feedback else correlation_time(errors)[:, None]
        sample_size = np.sum(~np.isnan(errors).T / rows_per_value)
    else:
        observer = None
        held_back_run[free] = FAR
        score = np.inf
        sample_size = 1.0
    return ValidatedFit(
        fit=fit,
        observer=observer,
        fold=fold,
        run=held_back_run,
        score=score,
        sample_size=max(sample_size, 1.0),
        training_rows=len(problem.record.y),
        whitened=problem.is_whitened,
    )


def simulate_fold(observer: Observer, folds: Folds, fold: int) -> Float[np.ndarray, "free m"]:
    """Return the free run over a fold's held-back rows."""
    record, free = folds.record, folds.free[fold]
    order = power_of_two(len(observer.mean), _LEAST_STATES)
    padded = observer.padded(order, len(observer.system.padded_to_blocks().weights))
    first_rows, _ = runs(free)
    starts = np.array([_state_at(padded, record, row, folds.lead) for row in first_rows])
    with np.errstate(all="ignore"):
        outputs = run(padded.system, starts, record.part(free)).outputs
    return np.nan_to_num(outputs, nan=FAR).clip(*observer.system.limits)


def _state_at(observer: Observer, record: Record, row: int, lead: int) -> Float[np.ndarray, "n"]:
    """Filter up to `lead` rows before `row` in its experiment."""
    count = min(lead, int(record.age[row]))
    rows = np.minimum(row - count + np.arange(lead), row)  # of one length, to compile once
    return _states(observer, record.take(rows))[count]
