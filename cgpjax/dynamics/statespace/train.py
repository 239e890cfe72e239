"""The most probable parameters of a state-space plant, by Levenberg-Marquardt on its free run."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cgpjax.dynamics.autoregression import Autoregression, correlation_time
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.sensitivity import (
    Normal,
    Probes,
    Residuals,
    normal_equations,
    solve_positive,
)
from cgpjax.dynamics.statespace.system import Run, System, pad, run
from cgpjax.prepare.limits import censored

MOST_DENSE = 8  # states up to which A is full; beyond, it is tridiagonal, which holds any poles
_LEAST_INDEPENDENT = 50  # values that a record is worth, however slowly its errors change
_STALLED = 1e-3  # a fall in the log MSE; three steps below it end a descent
_SPANS = 20  # of the longest memory in a record; with fewer, nothing would hold the outputs' level
_DIVERGED = 1e20
# Prior precisions, for states of unit variance. Without them short records are fitted by huge
# starting states and by modes that cancel.
_START, _LINEAR, _COUPLING = 0.25, 0.25, 1.0


class Fit(NamedTuple):
    system: System
    starts: np.ndarray  # (experiments, n)
    variances: np.ndarray  # (K, 2) each GP's prior on its smooth weights and on its kinks


@dataclass
class Effort:
    """Work that may still be done. It is counted, not timed, so that results repeat."""

    left: float  # about seconds of one core

    @staticmethod
    def cost(record: Record, order: int, columns: int) -> float:
        """Of one set of normal equations and the trial steps that follow it."""
        rows, m = record.y.shape
        column = 0.02 * (1 + m) + 1e-4 * order**2 + 3e-5 * m * columns
        return 1e-6 * (rows * (2 + columns * column) + 2000 + 5e-5 * columns**3)


class Problem(NamedTuple):
    """A record to fit.

    With a `memory` of zero the loss is the simulation error. Near one it is that error's change
    from row to row, which suits drift and integrators, whose errors would otherwise pile up.
    """

    record: Record
    memory: np.ndarray  # (m,)
    effort: Effort
    standard: bool = True  # whether the states have unit variance, which the priors assume

    def evaluate(self, fit: Fit) -> "Point":
        record = self.record
        with np.errstate(all="ignore"):
            found = run(fit.system, fit.starts, record)
        used = record.seen & ~censored(found.outputs, record.y, fit.system.limits)
        errors = np.where(used, record.y - found.outputs, 0)
        linked = ~record.first[:, None] & _previous(used)
        memory = self.memory * linked
        # Without its predecessor an error has its stationary variance.
        weights = used * np.where(linked, 1, np.sqrt(1 - self.memory**2))
        residuals = Residuals(errors - memory * _previous(errors), memory, weights)
        squares = np.sum((residuals.whitened * weights) ** 2, axis=0)
        excess = len(errors) * (np.abs(fit.system.poles()) - 1)
        return Point(
            fit, found, errors, residuals, squares / self.counts + 1e-16, excess[excess > 0]
        )

    @property
    def counts(self) -> np.ndarray:
        return self.record.seen.sum(axis=0).clip(1)

    def independent(self, point: "Point") -> np.ndarray:
        """(m,) values that the record is worth, given how its errors are correlated."""
        rows = correlation_time(point.residuals.whitened).mean()
        return self.counts / np.clip(rows, 1, max(len(self.record.y) / _LEAST_INDEPENDENT, 1))

    def normal(
        self, point: "Point", worth: np.ndarray, free: np.ndarray, probes: Probes | None = None
    ) -> Normal:
        system, scale = point.fit.system, np.sqrt(worth / self.counts / point.mse)
        columns = int(free.sum()) + (len(probes.which) if probes else 0)
        self.effort.left -= Effort.cost(self.record, system.order, columns)
        residuals = point.residuals._replace(weights=point.residuals.weights * scale)
        with np.errstate(all="ignore"):
            normal = normal_equations(system, point.run, self.record, residuals, free, probes)
        strength = 1.0 if self.standard else 1e-8
        normal.starts[..., : system.order] += strength * _START * np.eye(system.order)
        normal.starts[..., -1] -= strength * _START * point.fit.starts
        if len(point.excess):
            excess, slopes = _instability(system, len(self.record.y))
            rows = np.zeros((len(excess), columns + 1))
            rows[:, : free.sum()], rows[:, -1] = slopes[:, free], -excess
            normal.shared[:] += rows.T @ rows
        precision, here = strength * prior_precision(point.fit)[free], flatten(*system[:4])[free]
        places = np.arange(len(here))
        normal.shared[places, places] += precision
        normal.shared[places, -1] -= precision * here
        return normal

    def loss(self, point: "Point", worth: np.ndarray) -> float:
        """Twice the negative log posterior, with the noise levels at their best."""
        fit, strength = point.fit, 1.0 if self.standard else 1e-8
        prior = prior_precision(fit) @ flatten(*fit.system[:4]) ** 2 + _START * np.sum(
            fit.starts**2
        )
        return worth @ np.log(point.mse) + strength * prior + point.excess @ point.excess

    def whitened(self, fit: Fit) -> "Problem":
        """With the memory that whitens this fit's errors best."""
        errors = np.where(self.record.seen, self.evaluate(fit).errors, np.nan)
        most = max(1 - _SPANS / len(errors), 0)
        return self._replace(memory=Autoregression.of(errors, 1).coefficients[0].clip(0, most))


class Point(NamedTuple):
    fit: Fit
    run: Run
    errors: np.ndarray  # (T, m) zero at a gap
    residuals: Residuals
    mse: np.ndarray  # (m,) of the residuals
    excess: np.ndarray  # how much each unstable pole would grow over the record

    @property
    def finite(self) -> bool:
        return bool(np.all(self.mse < _DIVERGED))


def _previous(series: np.ndarray) -> np.ndarray:
    return np.concatenate([series[-1:], series[:-1]])


def _instability(system: System, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """A point's `excess`, and its gradients."""
    n = system.order
    poles, right = np.linalg.eig(system.linear[:n, :n])
    outside = np.abs(poles) > 1
    slopes = np.zeros((outside.sum(), *system.linear.shape))
    if outside.any():
        left = np.linalg.pinv(right)[outside] * (np.abs(poles) / (poles + ~outside))[outside, None]
        slopes[:, :n, :n] = (left[:, :, None] * right.T[outside, None]).real
    slopes = pad(slopes.reshape(-1, system.linear.size).T, len(flatten(*system[:4]))).T
    return rows * (np.abs(poles[outside]) - 1), rows * slopes


def flatten(*matrices: np.ndarray) -> np.ndarray:
    return np.concatenate([matrix.ravel() for matrix in matrices])


def free_entries(system: System, gains_only: bool = False) -> np.ndarray:
    """The parameters that are trained: all, or those of B, D and the offsets."""
    n, linear = system.order, np.ones(system.linear.shape, bool)
    if gains_only:
        linear[:, :n] = False
    elif n > MOST_DENSE:
        linear[:n, :n] = np.abs(np.subtract.outer(range(n), range(n))) <= 1
    return flatten(linear, *(np.full(each.shape, not gains_only) for each in system[1:4]))


def prior_precision(fit: Fit) -> np.ndarray:
    """Weak on the linear part, one on the ways into and out of a GP, and its own on its weights."""
    linear, injection, projection, weights, _ = fit.system
    variances = np.repeat(fit.variances, [basis.SMOOTH, weights.shape[1] - basis.SMOOTH], axis=1)
    return flatten(
        np.full(linear.size, _LINEAR),
        np.full(injection.size + projection.size, _COUPLING),
        1 / variances,
    )


def train(fit: Fit, problem: Problem, steps: int, free: np.ndarray | None = None) -> Fit:
    """At most `steps` steps, or as many as the effort allows. No step makes the fit worse."""
    free = free_entries(fit.system) if free is None else free
    point, damping, stalls = problem.evaluate(fit), 1e-4, 0
    for step in range(steps if point.finite else 0):
        if step % 5 == 0:
            worth = problem.independent(point)
        normal = problem.normal(point, worth, free)
        if not np.isfinite(normal.shared).all():
            break
        point, damping, fall = _descend(point, problem, normal, worth, free, damping)
        if step % 3 == 2 and len(fit.variances):
            point = point._replace(fit=_reweigh(point.fit, normal, free)) if free[-1] else point
        stalls = stalls + 1 if fall < _STALLED else 0
        if stalls == 3 or not fall or problem.effort.left <= 0:
            break
    return point.fit


def _descend(
    point: Point,
    problem: Problem,
    normal: Normal,
    worth: np.ndarray,
    free: np.ndarray,
    damping: float,
) -> tuple[Point, float, float]:
    """The first damped step that lowers the loss, the next damping, and the fall for each value."""
    fit, loss = point.fit, problem.loss(point, worth)
    scale = np.abs(normal.diagonal()[:-1]) + 1e-9
    for trial in range(10):
        gram, solved = normal.eliminate(1e-3 * damping)
        with suppress(np.linalg.LinAlgError):
            move = solve_positive(gram[:-1, :-1], damping * scale, gram[:-1, -1])
            starts = fit.starts + solved @ np.append(-move, 1)
            new = problem.evaluate(Fit(_moved(fit.system, free, move), starts, fit.variances))
            fall = loss - problem.loss(new, worth)
            if fall > 0:
                return new, max(damping / (1.5 if trial else 5), 1e-13), fall / worth.sum()
        damping *= 5
    return point, damping, 0.0


def _moved(system: System, free: np.ndarray, move: np.ndarray) -> System:
    flat = flatten(*system[:4])
    flat[free] += move
    parts = np.split(flat, np.cumsum([matrix.size for matrix in system[:3]]))
    linear, injection, projection, weights = map(np.reshape, parts, map(np.shape, system))
    return System(linear, injection, projection, weights, system.limits)


def _reweigh(fit: Fit, normal: Normal, free: np.ndarray) -> Fit:
    """MacKay's step towards the prior variances with the most evidence."""
    weights, precision = fit.system.weights, prior_precision(fit)[free]
    gram = normal.eliminate()[0][:-1, :-1]
    unit = np.eye(len(gram), weights.size, weights.size - len(gram))  # the weights come last
    try:
        covariance = solve_positive(gram, 1e-10 * np.abs(np.diag(gram)) + 1e-12, unit)
    except np.linalg.LinAlgError:
        return fit
    determined = 1 - precision[-weights.size :] * np.diag(covariance[-weights.size :])

    def totals(each: np.ndarray) -> np.ndarray:
        return np.add.reduceat(each.reshape(weights.shape), [0, basis.SMOOTH], axis=1)

    counts = totals(determined.clip(0, 1))
    variances = (totals(weights**2) + 0.1 * fit.variances) / (counts + 0.1)
    return fit._replace(variances=variances.clip(1e-14, 1e2))


def standardise(fit: Fit, record: Record) -> Fit:
    """The same plant in coordinates where its states have zero mean and unit variance."""
    system, n = fit.system, fit.system.order
    states = run(system, fit.starts, record).signals[:, :n]
    mean = states.mean(axis=0)
    covariance = (states - mean).T @ (states - mean) / len(states)
    if n > MOST_DENSE:
        covariance *= np.eye(n)
    lower = np.linalg.cholesky(covariance * (1 + 1e-10 * np.eye(n)) + 1e-14 * np.eye(n))
    before, after = np.eye(system.linear.shape[1]), np.eye(len(system.linear))
    before[:n, :n], before[:n, -1], after[:n, :n] = lower, mean, np.linalg.inv(lower)
    linear = system.linear @ before
    linear[:n, -1] -= mean
    changed = after @ linear, after @ system.injection, system.projection @ before
    starts = (fit.starts - mean) @ after[:n, :n].T
    return Fit(System(*changed, system.weights, system.limits), starts, fit.variances)
