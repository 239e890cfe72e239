"""Whether a gain drifts steadily, by quick regressions that spare other plants the search."""

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics import regressions
from cgpjax.dynamics.autoregression import Autoregression
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.regressions import Columns, Projection, ridge

_MOST_ROWS = 3000
_ROWS_PER_REGRESSOR = 3
_BLOCKS, _PARTS = 18, 6
_PAST = 4  # values of each output
_EVIDENCE = 45.0  # twice the log likelihood ratio, beyond one for each regressor
_LEAST_STRAIGHT = 0.8  # of what a cubic in time explains, that a straight line must
_LEAST_EXPLAINED = 0.35  # of the held-back squared errors


def drifting_outputs(record: Record, folds: Folds, best: HeldBackRun) -> Bool[np.ndarray, "m"]:
    """Mark the outputs with a steady drift of gain that accounts for much of the best's errors."""
    outputs = range(record.y.shape[1])
    return np.array([_explains_errors(folds, best, d) and _is_steady(record, d) for d in outputs])


def _explains_errors(folds: Folds, run: HeldBackRun, output: int) -> bool:
    """Whether the errors follow the inputs, by more the further a fold is from its training."""
    errors = folds.residuals(run)[:, output]
    rows = regressions.thinned(~np.isnan(errors), _MOST_ROWS)
    if not len(rows):
        return False
    time = np.linspace(0, 1, len(errors))
    time_since_training = sum(held * (time - time[~held].mean()) for held in folds.held)
    bank = regressions.filter_bank(folds.record, rows)
    responses = np.column_stack([np.ones(len(rows)), bank, run[rows, output]])
    regressors = np.asarray(time_since_training)[rows, None] * responses
    errors = errors[rows]

    # Slow errors can be fitted by almost anything, so each part is predicted from the others.
    part = np.arange(len(rows)) * _BLOCKS // len(rows) % _PARTS
    left = errors.copy()
    for hidden in part == np.arange(_PARTS)[:, None]:
        left[hidden] -= regressors[hidden] @ ridge(regressors[~hidden], errors[~hidden])
    return bool(left @ left < (1 - _LEAST_EXPLAINED) * (errors @ errors))


def _is_steady(record: Record, output: int) -> bool:
    """Whether the gains change along a straight line in time.

    The regressions are whitened, and have a cubic in time, so a slow disturbance counts for little.
    """
    has_past = record.seen[:, output] & (record.age >= 2 * _PAST)
    rows = regressions.thinned(np.asarray(has_past), _MOST_ROWS)
    time = np.linspace(-1, 1, len(record.y))[:, None]
    y = np.asarray(record.y[:, [output]])
    bank = regressions.filter_bank(record, np.arange(len(y)))
    if len(rows) < _ROWS_PER_REGRESSOR * (_PAST + 2 * bank.shape[1]):
        return False
    constant_gains = np.hstack([time ** np.arange(4), bank])
    regressors = np.hstack([constant_gains, time * bank])
    errors = y - regressors @ ridge(regressors[rows], y[rows])
    disturbance = Autoregression.of(np.where(has_past[:, None], errors, np.nan), _PAST)

    def whitened(columns: Columns, lag: int = 0) -> Columns:
        taps = enumerate([1, *-disturbance.coefficients[:, 0]], start=lag)
        return np.sum([tap * columns[rows - k] for k, tap in taps], axis=0)

    # The output's own past stands for any resonance, which the filters cannot mimic.
    past = [whitened(y, lag) for lag in range(1, _PAST + 1)]
    known = Projection(np.hstack([whitened(constant_gains), *past]))
    residuals = known.unexplained(whitened(y))[:, 0]

    def regress(columns: Columns) -> tuple[Float[np.ndarray, "_"], float]:
        """Return the coefficients, and the share of the squared residuals that they explain."""
        x = known.unexplained(whitened(columns))
        coefficients = ridge(x, residuals)
        return coefficients, residuals @ x @ coefficients / (residuals @ residuals + 1e-12)

    slopes, straight = regress(time * bank)
    _, cubic = regress(time ** np.arange(1, 4) * (bank @ slopes)[:, None])
    evidence = -len(rows) * np.log(max(1 - straight, 1e-12))
    return bool(evidence > _EVIDENCE + bank.shape[1] and straight > _LEAST_STRAIGHT * cubic)
