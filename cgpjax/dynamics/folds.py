"""The stretches of a record that are held back in turn, and errors on them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.dynamics.records import Record, horizons, lagged, stretches
from cgpjax.dynamics.regressions import Projection
from cgpjax.scoring.scores import mean_square
from cgpjax.times.gaps import interpolate

SHORT = 4096  # rows up to which every third of a record is held back in turn
LEAST_MSE = 1e-14  # added to an MSE, so that it has a logarithm
_MOST_TRAINING, _MOST_HELD = 12_000, 8_000  # rows of a longer record on which candidates compete
_LONG_EXPERIMENT = 1000  # measured rows, from which an experiment can spare its own last third
_MOST_EXPERIMENTS = 12  # that share those rows; more would leave too short a stretch of each
_LEAST_LONG_SHARE = 0.75  # of the measured rows, for long experiments to stand for the record
_FAR = 1e12  # the error of a run that diverges
_NOISE_ORDER = 12  # of the autoregression that turns a free run into one-step predictions
_ROWS_PER_COEFFICIENT = 30
_ONE_STEP_SCALE = 0.1  # one-step errors are mostly noise, so those of two models differ little
HeldBackRun = Float[np.ndarray, "T m"]  # on each fold's rows, a free run that did not train on them


class Folds(NamedTuple):
    record: Record
    held: Bool[np.ndarray, "folds T"]
    feedback: bool = False  # whether the log was taken under it

    @classmethod
    def of(cls, record: Record, feedback: bool = False) -> "Folds":
        """Make three folds of a short record.

        A long one needs only its last third as a fold, and not all of its rows. Its experiments
        may each move other inputs, or move them further, so long ones each give their last third.
        """
        rows_so_far = np.cumsum(record.counted.any(axis=1))
        third = np.maximum(rows_so_far - 1, 0) * 3 // rows_so_far[-1]
        held = third == np.arange(3)[:, None]
        if len(record.y) <= SHORT:
            return cls(record, held, feedback)
        chosen = _long_experiments(record)
        if len(chosen) > 1:
            record = record.part(np.isin(record.experiment, chosen))
            held = _last_third_of_each(record)[None]
        return cls(record, held[-1:], feedback).excerpt(_MOST_TRAINING, _MOST_HELD)

    def excerpt(self, training: int, held: int) -> "Folds":
        """Cut a long record down to so many training and held-back rows. A short one stays."""
        if len(self.held) > 1:
            return self
        if _splits_every_experiment(self.record, self.held[0]):
            rows = _around_splits(self.record, self.held[0], training, held)
        else:
            training_rows = stretches(~self.held[0], training, count=4)
            held_rows = stretches(self.held[0], held, count=2)
            rows = training_rows | held_rows
        return self._replace(record=self.record.part(rows), held=self.held[:, rows])

    @property
    def lead(self) -> int:
        """Measured rows before a free run: enough that a large model's start does not rule it."""
        return int(np.clip(len(self.record.y) // 200, 10, 100))

    @property
    def after_lead(self) -> Bool[np.ndarray, "T"]:
        """The rows that are far enough into their experiment to be simulated."""
        lead = min(self.lead, np.median(self.record.lengths) / 10)
        return np.asarray(~self.record.given & (self.record.age >= lead))

    @property
    def free(self) -> Bool[np.ndarray, "folds T"]:
        """The held-back rows that are simulated."""
        return self.held & self.after_lead

    @property
    def horizons(self) -> Int[np.ndarray, "T 1"]:
        """The rows since each held-back run began."""
        return np.max([horizons(~free[:, None]) for free in self.free], axis=0)

    def residuals(self, run: HeldBackRun) -> Float[np.ndarray, "T m"]:
        """Return the errors of a run, with NaN where nothing was simulated or measured."""
        errors = np.nan_to_num(self.record.y - run, nan=_FAR).clip(-_FAR, _FAR)
        simulated = self.free.T.any(axis=1, keepdims=True)
        return np.where(self.record.seen & simulated, errors, np.nan)

    def errors(self, run: HeldBackRun) -> Float[np.ndarray, "folds m"]:
        """Return the MSE of a run on each fold, with NaN where a fold has no values."""
        residuals = self.residuals(run)
        counted = self.record.seen & self.free[:, :, None]
        squares = np.array([mean_square(residuals, in_fold) for in_fold in counted])
        return np.where(counted.any(axis=1), squares + LEAST_MSE, np.nan)

    def only(self, fold: int) -> "Folds":
        return self._replace(held=self.held[fold : fold + 1])

    def score(self, run: HeldBackRun) -> float:
        """Return the log MSE by which models are ranked. Feedback biases that of a free run."""
        return self.prediction_score(run) if self.feedback else self.free_run_score(run)

    @property
    def score_scale(self) -> float:
        """Return the factor on margins between scores, which are stated for free runs."""
        return _ONE_STEP_SCALE if self.feedback else 1.0

    def free_run_score(self, run: HeldBackRun) -> float:
        """Return the log MSE, averaged over folds and outputs so that no single one rules it."""
        return float(np.nanmean(np.log(self.errors(run))))

    def prediction_score(self, run: HeldBackRun) -> float:
        """Return the log MSE of one-step predictions, from a free run and a model of its errors.

        That model is a vector autoregression, since a disturbance may pass from one output to
        another. With a noise model that is flexible enough, feedback does not bias this score.
        """
        errors = self.residuals(run)
        affordable = self.held.sum() // (_ROWS_PER_COEFFICIENT * errors.shape[1])
        order = int(np.clip(affordable, 1, _NOISE_ORDER))
        past = np.hstack([lagged(each, range(1, order + 1)) for each in interpolate(errors).T])
        has_past = self.horizons[:, 0] > order  # where a run begins, its error jumps to zero
        log_errors = []
        for own in errors.T:
            rows = has_past & ~np.isnan(own)
            if rows.any():
                innovations = Projection(past[rows]).unexplained(own[rows])
                log_errors.append(np.log(np.mean(innovations**2) + LEAST_MSE))
        return float(np.mean(log_errors)) if log_errors else self.free_run_score(run)


def _long_experiments(record: Record) -> Int[np.ndarray, "chosen"]:
    """Choose long experiments from all over the record, or none if it is mostly short ones."""
    measured = np.bincount(record.experiment, record.counted.any(axis=1))
    long = np.flatnonzero(measured >= _LONG_EXPERIMENT)
    if measured[long].sum() < _LEAST_LONG_SHARE * measured.sum():
        return long[:0]
    count = min(len(long), _MOST_EXPERIMENTS)
    return long[np.linspace(0, len(long) - 1, count).round().astype(int)]


def _last_third_of_each(record: Record) -> Bool[np.ndarray, "T"]:
    """Mark the rows that hold the last third of each experiment's measurements."""
    measured = np.split(record.counted.any(axis=1), np.flatnonzero(record.first)[1:])
    return np.concatenate([3 * np.cumsum(each) > 2 * each.sum() for each in measured])


def _splits_every_experiment(record: Record, held: Bool[np.ndarray, "T"]) -> bool:
    """Whether there are several experiments, and each has both training and held-back rows."""
    held_rows = np.bincount(record.experiment, held)
    return len(held_rows) > 1 and bool(np.all((held_rows > 0) & (held_rows < record.lengths)))


def _around_splits(
    record: Record, held: Bool[np.ndarray, "T"], most_training: int, most_held: int
) -> Bool[np.ndarray, "T"]:
    """Mark equal numbers of rows in each experiment, on either side of its first held-back one."""
    splits = np.bincount(record.experiment, ~held)
    past_split = record.age - splits[record.experiment]
    return (past_split >= -(most_training // len(splits))) & (past_split < most_held // len(splits))
