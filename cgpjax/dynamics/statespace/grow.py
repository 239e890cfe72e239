"""Growing a plant by the latent GP, or the mode, that would lower its error the most.

Training cannot find either from a random start. So many are scored at once, each by the gain in
least squares that it offers beyond what the present parameters could do.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.random import Generator
from scipy.signal import lfilter

from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.fit import Fit, free_entries
from cgpjax.dynamics.statespace.problem import Evaluation, TrainingProblem, work_of_step
from cgpjax.dynamics.statespace.sensitivity import TrialColumns

TRIED = 20  # projections, and poles
COARSE = 6  # basis functions of a GP while it is scored
_MOST_COLUMNS = 300  # that are tried in one pass over the record
_SHRINKAGES = 0.03, 0.3, 1  # of a new GP's least-squares weights, of which the best is taken
_ALTERNATIONS = 6
_FIRST_SHAPES = [0, 1, 3]  # of the coarse basis functions: the square, the cube and a kink
_COMPLEX_SHARE = 2 / 3  # of the poles that are tried
_LEAST_TIME_CONSTANTS = 20  # of a pole, in the record
_FASTEST = 2  # the size of a pole in continuous time, for a row
_ANGLES = 0.52, 0.9  # of a complex pole in continuous time, over pi


class Proposal(NamedTuple):
    gain: float  # the share of the squared error that it should remove
    fit: Fit


class _LeastSquares(NamedTuple):
    """The normal equations of some trial columns J, with the present parameters solved for."""

    gram: Float[np.ndarray, "columns columns"]  # J^T J
    moments: Float[np.ndarray, "columns"]  # J^T e


class _CoarseLatent(NamedTuple):
    gain: float
    projection_number: int
    injection: Float[np.ndarray, "n+m"]
    weights: Float[np.ndarray, "COARSE"]


class _Mode(NamedTuple):
    """The complex state z(t + 1) = pole z(t) + driver [s(t); g(t)]."""

    pole: complex
    states: int  # one for a real pole, and two for a complex pair
    driver: Float[np.ndarray, "n+p+1+K"]


def work_of_proposal(fit: Fit, problem: TrainingProblem) -> float:
    """Estimate the work of `propose_latent`, in the units of a `WorkBudget`."""
    passes = TRIED * COARSE * len(fit.system.linear) / _MOST_COLUMNS
    columns = _MOST_COLUMNS + int(free_entries(fit.system).sum())
    return passes * work_of_step(problem.record, fit.system.order, columns)


def propose_latent(fit: Fit, problem: TrainingProblem, random: Generator) -> Proposal:
    """Propose a GP of one projection of the signals, which acts along one direction."""
    current = problem.evaluate(fit)
    rows = len(fit.system.linear)
    projections = _draw_projections(current, random)
    directions = np.repeat(np.eye(rows), COARSE, axis=1)
    signal_numbers = np.tile(np.arange(COARSE), rows)
    trials = [
        TrialColumns(directions, basis.values(current.run.signals @ each, COARSE), signal_numbers)
        for each in projections
    ]
    best = _best_rank_one(list(_least_squares(current, problem, trials)))

    grid = np.linspace(-1, 1, 50)
    shape = basis.values(grid, COARSE) @ best.weights
    weights, *_ = np.linalg.lstsq(basis.values(grid, fit.system.basis_size), shape, rcond=1e-2)
    smooth_and_kinks = np.split(weights, [basis.SMOOTH])
    variances = [np.mean(part**2) + np.var(shape) + 1e-14 for part in smooth_and_kinks]

    def grown(shrinkage: float) -> Fit:
        system = fit.system._replace(
            injection=np.column_stack([fit.system.injection, best.injection]),
            projection=np.vstack([fit.system.projection, projections[best.projection_number]]),
            weights=np.vstack([fit.system.weights, shrinkage * weights]),
        )
        return Fit(system, fit.starts, np.vstack([fit.variances, variances]))

    chosen = min(map(grown, _SHRINKAGES), key=lambda each: np.log(problem.evaluate(each).mse).sum())
    return Proposal(best.gain / problem.sample_sizes(current).sum(), chosen)


def propose_mode(fit: Fit, problem: TrainingProblem, random: Generator) -> Proposal:
    """Propose a real pole or a complex pair, driven by an input, a latent GP or an output."""
    current, system = problem.evaluate(fit), fit.system
    sources = np.hstack([current.run.signals, current.run.latent])
    # A mode may act on the states and outputs directly, or through a GP.
    directions = np.hstack([np.eye(len(system.linear)), system.injection])
    latent_gains = system.latent_derivatives(current.run.signals)
    path_gains = np.column_stack([np.ones(len(sources)), latent_gains])
    path_of_direction = np.append(np.zeros(len(system.linear), int), range(1, path_gains.shape[1]))

    modes, trials = [], []
    for driver in _draw_drivers(fit, sources, random):
        pole, count = _draw_pole(len(sources), random)
        response = lfilter([0, 1], [1, -pole], sources @ driver)
        std = np.std(response) + 1e-30
        parts = [response.real, response.imag] if count == 2 else [response.real]
        states = np.column_stack(parts) / std
        signals = (path_gains[:, :, None] * states[:, None]).reshape(len(sources), -1)
        modes.append(_Mode(pole, count, driver / std))
        each_direction = np.repeat(directions, count, axis=1)
        signal_numbers = count * path_of_direction[:, None] + np.arange(count)
        trials.append(TrialColumns(each_direction, signals, signal_numbers.ravel().astype(int)))

    gains = [
        moments @ np.linalg.solve(gram + np.eye(len(gram)), moments)
        for gram, moments in _least_squares(current, problem, trials)
    ]
    grown = _with_mode(fit, modes[int(np.argmax(gains))])
    return Proposal(max(gains) / problem.sample_sizes(current).sum(), grown)


def _draw_drivers(
    fit: Fit, sources: Float[np.ndarray, "T n+p+1+K"], random: Generator
) -> Float[np.ndarray, "TRIED n+p+1+K"]:
    """Draw inputs, latent GPs and outputs, each as a centred linear function of the sources."""
    system = fit.system
    n, width = system.order, system.linear.shape[1]
    constant = width - 1
    unit = np.eye(sources.shape[1])
    outputs = np.hstack([system.linear, system.injection])[n:]
    drivers = np.vstack([unit[n:constant], unit[width:], outputs])
    drivers[:, constant] -= drivers @ sources.mean(axis=0)
    order = random.permutation(max(TRIED, len(drivers)))[:TRIED]
    return drivers[order % len(drivers)]


def _draw_pole(rows: int, random: Generator) -> tuple[complex, int]:
    """Draw a stable pole whose speed is log-uniform, and return it with its number of states."""
    slowest = min(_LEAST_TIME_CONSTANTS / rows, 1)
    speed = np.exp(random.uniform(np.log(slowest), np.log(_FASTEST)))
    if random.random() < _COMPLEX_SHARE:
        return np.exp(speed * np.exp(1j * np.pi * random.uniform(*_ANGLES))), 2
    return np.exp(-speed), 1


def _with_mode(fit: Fit, mode: _Mode) -> Fit:
    """Add the mode's states, which do not yet act on anything."""
    n, width = fit.system.order, fit.system.linear.shape[1]
    new = slice(n, n + mode.states)
    system = fit.system.with_states(mode.states)
    system.linear[n] = np.insert(mode.driver[:width], [n] * mode.states, 0)
    system.injection[n] = mode.driver[width:]
    rotation = np.array([[mode.pole.real, -mode.pole.imag], [mode.pole.imag, mode.pole.real]])
    system.linear[new, new] = rotation[: mode.states, : mode.states]
    return Fit(system, np.pad(fit.starts, [(0, 0), (0, mode.states)]), fit.variances)


def _draw_projections(current: Evaluation, random: Generator) -> Float[np.ndarray, "TRIED n+p+1"]:
    """Draw inputs, outputs, the outputs' rates of change and random mixtures, scaled to [-1, 1]."""
    linear, n = current.fit.system.linear, current.fit.system.order
    unit = np.eye(linear.shape[1])
    inputs, outputs = unit[n:-1], linear[n:]
    rates = linear[n:, :n] @ (linear[:n] - unit[:n])
    rates_by_state = rates * (np.arange(len(unit)) < n)
    physical = random.permutation(np.vstack([inputs, outputs, rates_by_state, rates]))
    physical = physical[: 3 * TRIED // 4]
    mixtures = random.normal(size=(TRIED - len(physical), len(unit)))
    mixtures[::2, n:] = 0  # half of them mix the states alone

    projections = np.vstack([physical, mixtures])
    z = current.run.signals @ projections.T
    projections[:, -1] -= (z.max(axis=0) + z.min(axis=0)) / 2
    return projections * 2 / np.maximum(np.ptp(z, axis=0), 1e-6)[:, None]


def _least_squares(
    current: Evaluation, problem: TrainingProblem, trials: Sequence[TrialColumns]
) -> Iterator[_LeastSquares]:
    """Yield the normal equations of each set of trial columns, several sets to a pass."""
    free = free_entries(current.fit.system)
    sample_sizes = problem.sample_sizes(current)
    known = int(free.sum())
    per_pass = max(_MOST_COLUMNS // max(len(each.signal_numbers) for each in trials), 1)
    for first in range(0, len(trials), per_pass):
        batch = trials[first : first + per_pass]
        equations = problem.equations(current, sample_sizes, free, _side_by_side(batch))
        gram, _ = equations.eliminate_starts()

        # The last row and column are those of the errors.
        of_known, cross, of_trials = (
            gram[:known, :known],
            gram[:known, known:],
            gram[known:, known:],
        )
        regression = np.linalg.solve(_with_ridge(of_known, 1e-8, 1e-9), cross)
        moments = of_trials[-1] - regression[:, -1] @ cross
        ends = np.cumsum([0, *(len(each.signal_numbers) for each in batch)])
        for start, end in pairwise(ends):
            own = slice(start, end)
            block = of_trials[own, own] - cross[:, own].T @ regression[:, own]
            yield _LeastSquares(_with_ridge(block, 1e-6, 1e-6), moments[own])


def _side_by_side(trials: Sequence[TrialColumns]) -> TrialColumns:
    signal_numbers = []
    earlier_signals = 0
    for each in trials:
        signal_numbers.append(earlier_signals + each.signal_numbers)
        earlier_signals += each.signals.shape[1]
    return TrialColumns(
        directions=np.hstack([each.directions for each in trials]),
        signals=np.hstack([each.signals for each in trials]),
        signal_numbers=np.concatenate(signal_numbers),
    )


def _with_ridge(gram: np.ndarray, relative: float, absolute: float) -> np.ndarray:
    return gram + np.diag(relative * np.abs(np.diag(gram)) + absolute)


def _best_rank_one(by_projection: Sequence[_LeastSquares]) -> _CoarseLatent:
    """Find the best GP by alternating least squares on its injection and its weights.

    The coefficient of trial column (i, b) is injection[i] weights[b].
    """
    moments = np.array([each.moments for each in by_projection])
    moments = moments.reshape(len(moments), -1, COARSE)
    grams = np.array([each.gram for each in by_projection])
    grams = grams.reshape(*moments.shape, *moments.shape[1:])
    weights_first = np.einsum("ribjc->rbcij", grams)
    injection_first = np.einsum("ribjc->rijbc", grams)

    weights = np.tile(np.eye(COARSE)[_FIRST_SHAPES], (len(moments), 1, 1))
    for _ in range(_ALTERNATIONS):
        injections = _unit(_best_factor(weights_first, moments.mT, _unit(weights)))
        weights = _best_factor(injection_first, moments, injections)
    gains = np.nan_to_num(np.sum(injections @ moments * weights, axis=-1), posinf=0)
    projection, start = np.unravel_index(gains.argmax(), gains.shape)
    return _CoarseLatent(
        gain=float(gains[projection, start]),
        projection_number=int(projection),
        injection=injections[projection, start],
        weights=weights[projection, start],
    )


def _best_factor(
    grams: Float[np.ndarray, "TRIED a a b b"],
    moments: Float[np.ndarray, "TRIED a b"],
    fixed: Float[np.ndarray, "TRIED starts a"],
) -> Float[np.ndarray, "TRIED starts b"]:
    """Solve for one factor of a rank-one matrix of coefficients, given the other."""
    tried, starts, a = fixed.shape
    b = moments.shape[-1]
    products = (fixed[..., None] * fixed[..., None, :]).reshape(tried, starts, a * a)
    matrices = (products @ grams.reshape(tried, a * a, b * b)).reshape(tried, starts, b, b)
    return np.linalg.solve(matrices + 1e-9 * np.eye(b), (fixed @ moments)[..., None])[..., 0]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)
