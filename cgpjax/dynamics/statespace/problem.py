"""The loss of a state-space plant on a record, and its Gauss-Newton approximation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpjax.dynamics.autoregression import Autoregression, correlation_time
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.fit import START_PRECISION, Fit, Free
from cgpjax.dynamics.statespace.sensitivity import (
    GaussNewtonEquations,
    Jacobian,
    Residuals,
    TrialColumns,
    normal_equations,
)
from cgpjax.dynamics.statespace.system import Run, System, run
from cgpjax.dynamics.statespace.thinned import stride_of, thinned_equations
from cgpjax.prepare.limits import censored
from cgpjax.scoring.scores import mean_square

_LEAST_SAMPLE_SIZE = 50  # the effective one of a record, however slowly its errors change
_SPANS = 20  # of the longest memory in a record; with fewer, nothing would hold the outputs' level
_DIVERGED = 1e20
SampleSizes = Float[np.ndarray, "m"]  # each output's effective number of independent values


@dataclass
class WorkBudget:
    """Work that may still be done. It is counted, not timed, so that results repeat."""

    left: float  # in about seconds of one core


def work_of_step(record: Record, order: int, columns: int, may_thin: bool = True) -> float:
    """Estimate the seconds of one set of normal equations and of the trial steps after it."""
    rows, m = record.y.shape
    per_entry = 0.02 * (1 + m) + 1e-4 * order**2 + 3e-5 * m * columns
    stride = stride_of(record, columns) if may_thin else 1
    if stride > 1:
        per_row = 1.5 + 0.01 * order**2 + columns * (0.012 + 2 * per_entry / stride)
    else:
        per_row = 2 + columns * per_entry
    microseconds = rows * per_row + 2000 + 5e-5 * columns**3
    return 1e-6 * microseconds


class Evaluation(NamedTuple):
    """A fit's free run over a training record, and its errors."""

    fit: Fit
    run: Run
    errors: Float[np.ndarray, "T m"]  # zero at a gap
    residuals: Residuals
    mse: Float[np.ndarray, "m"]  # of the residuals
    growth: Float[np.ndarray, "unstable"]  # about the log of each such pole's, over the record

    @property
    def finite(self) -> bool:
        return bool(np.all(self.mse < _DIVERGED))


class TrainingProblem(NamedTuple):
    """A record to fit.

    With a `memory` of zero the loss is the simulation error. Near one it is that error's change
    from row to row, which suits drift and integrators, whose errors would otherwise pile up.
    """

    record: Record
    memory: Float[np.ndarray, "m"]
    budget: WorkBudget
    prior_weight: float = 1.0  # the prior suits states of unit variance; others need it far weaker
    may_thin: bool = True  # whether a long record's J^T J may come from some of its rows

    @classmethod
    def of(cls, record: Record, budget: WorkBudget) -> "TrainingProblem":
        """Pose the problem of the plain simulation error."""
        return cls(record, np.zeros(record.y.shape[1]), budget)

    @property
    def is_whitened(self) -> bool:
        return bool(self.memory.any())

    @property
    def counts(self) -> Int[np.ndarray, "m"]:
        return np.asarray(self.record.seen).sum(axis=0).clip(1)

    def whitened(self, fit: Fit) -> "TrainingProblem":
        """Return the problem with the memory that whitens this fit's errors best."""
        errors = np.where(self.record.seen, self.evaluate(fit).errors, np.nan)
        (memory,) = Autoregression.of(errors, order=1).coefficients
        longest = max(1 - _SPANS / len(errors), 0)
        return self._replace(memory=memory.clip(0, longest))

    def evaluate(self, fit: Fit) -> Evaluation:
        record = self.record
        with np.errstate(all="ignore"):
            free_run = run(fit.system, fit.starts, record)
        used = np.asarray(record.seen & ~censored(free_run.outputs, record.y, fit.system.limits))
        errors = np.where(used, record.y - free_run.outputs, 0)

        has_predecessor = ~record.first[:, None] & _previous(used)
        memory = np.where(has_predecessor, self.memory, 0)
        # Without its predecessor an error has its stationary variance.
        weights = used * np.where(has_predecessor, 1, np.sqrt(1 - self.memory**2))
        residuals = Residuals(errors - memory * _previous(errors), memory, weights)
        mse = mean_square(residuals.whitened * weights, record.seen) + 1e-16

        growth = len(errors) * (np.abs(fit.system.poles()) - 1)
        return Evaluation(fit, free_run, errors, residuals, mse, growth[growth > 0])

    def sample_sizes(self, at: Evaluation) -> SampleSizes:
        """Return the effective sample sizes, given how the residuals are correlated in time."""
        rows_per_value = correlation_time(at.residuals.whitened).mean()
        most_rows = max(len(self.record.y) / _LEAST_SAMPLE_SIZE, 1)
        return self.counts / np.clip(rows_per_value, 1, most_rows)

    def loss(self, at: Evaluation, sample_sizes: SampleSizes) -> float:
        """Return twice the negative log posterior, with the noise levels at their best.

        The square of each unstable pole's growth is added as a penalty.
        """
        fit = at.fit
        misfit = sample_sizes @ np.log(at.mse)
        prior = fit.prior_precision() @ fit.system.parameters() ** 2
        prior += START_PRECISION * np.sum(fit.starts**2)
        return float(misfit + self.prior_weight * prior + at.growth @ at.growth)

    def equations(
        self,
        at: Evaluation,
        sample_sizes: SampleSizes,
        free: Free,
        trial_columns: TrialColumns | None = None,
    ) -> GaussNewtonEquations:
        """Return the Gauss-Newton equations of the loss, and charge their work to the budget."""
        system = at.fit.system
        columns = int(free.sum())
        if trial_columns:
            columns += len(trial_columns.signal_numbers)
        self.budget.left -= work_of_step(self.record, system.order, columns, self.may_thin)

        scale = np.sqrt(sample_sizes / self.counts / at.mse)
        scaled = at.residuals._replace(weights=at.residuals.weights * scale)
        jacobian = Jacobian(system, at.run, self.record, scaled, free, trial_columns)
        stride = stride_of(self.record, columns) if self.may_thin else 1
        with np.errstate(all="ignore"):
            if stride > 1:
                equations = thinned_equations(jacobian, stride)
            else:
                equations = normal_equations(jacobian)
        if len(at.growth):
            self._add_instability(equations, system, free)
        self._add_prior(equations, at.fit, free)
        return equations

    def _add_instability(self, equations: GaussNewtonEquations, system: System, free: Free) -> None:
        excess, gradients = _unstable_poles(system)
        rows = len(self.record.y)
        augmented = np.zeros((len(excess), len(equations.shared)))
        augmented[:, : free.sum()] = rows * gradients[:, free]
        augmented[:, -1] = -rows * excess
        equations.shared[:] += augmented.T @ augmented

    def _add_prior(self, equations: GaussNewtonEquations, fit: Fit, free: Free) -> None:
        n = fit.system.order
        start_precision = self.prior_weight * START_PRECISION
        equations.starts[..., :n] += start_precision * np.eye(n)
        equations.starts[..., -1] -= start_precision * fit.starts

        precision = self.prior_weight * fit.prior_precision()[free]
        places = np.arange(len(precision))
        equations.shared[places, places] += precision
        equations.shared[places, -1] -= precision * fit.system.parameters()[free]


def _previous(series: np.ndarray) -> np.ndarray:
    return np.concatenate([series[-1:], series[:-1]])


def _unstable_poles(
    system: System,
) -> tuple[Float[np.ndarray, "unstable"], Float[np.ndarray, "unstable P"]]:
    """Return how far each unstable pole lies outside the unit circle, and the gradient of that.

    For a pole z with left and right eigenvectors l and r, d|z| = Re(|z| / z l dA r).
    """
    n = system.order
    poles, right = np.linalg.eig(system.linear[:n, :n])
    outside = np.abs(poles) > 1
    unstable = poles[outside]
    left = np.linalg.pinv(right)[outside] * (np.abs(unstable) / unstable)[:, None]
    by_linear = np.zeros((len(unstable), *system.linear.shape))
    by_linear[:, :n, :n] = (left[:, :, None] * right.T[outside, None]).real
    gradients = np.zeros((len(unstable), len(system.parameters())))
    gradients[:, : system.linear.size] = by_linear.reshape(-1, system.linear.size)
    return np.abs(unstable) - 1, gradients
