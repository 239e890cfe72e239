"""Entering the candidates, cheapest first so that the dear ones know what to beat."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Event
from typing import Any

import numpy as np

from cgpjax.dynamics.candidates import Candidate, diverged
from cgpjax.dynamics.experiments import Plant
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.narx import arx
from cgpjax.dynamics.narx import search as narx
from cgpjax.dynamics.statespace import search as statespace
from cgpjax.runtime.devices import cores


@dataclass
class Contest:
    plant: Plant
    folds: Folds
    key: np.ndarray  # its bits
    done: Callable[[float], Any]  # hears of the work, in tenths
    tried: list[Candidate] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def hold(self, kinds: tuple[str, ...], options: narx.Options) -> None:
        """ARX always takes part if nothing else is sound."""
        plant, folds = self.plant, self.folds
        lags = arx.choose_lags(folds, plant.fixed, plant.reach)
        simplest = arx.candidate(lags, plant.record, folds, plant.limits)
        reserve = kinds == ("state-space",) or options.objective == "nll"
        self.tried += [] if reserve else [simplest]
        self.done(1)
        search = narx.Search(lags, plant, folds, self.key, options) if "narx" in kinds else None
        if {"linear", "state-space"} & set(kinds):
            with _head_start(search, self._rival()), self._attempt("state-space"):
                self._state_space(grow="state-space" in kinds)
        if search:
            with self._attempt("NARX"):
                found = search.find(self._rival(), lambda share: self.done(3 * share))
                self.tried.append(search.candidate(found))
        if reserve and all(diverged(each.run) for each in self.tried):
            self.tried.append(simplest)
        wild = [each.name for each in self.tried if diverged(each.run)]
        self.notes += [f"{name} diverged on held-back rows." for name in wild]

    def _state_space(self, grow: bool) -> None:
        if not statespace.enough_rows(self.folds):
            self.notes.append("The experiments are too short for a state-space model.")
            return
        given = (
            statespace.climb_orders(self.folds, self.plant.limits),
            self.plant.record,
            self.folds,
        )
        self.tried.append(statespace.linear_candidate(*given))
        self.done(1)
        if grow:
            seed = int(self.key.sum())
            grown = statespace.gp_candidate(*given, seed, self._rival(), lambda x: self.done(4 * x))
            self.tried += [grown] if grown else []

    def _rival(self) -> float:
        return min((self.folds.score(each.run) for each in self.tried), default=np.inf)

    @contextmanager
    def _attempt(self, name: str) -> Iterator[None]:
        try:
            yield
        except np.linalg.LinAlgError as error:
            self.notes.append(f"The {name} search broke down ({error}).")


@contextmanager
def _head_start(search: narx.Search | None, rival: float) -> Iterator[None]:
    """A spare core makes the search's trials during the block. No result depends on how far it got.

    Its errors are dropped, since the search proper meets them again.
    """
    ended = Event()

    def stop_if_ended(_: float) -> None:
        if ended.is_set():
            raise CancelledError

    with ThreadPoolExecutor(1) as pool:
        if search and cores() > 1:
            pool.submit(search.find, rival, stop_if_ended)
        try:
            yield
        finally:
            ended.set()
