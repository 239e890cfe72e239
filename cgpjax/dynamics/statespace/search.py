"""The state-space candidates: the best linear plant, and plants grown from a small one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from cgpjax.dynamics.candidates import HOPELESS, Candidate, combined
from cgpjax.dynamics.ensemble import stack
from cgpjax.dynamics.folds import SHORT, Folds
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import grow
from cgpjax.dynamics.statespace.heldback import Judged, judge
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.subspace import linear_fit, observability
from cgpjax.dynamics.statespace.train import Effort, Fit, Problem, free_entries, standardise, train

_LEAST_ROWS = 40, 12  # to train on, and in a usual experiment
ORDERS = (1, 2, 3, 4, 6, 8, 12, 16, 22, 30, 38)
_LADDER_ROWS = 4000  # of a long record, on which orders are compared
# Differences of log MSE.
_USEFUL = 0.05  # for which higher orders are tried
_KNEE = 0.2  # that growth is left to make up, so that it starts small
_AGREED = 0.05  # between two rounds, which shows that more would find nothing new
_AKAIKE = 2.0  # for each state and GP, over the number of independent errors
_SLOW_PENALTY = 0.5  # for each slow pole
_ORDER_PENALTY = 0.02  # for each doubling

_SLOW = np.exp(-10)  # a slow pole's time constant is above a tenth of the record
_LEAST_GAIN = 0.04  # of the squared error, that a further GP or mode must offer
ROUNDS = 4  # of growth on each fold, and as many again while the best is a lone winner
MOVES, PATIENCE = 12, 2  # in a round: at most, and without a better held-back run
STEPS = 15  # of training at a time; stopping early guards a short record against overfitting
_LONG_STEPS = 30  # after a move on a long one
KEPT = 3  # plants from each fold
# Effort, in about seconds of one core.
_LADDER, _GROWTH, _FINISH = 12.0, 48.0, 18.0


class Rung(NamedTuple):
    """The linear plants of one order."""

    training_score: float
    judged: list[Judged]  # one for each fold

    @property
    def score(self) -> float:
        return float(np.nanmean([each.score for each in self.judged]))


class Ladder(NamedTuple):
    rungs: list[Rung]
    best: int  # on held-back rows
    lowest: int  # that growth starts from


def enough_rows(folds: Folds) -> bool:
    parts = [folds.record.part(~held) for held in folds.held]
    return all(len(p.y) >= _LEAST_ROWS[0] and np.median(p.lengths) >= _LEAST_ROWS[1] for p in parts)


def climb_orders(folds: Folds, limits: np.ndarray) -> Ladder:
    """Linear plants of rising order, until two more have not helped."""
    size = int(np.clip(1.2 * np.sum(~folds.held[0]) ** (1 / 3), 8, 32))
    folds, effort = folds.excerpt(_LADDER_ROWS, _LADDER_ROWS), Effort(_LADDER)
    problems = [_training(folds, k, effort) for k in range(len(folds.held))]
    spans, rungs = [observability(each.record) for each in problems], []
    for order in (n for n in ORDERS if n <= min(span.shape[1] for span in spans)):
        fits = [
            linear_fit(s[:, :order], p, limits, size) for s, p in zip(spans, problems, strict=True)
        ]
        pairs = list(zip(fits, problems, strict=True))
        error = np.mean([np.log(problem.evaluate(fit).mse) for fit, problem in pairs])
        rungs.append(Rung(error, [judge(*pair, folds, k) for k, pair in enumerate(pairs)]))
        scores = [rung.score for rung in rungs]
        if effort.left <= 0 or (len(rungs) > 3 and min(scores[-2:]) > min(scores[:-2]) - _USEFUL):
            break
    best = int(np.argmin(scores + _ORDER_PENALTY * np.log2(ORDERS[: len(rungs)])))
    knee = [rung.training_score <= rungs[best].training_score + _KNEE for rung in rungs].index(True)
    # A linear plant spends states on mimicking a nonlinearity, so growth starts below the knee.
    return Ladder(rungs, best, max(knee - 1, 1))


def linear_candidate(ladder: Ladder, record: Record, folds: Folds) -> Candidate:
    found, effort = [], Effort(_LADDER)
    for k in range(len(folds.held)):
        problem = _training(folds, k, effort)
        fit = _refit(ladder.rungs[ladder.best].judged[k].fit, problem)
        found.append([judge(fit, problem, folds, k)])
        if effort.left > _LADDER / 2:
            problem = problem.whitened(fit)
            found[k].append(judge(train(fit, problem, STEPS), problem, folds, k))
    return _candidate("linear state space", found, record, folds)


def gp_candidate(
    ladder: Ladder,
    record: Record,
    folds: Folds,
    seed: int,
    rival: float,
    done: Callable[[float], Any],
) -> Candidate | None:
    """Rounds of growth on every fold. `rival` is the best score so far.

    Single starts are wild, so the rounds differ: in their first order, in whether their errors are
    whitened, and in the projections and poles that they try. None if one move would cost too much.
    """
    count, left = len(folds.held), _GROWTH
    scores: list[float] = []
    found: list[list[Judged]] = [[] for _ in range(count)]
    for turn in range(2 * ROUNDS):
        place = ladder.lowest + turn % ROUNDS // 2
        rung, bests = ladder.rungs[min(place, len(ladder.rungs) - 1)], []
        for k in range(count):
            problem = _training(folds, k, Effort(_GROWTH / 2 / count))
            if grow.cost(rung.judged[k].fit, problem) > problem.effort.left / 2:
                return _candidate("GP state space", found, record, folds, scores) if turn else None
            fit = _refit(rung.judged[k].fit, problem)
            if turn % 2:
                problem = problem.whitened(fit)
                fit = train(fit, problem, STEPS)
            path = _grow(
                fit,
                problem,
                partial(judge, folds=folds, fold=k),
                np.random.default_rng([seed, turn, k]),
            )
            found[k] += path
            bests.append(min(each.score for each in path))
            left -= _GROWTH / 2 / count - problem.effort.left
            done((turn < ROUNDS) / (ROUNDS * count))
        scores.append(float(np.nanmean(bests)))
        first, second = sorted([*scores, np.inf])[:2]
        settled = first < rival - HOPELESS and (count == 1 or second - first < _AGREED)
        lone = first < min(rival, second - _AGREED)
        enough = turn + 1 >= ROUNDS and not lone
        if left < _GROWTH / 4 or enough or (turn and (settled or first > rival + HOPELESS)):
            break
    return _candidate("GP state space", found, record, folds, scores)


def _grow(
    fit: Fit, problem: Problem, judged: Callable[[Fit, Problem], Judged], random: Generator
) -> list[Judged]:
    """The plant after each move. The first adds a GP; later ones a GP or a mode."""
    path: list[Judged] = []
    steps = STEPS if len(problem.record.y) <= SHORT * 2 / 3 else _LONG_STEPS
    while not path or (len(path) < MOVES and problem.effort.left > 0):
        if not problem.evaluate(fit).finite:
            return path or [judged(fit, problem)]
        if problem.memory.any():
            problem = problem.whitened(fit)
        moves = [grow.offer_latent, grow.offer_mode][: 1 + bool(path)]
        gain, fit = max((move(fit, problem, random) for move in moves), key=lambda one: one.gain)
        if path and gain < _LEAST_GAIN:
            break
        fit = standardise(train(fit, problem, steps), problem.record)
        path.append(judged(fit, problem))
        if np.argmin([each.score for each in path]) < len(path) - PATIENCE:
            break
    return path


def _candidate(
    name: str,
    found: list[list[Judged]],
    record: Record,
    folds: Folds,
    history: Sequence[float] = (),
) -> Candidate:
    """The best few plants of each fold, weighted by 1 / MSE."""
    run = np.zeros(folds.record.y.shape)
    members: list[tuple[Judged, float]] = []
    for judged in found:
        scores = _penalised(judged)
        best, scores = [judged[k] for k in scores.argsort()[:KEPT]], np.sort(scores)[:KEPT]
        weights = np.exp(scores[0] - scores)
        weights = weights[weights > 0.25] / weights[weights > 0.25].sum()
        run += combined([each.run for each in best[: len(weights)]], weights, folds)
        members += zip(best, weights / len(found), strict=False)
    if any(each.observer is None for each, _ in members):
        raise np.linalg.LinAlgError("it diverged on its own training rows")

    def finish() -> tuple[Observer, np.ndarray]:
        observers = [_finish(each, record, folds, _FINISH / len(members)) for each, _ in members]
        order = max(len(each.mean) for each in observers)
        latents = max(len(each.system.weights) for each in observers)
        padded = [each.padded(order, latents) for each in observers]
        return stack(padded), np.array([share for _, share in members])

    sparse = any(len(each.fit.variances) for each, _ in members)
    return Candidate(name, run, finish, history, sparse=sparse)


def _penalised(judged: list[Judged]) -> np.ndarray:
    """Scores with Akaike's penalty on each state and GP, and a larger one on each slow pole.

    Slow errors make a score uncertain, and a slow pole that fits a drift spoils the steady gain.
    """
    scores = np.nan_to_num([each.score for each in judged], posinf=1e3)
    sizes = np.array([each.fit.system.order + len(each.fit.variances) for each in judged])
    slow = np.array(
        [np.sum(np.abs(each.fit.system.poles()) ** each.rows > _SLOW) for each in judged]
    )
    return scores + _AKAIKE * sizes / judged[scores.argmin()].worth + _SLOW_PENALTY * slow


def _finish(judged: Judged, record: Record, folds: Folds, effort: float) -> Any:
    """Trained on every row, or on as many as allow several steps; unless that goes astray."""
    fit = judged.fit
    step = Effort.cost(record, fit.system.order, int(free_entries(fit.system).sum()))
    part = record.excerpt(max(int(len(record.y) * effort / (4 * step)), judged.rows))
    problem = Problem(part, np.zeros(part.y.shape[1]), Effort(effort))
    fit = _restart(fit, problem)
    problem = problem.whitened(fit) if judged.whitened else problem
    final = judge(train(fit, problem, 2 * STEPS // 3), problem, folds, judged.fold)
    return (final if final.score < judged.score + _KNEE else judged).observer


def _training(folds: Folds, fold: int, effort: Effort) -> Problem:
    record = folds.record.part(~folds.held[fold])
    return Problem(record, np.zeros(record.y.shape[1]), effort)


def _refit(fit: Fit, problem: Problem) -> Fit:
    return standardise(train(_restart(fit, problem), problem, STEPS), problem.record)


def _restart(fit: Fit, problem: Problem) -> Fit:
    """The same plant with starting states for another record, fitted to ever longer heads of it."""
    record = problem.record
    fit = fit._replace(starts=np.zeros((record.first.sum(), fit.system.order)))
    for rows in (20, 200):
        head = problem._replace(record=record.part(record.age < rows))
        fit = train(fit, head, 5, np.zeros_like(free_entries(fit.system)))
    return fit
