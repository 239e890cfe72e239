"""The candidate with stores, for a record in which the screen finds any."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.contest import Contender, Contest
from cgpjax.dynamics.folds import Folds, HeldBackRun
from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.fit import Fit
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.problem import TrainingProblem, WorkBudget
from cgpjax.dynamics.stores.index import Store
from cgpjax.dynamics.stores.plant import grow_plant, train_plant
from cgpjax.dynamics.stores.screen import find_stores
from cgpjax.dynamics.stores.start import free_runs, observer_of

_LEAST_ROWS = 100
_FARTHEST_ZERO = 8  # standard deviations from an input's mean
_MOST_OUTSIDE = 0.02  # of a fold's rows, that may lie outside the range of content in the others
_BLOCKS = 120  # into which a sweep is cut
_TURNS = 3  # in which those are hidden
# A rounded knee leaves slow errors, which count as few values, and a full prior would then keep it.
_PRIOR_WEIGHT = 0.1
# In about seconds of one core.
_GROWTH_WORK = 20.0
_TURN_WORK = 3.0


class StoreSearch(Contender):
    """If the user says that every output integrates, each shows a store that does not leak."""

    title = "store"
    choices = ("state-space",)
    member = Observer

    @classmethod
    def suits(cls, known: Knowledge) -> bool:
        may_integrate = known.integrator is None or all(known.integrator)
        return may_integrate and known.order is None and known.stable is None

    def __init__(self, contest: Contest) -> None:
        super().__init__(contest)
        self.integrator = contest.plant.known.integrators > 0
        self.origin = _origin(contest)
        record = contest.plant.record
        self.record = record._replace(u=record.u - self.origin)

    def candidates(self) -> Iterator[Candidate]:
        contest = self.contest
        if self.record.counted.sum(axis=0).min() < _LEAST_ROWS:
            return
        stores = find_stores(self.record, _least_errors(contest), self.integrator)
        if not stores:
            return
        problem = _problem(self.record, _GROWTH_WORK)
        random = np.random.default_rng(contest.key)
        fit = grow_plant(stores, problem, contest.plant.limits, random)

        def finish() -> tuple[Observer, Shares]:
            observer = observer_of(problem.evaluate(fit), self.record, len(stores))
            return stack([_with_origin(observer, self.origin)]), np.ones(1)

        yield Candidate("store with a curve", self._held_back_run(fit, stores), finish, sparse=True)

    def _held_back_run(self, fit: Fit, stores: Sequence[Store]) -> HeldBackRun:
        """Take each row from a free run of a plant that was trained again without it.

        Rows are hidden and not cut out, so that a store's content is carried across them. Each run
        starts from all the rows before it, since a few would not be at rest as a user's may be.
        """
        places = _places_of_folds(self.record)
        folds = self.contest.folds
        run = np.zeros(self.record.y.shape)
        for hidden in _hidden_rows(stores, folds, places):
            record = self.record._replace(seen=self.record.seen & ~hidden[:, None])
            problem = _problem(record, _TURN_WORK)
            trained = problem.evaluate(train_plant(fit, stores, problem))
            if not trained.finite:
                raise np.linalg.LinAlgError("it diverged on its own training rows")
            observer = observer_of(trained, record, len(stores))
            run[hidden] = free_runs(observer, self.record, hidden, folds.lead)[hidden]
        return run[places]


def _problem(record: Record, work: float) -> TrainingProblem:
    return TrainingProblem.of(record, WorkBudget(work))._replace(prior_weight=_PRIOR_WEIGHT)


def _least_errors(contest: Contest) -> Float[np.ndarray, "m"]:
    """Return each output's least held-back MSE so far, on the fold where that is greatest."""
    worst_folds = [np.fmax.reduce(contest.folds.errors(each.run)) for each in contest.tried]
    return np.fmin.reduce([np.full(contest.plant.record.y.shape[1], np.inf), *worst_folds])


def _origin(contest: Contest) -> Float[np.ndarray, "p"]:
    """Return the scaled inputs at which nothing flows: the user's zero, or a far input's mean."""
    scale = contest.plant.channels.inputs
    zero = np.asarray(-scale.centre / scale.std)
    return np.where(np.abs(zero) < _FARTHEST_ZERO, zero, 0)


def _with_origin(observer: Observer, origin: Float[np.ndarray, "p"]) -> Observer:
    """Turn a plant of the inputs less their origin into one of the inputs themselves."""
    system = observer.system
    shift = np.eye(system.linear.shape[1])
    shift[system.order : -1, -1] = -origin
    shifted = system._replace(linear=system.linear @ shift, projection=system.projection @ shift)
    return replace(observer, system=shifted)


def _places_of_folds(record: Record) -> Int[np.ndarray, "rows"]:
    """Return the place in the record of each row that its folds keep."""
    numbered = record._replace(u=np.arange(len(record.y))[:, None])
    return np.asarray(Folds.of(numbered).record.u[:, 0])


def _hidden_rows(
    stores: Sequence[Store], folds: Folds, places: Int[np.ndarray, "rows"]
) -> list[Bool[np.ndarray, "T"]]:
    """Mark the rows to hide in each turn: a fold's, or in a sweep short interleaved blocks.

    A sweep's folds lie on other parts of the curve, and say nothing of a run within its range.
    """
    rows = np.arange(len(stores[0].content))
    by_fold = [np.isin(rows, places[held]) for held in folds.held]
    outside = [_share_outside(store.content, hidden) for store in stores for hidden in by_fold]
    if max(outside) <= _MOST_OUTSIDE:
        return by_fold
    block = rows * _BLOCKS // len(rows)
    return [block % _TURNS == turn for turn in range(_TURNS)]


def _share_outside(content: Float[np.ndarray, "T"], hidden: Bool[np.ndarray, "T"]) -> float:
    known = content[~hidden]
    return float(np.mean((content[hidden] < known.min()) | (content[hidden] > known.max())))
