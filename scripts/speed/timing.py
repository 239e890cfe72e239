"""Timing in fresh processes, since thread settings must precede a library's import."""

import importlib
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import cgpjax
from scripts.speed.problem import Task

SPELL, SPELLS = 0.25, 5  # the least seconds of one spell of timing, and how many there are
_SPAWN = multiprocessing.get_context("spawn")


class Layout(NamedTuple):
    processes: int = 1
    threads: int = 1
    devices: int = 1

    def __str__(self) -> str:
        many = [f"{count} {name}" for name, count in self._asdict().items() if count > 1]
        return ", ".join(many) or "1 thread"


class Timing(NamedTuple):
    seconds: float  # for one likelihood, with all of the layout at work: the best spell
    setup: float  # seconds before the first run, which for JAX is compiling
    layout: Layout


def measure(jobs: list[tuple[str, int]], layout: Layout) -> list[Timing]:
    """Time each "module.function" at its size, with all processes starting each spell together."""
    _set_threads(layout)
    with _SPAWN.Manager() as manager, ProcessPoolExecutor(layout.processes, _SPAWN) as pool:
        barrier = manager.Barrier(layout.processes, timeout=600)
        calls = [pool.submit(_time, jobs, layout, n, barrier) for n in range(layout.processes)]
        found = np.array([call.result() for call in calls])  # (processes, jobs, setup and spells)
    rates, setups = found[..., 1:].sum(axis=0).max(axis=-1), found[..., 0].max(axis=0)
    return [Timing(1 / rate, setup, layout) for rate, setup in zip(rates, setups, strict=True)]


def call(name: str, layout: Layout) -> Any:
    _set_threads(layout)
    with ProcessPoolExecutor(1, _SPAWN, _lay_out, (layout, 0)) as pool:
        return pool.submit(_call, name).result()


def _call(name: str, *arguments: Any) -> Any:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"scripts.speed.{module}"), function)(*arguments)


def _set_threads(layout: Layout) -> None:
    """For the processes started next, which load NumPy before they run any code of ours."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = str(layout.threads)


def _lay_out(layout: Layout, place: int) -> None:
    if layout.processes > 1 and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[place]])
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "0"
    cgpjax.configure(layout.devices)


def _time(jobs: list[tuple[str, int]], layout: Layout, place: int, barrier: Any) -> list[Any]:
    _lay_out(layout, place)
    tasks, found = [], []
    for name, size in jobs:
        started = time.perf_counter()
        tasks.append(_call(name, size))
        found.append([time.perf_counter() - started])
    for _ in range(SPELLS):  # in turns, so that a busy moment of the machine spoils no job's all
        for task, figures in zip(tasks, found, strict=True):
            barrier.wait()
            figures.append(_rate(task))
    return found


def _rate(task: Task) -> float:
    spent, runs = 0.0, 0
    while spent < SPELL:
        task.prepare()
        started = time.perf_counter()
        task.run()
        spent, runs = spent + time.perf_counter() - started, runs + 1
    return runs * task.likelihoods / spent
