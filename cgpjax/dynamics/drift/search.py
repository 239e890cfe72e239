"""The candidate whose gains drift: the best state-space plant that is told the time."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.contest import Contender
from cgpjax.dynamics.drift.observer import DriftingObserver, with_time
from cgpjax.dynamics.drift.screen import drifting_outputs
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.search import StateSpaceSearch
from cgpjax.dynamics.statespace.system import run

_DECISIVE = np.log(2)  # of log MSE; with less, a slow disturbance could pass for a drift
_LEAST_NAMED = 0.5  # of the largest change in an output, for another input's to be named too


class DriftSearch(Contender):
    title = "drift"
    choices = ("linear", "state-space")
    member = DriftingObserver

    @classmethod
    def suits(cls, known: Knowledge) -> bool:
        return StateSpaceSearch.suits(known)

    def candidates(self) -> Iterator[Candidate]:
        contest, folds = self.contest, self.contest.folds
        sound = [each for each in contest.tried if not each.diverged]
        if not sound:
            return
        rival = min(sound, key=lambda each: folds.score(each.run))
        drifting = drifting_outputs(contest.plant.record, folds, rival.run)
        if not drifting.any():
            return
        timed_record = with_time(contest.plant.record)
        best = self._best_with_time(timed_record)
        if best is None:
            return
        gains = np.nanmean(np.log(folds.errors(rival.run) / folds.errors(best.run)), axis=0)
        named = drifting & (gains > _DECISIVE)
        if not (named.any() and gains.mean() > _DECISIVE / len(gains)):
            return

        group, shares = best.finish()
        members = [jax.tree.map(lambda leaf, k=k: leaf[k], group) for k in range(len(shares))]
        contest.notes.append(self._note(members[shares.argmax()], timed_record, named))
        drifting_group = stack(
            [DriftingObserver.of_timed(each, len(timed_record.y)) for each in members]
        )
        yield best._replace(name=f"drifting {best.name}", finish=lambda: (drifting_group, shares))

    def _best_with_time(self, timed_record: Record) -> Candidate | None:
        contest = self.contest
        timed_contest = replace(
            contest,
            plant=contest.plant._replace(record=timed_record),
            folds=Folds.of(timed_record, contest.folds.feedback),
            done=lambda _: None,
            notes=[],
        )
        found = [each for each in StateSpaceSearch(timed_contest).candidates() if not each.diverged]
        return min(found, key=lambda each: contest.folds.score(each.run), default=None)

    def _note(self, timed: Observer, timed_record: Record, named: Bool[np.ndarray, "m"]) -> str:
        channels = self.contest.plant.channels
        first, last = (_responses(timed, timed_record, time) for time in (-1, 0))
        changes = np.linalg.norm(last - first, axis=1)
        ratios = np.sum(last * first, axis=1) / (np.sum(first**2, axis=1) + 1e-300)
        phrases = [
            f"from {channels.input_names[k]!r} to {channels.output_names[d]!r} "
            f"{'rises' if ratios[k, d] > 1 else 'falls'} by {abs(ratios[k, d] - 1):.0%}"
            for k, d in np.argwhere(named & (changes >= _LEAST_NAMED * changes.max(axis=0)))
        ]
        return (
            f"Over the record the gain {', and that '.join(phrases)}. Runs are taken to follow the "
            "record, and the drift to go on for as long again."
        )


def _responses(timed: Observer, timed_record: Record, time: float) -> Float[np.ndarray, "p T m"]:
    """Return what each input's movements add to the outputs, with the time held at one value."""
    p = timed_record.u.shape[1] // 2
    u = np.asarray(timed_record.u[:, :p])
    starts = np.tile(timed.mean, (len(timed_record.lengths), 1))

    def outputs(u: Float[np.ndarray, "T p"]) -> Float[np.ndarray, "T m"]:
        inputs = np.column_stack([u, time * u, np.full(len(u), time)])
        return run(timed.system, starts, timed_record._replace(u=inputs)).outputs

    responses = outputs(u) - np.array([outputs(u * (np.arange(p) != k)) for k in range(p)])
    return responses - responses.mean(axis=1, keepdims=True)
