"""The most probable parameters of a state-space plant, by Levenberg-Marquardt on its free run."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.linalg.lapack import dposv

from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.fit import Fit, Free, free_entries, standardise
from cgpjax.dynamics.statespace.problem import Evaluation, SampleSizes, TrainingProblem
from cgpjax.dynamics.statespace.sensitivity import GaussNewtonEquations

STEPS = 15  # of training at a time; stopping early guards a short record against overfitting
_STALLED = 1e-3  # a fall in the log MSE
_MOST_STALLS = 3  # in a row, which end a descent
_SAMPLE_SIZE_PERIOD = 5  # steps between estimates of the effective sample sizes
_EVIDENCE_PERIOD = 3  # steps between updates of the GPs' prior variances
_OLD_VARIANCE_WEIGHT = 0.1  # in such an update, as a number of weights
_HEADS = 20, 200  # rows of each experiment, to which its starting state is fitted in turn
_HEAD_STEPS = 5

_FIRST_DAMPING = 1e-4
_LEAST_DAMPING = 1e-13
_START_DAMPING = 1e-3  # that of the starting states, over that of the parameters
_DAMPING_FACTOR = 5  # it rises by this after a failure, and falls by it after a success at once
_DAMPING_FALL_AFTER_RETRY = 1.5
_MOST_TRIES = 10


class _DampedStep(NamedTuple):
    reached: Evaluation
    damping: float  # for the next step
    fall: float  # of the loss, for each independent value; zero if no step lowered it


def train(fit: Fit, problem: TrainingProblem, steps: int, free: Free | None = None) -> Fit:
    """Take at most so many steps, as far as the budget allows. No step makes the fit worse."""
    if free is None:
        free = free_entries(fit.system)
    current = problem.evaluate(fit)
    if not current.finite:
        return fit
    trains_weights = len(fit.variances) > 0 and free[-1]  # the weights come last
    damping = _FIRST_DAMPING
    stalls = 0
    for step in range(steps):
        if step % _SAMPLE_SIZE_PERIOD == 0:
            sample_sizes = problem.sample_sizes(current)
        equations = problem.equations(current, sample_sizes, free)
        if not np.isfinite(equations.shared).all():
            break
        current, damping, fall = _step(current, problem, equations, sample_sizes, free, damping)
        if trains_weights and (step + 1) % _EVIDENCE_PERIOD == 0:
            current = current._replace(fit=_update_variances(current.fit, equations, free))
        stalls = stalls + 1 if fall < _STALLED else 0
        if stalls == _MOST_STALLS or fall == 0 or problem.budget.left <= 0:
            break
    return current.fit


def retrain(fit: Fit, problem: TrainingProblem) -> Fit:
    """Train a plant that comes from another record, and standardise it."""
    return standardise(train(with_new_starts(fit, problem), problem, STEPS), problem.record)


def with_new_starts(fit: Fit, problem: TrainingProblem) -> Fit:
    """Give a plant starting states for another record, fitted to ever longer heads of it."""
    record = problem.record
    fit = fit._replace(starts=np.zeros((len(record.lengths), fit.system.order)))
    no_parameters = np.zeros_like(free_entries(fit.system))
    for rows in _HEADS:
        heads = problem._replace(record=record.part(record.age < rows))
        fit = train(fit, heads, _HEAD_STEPS, no_parameters)
    return fit


def _step(
    current: Evaluation,
    problem: TrainingProblem,
    equations: GaussNewtonEquations,
    sample_sizes: SampleSizes,
    free: Free,
    damping: float,
) -> _DampedStep:
    """Raise the damping until a step lowers the loss."""
    fit = current.fit
    loss = problem.loss(current, sample_sizes)
    curvatures = np.abs(equations.diagonal()[:-1]) + 1e-9
    for attempt in range(_MOST_TRIES):
        gram, start_regression = equations.eliminate_starts(_START_DAMPING * damping)
        with suppress(np.linalg.LinAlgError):
            move = _solve_positive(gram[:-1, :-1], damping * curvatures, gram[:-1, -1])
            parameters = fit.system.parameters()
            parameters[free] += move
            starts = fit.starts + start_regression @ np.append(-move, 1)
            moved = Fit(fit.system.with_parameters(parameters), starts, fit.variances)
            reached = problem.evaluate(moved)
            fall = loss - problem.loss(reached, sample_sizes)
            if fall > 0:
                damping /= _DAMPING_FALL_AFTER_RETRY if attempt else _DAMPING_FACTOR
                return _DampedStep(reached, max(damping, _LEAST_DAMPING), fall / sample_sizes.sum())
        damping *= _DAMPING_FACTOR
    return _DampedStep(current, damping, 0.0)


def _update_variances(fit: Fit, equations: GaussNewtonEquations, free: Free) -> Fit:
    """Take a step towards the prior variances with the most evidence (MacKay, 1992).

    Each becomes the sum of its weights' squares over the number of those that are well determined.
    """
    weights = fit.system.weights
    of_weights = slice(-weights.size, None)  # they come last
    augmented, _ = equations.eliminate_starts()
    gram = augmented[:-1, :-1]
    unit_vectors = np.eye(len(gram), weights.size, k=weights.size - len(gram))
    try:
        covariance = _solve_positive(gram, 1e-10 * np.abs(np.diag(gram)) + 1e-12, unit_vectors)
    except np.linalg.LinAlgError:
        return fit
    precision = fit.prior_precision()[free][of_weights]
    determined = 1 - precision * np.diag(covariance[of_weights])

    def sum_by_variance(each: np.ndarray) -> Float[np.ndarray, "K 2"]:
        return np.add.reduceat(each.reshape(weights.shape), [0, basis.SMOOTH], axis=1)

    squares = sum_by_variance(weights**2) + _OLD_VARIANCE_WEIGHT * fit.variances
    counts = sum_by_variance(determined.clip(0, 1)) + _OLD_VARIANCE_WEIGHT
    return fit._replace(variances=(squares / counts).clip(1e-14, 1e2))


def _solve_positive(
    gram: Float[np.ndarray, "P P"], ridge: Float[np.ndarray, "P"], right: np.ndarray
) -> np.ndarray:
    """Solve with `ridge` added to the diagonal. SciPy's own checks would take as long as LAPACK."""
    if not len(gram):
        return right
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += ridge
    _, solution, failed = dposv(matrix.T, right, lower=True, overwrite_a=True)
    if failed or not np.isfinite(solution).all():
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return solution
