"""Contenders that stay alive and take short turns, so that the machine's drift cancels."""

import importlib
import multiprocessing
import os
import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.stats import quantile_test

import cgpjax
from cgpjax.runtime.devices import cores
from scripts.speed.problem import Task

TURN = 0.05  # seconds, or one run if that is longer
PAIRS = 31  # of turns, for each ratio
_Answer = TypeVar("_Answer")


class Contender(NamedTuple):
    name: str  # "module.function", which makes a `Task`
    size: Hashable
    layout: str = "processes"  # one on each core; or one process with "devices", or "alone"


class Ratio(NamedTuple):
    """The median of paired ratios, and its 95% interval from their order statistics."""

    median: float
    low: float
    high: float

    @classmethod
    def of(cls, ratios: np.ndarray) -> "Ratio":
        return cls(float(np.median(ratios)), *quantile_test(ratios).confidence_interval(0.95))

    def __str__(self) -> str:
        return f"{self.median:.2f} ({self.low:.2f} to {self.high:.2f})"


class Arena:
    """The processes of each layout, and the seconds for one likelihood in every turn so far."""

    def __init__(self) -> None:
        self.teams = {
            "processes": [start(1, core) for core in range(cores())],
            "devices": [start(cores())],
            "alone": [start(1)],
        }
        self.seconds: dict[Contender, list[float]] = defaultdict(list)

    def close(self) -> None:
        for process in chain(*self.teams.values()):
            process.shutdown()

    def ratio(self, over: Contender, under: Contender, pairs: int = PAIRS) -> Ratio:
        """Measure the ratio of their times. Who goes first alternates."""
        for each in (over, under):
            self._ask(_warm_up, each)
        for pair in range(pairs):
            for each in (over, under) if pair % 2 else (under, over):
                self.seconds[each].append(1 / sum(self._ask(_rate, each)))
        return Ratio.of(np.divide(self.seconds[over][-pairs:], self.seconds[under][-pairs:]))

    def _ask(
        self, function: Callable[[str, Hashable], _Answer], contender: Contender
    ) -> list[_Answer]:
        team = self.teams[contender.layout]
        calls = [each.submit(function, contender.name, contender.size) for each in team]
        return [each.result() for each in calls]


def start(devices: int, core: int | None = None) -> ProcessPoolExecutor:
    """Start a process with one BLAS thread, which must be set before it loads NumPy."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _lay_out, (devices, core))


def once(name: str, devices: int = 1) -> np.ndarray:
    """Call a "module.function" in a process of its own, and return the numbers that it gives."""
    with start(devices) as process:
        return np.asarray(process.submit(_call, name).result())


def _call(name: str, *arguments: Hashable) -> object:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"scripts.speed.{module}"), function)(*arguments)


@cache
def _task(name: str, size: Hashable) -> Task:
    task = _call(name, size)
    assert isinstance(task, Task)
    return task


def _lay_out(devices: int, core: int | None) -> None:
    if core is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[core]])
    import jax

    jax.config.update("jax_enable_compilation_cache", False)
    cgpjax.configure(devices)


def _warm_up(name: str, size: Hashable) -> None:
    task = _task(name, size)
    task.prepare()
    task.run()


def _rate(name: str, size: Hashable) -> float:
    """Take one turn, and return the likelihoods for each second."""
    task = _task(name, size)
    spent = 0.0
    runs = 0
    while spent < TURN:
        task.prepare()
        started = time.perf_counter()
        task.run()
        spent += time.perf_counter() - started
        runs += 1
    return runs * task.likelihoods / spent
