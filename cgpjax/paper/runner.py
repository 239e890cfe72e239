"""Runs experiments on all devices, saving finished runs so that an interruption loses little.

A run is filed under a hash of its compiler input (the whole program, as StableHLO) and of its
arguments. Any change to code, settings or data that could alter the result thus changes the name.
"""

import hashlib
import time
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import TypeVar

import jax
import jaxlib
import numpy as np
from jax.experimental import multihost_utils
from numpy.typing import ArrayLike
from tqdm import tqdm

from cgpjax.display import progress
from cgpjax.optim.box import Box
from cgpjax.optim.settings import Settings
from cgpjax.paper import outside, saved
from cgpjax.paper.experiment import DEGREES, FIT, Experiment, RunInputs, draw_run
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.run import RunFunction, program
from cgpjax.paper.saved import Outcome
from cgpjax.runtime.parallel import prepare_runs
from cgpjax.storage import archive, atomic

RUNS_PER_DEVICE = 3  # in a batch: enough to even out the loads, and to leave several to time
# These serve only to estimate the time left.
_FIT_EVALUATIONS, _DESCENT_EVALUATIONS = 3000, 300
_OVERHEAD = 4000  # of an evaluation, in entries of its covariance matrix
_HASH_DIGITS = 24
_Tree = TypeVar("_Tree")


def run_all(
    experiments: Sequence[Experiment],
    protocol: Protocol,
    work: Path | None,
    title: str,
    reuse: Path | None = None,
    show: bool | None = True,
) -> dict[Experiment, Outcome]:
    """Make every run of every experiment, with a bar on standard error that shows the time left.

    Finished runs are kept in any `work` folder. An experiment saved in the results folder `reuse`
    is taken from there if its hash matches.
    """
    if work:
        work.mkdir(parents=True, exist_ok=True)
    total = sum(_effort(each, protocol) * each.settle(protocol).runs for each in experiments)
    if jax.process_index() > 0 or not total:
        show = False
    with progress.bar(total, title, show) as bar:
        return {each: _run(each, protocol, work, reuse, bar) for each in experiments}


def _run(
    experiment: Experiment, protocol: Protocol, work: Path | None, reuse: Path | None, bar: tqdm
) -> Outcome:
    bar.set_postfix_str(experiment.name)
    effort = _effort(experiment, protocol)
    protocol = experiment.settle(protocol)
    runs = [draw_run(experiment.problem, protocol, index) for index in range(protocol.runs)]
    runs = jax.tree.map(np.asarray, runs)
    if callable(experiment.method):
        called = []
        for run in runs:
            called.append(outside.run_one(experiment.method, experiment, protocol, run))
            bar.update(effort)
        return saved.thin(_stack(called))

    function, shared = program(experiment.method, experiment, protocol, runs[0].split)
    code = _program_hash(function, runs[0], shared)
    names = [_hash(code, *jax.tree.leaves((run, shared))) for run in runs]
    earlier = saved.find(reuse, experiment) if reuse and jax.process_count() == 1 else None
    if earlier and earlier["hash"] == _hash(*names):
        bar.total -= effort * len(runs)
        return earlier

    paths = dict(enumerate(work / f"{name}.npz" for name in names)) if work else {}
    done = {index: found for index, path in paths.items() if (found := saved.read(path))}
    batches = _unfinished_batches(len(runs), set(done))
    bar.total -= effort * (len(runs) - sum(map(len, batches)))
    for batch in batches:
        outcome = _run_batch(function, shared, runs, batch)
        for place, index in enumerate(batch):
            done[index] = {name: values[place] for name, values in outcome.items()}
            if paths and jax.process_index() == 0:
                atomic.write(paths[index], archive.pack(done[index]))
        bar.update(effort * len(batch))
    in_order = [done[index] for index in range(len(runs))]
    return saved.thin(_stack(in_order)) | {"hash": np.array(_hash(*names))}


def _unfinished_batches(runs: int, finished: set[int]) -> list[range]:
    """Split the indices of the runs into batches, and return those in which any is unfinished.

    A batch of another size may round differently, so one that was cut short is done again whole.
    """
    absent = np.array([index not in finished for index in range(runs)])
    if jax.process_count() > 1:  # only the first process saves, and all must make the same calls
        absent = multihost_utils.process_allgather(absent).any(axis=0)
    devices = jax.device_count()
    size = devices * min(RUNS_PER_DEVICE, ceil(runs / devices))
    batches = [range(start, min(start + size, runs)) for start in range(0, runs, size)]
    return [batch for batch in batches if absent[batch].any()]


def _run_batch(
    function: RunFunction, shared: tuple[Box | Settings, ...], runs: list[RunInputs], batch: range
) -> Outcome:
    """Compute these runs together, and time them without their compiling."""
    execute = prepare_runs(function, _stack([runs[index] for index in batch]), *shared)
    started = time.process_time()
    outcome = execute()
    seconds = time.process_time() - started
    computed_here = ceil(len(batch) / jax.device_count()) * jax.local_device_count()
    return {
        **jax.tree.map(np.asarray, outcome),
        "seconds": np.full(len(batch), seconds / computed_here),
        "batch": np.full(len(batch), batch[0]),  # its runs share one timing
    }


def _effort(experiment: Experiment, protocol: Protocol) -> int:
    """Return a rough cost of one run, only to estimate the time left."""
    protocol = experiment.settle(protocol)
    if experiment.method == FIT:
        evaluations = _FIT_EVALUATIONS
    elif experiment.method in DEGREES:
        evaluations = 1
    elif experiment.method in ("cg", "bfgs") and protocol.restarts:
        evaluations = _DESCENT_EVALUATIONS * protocol.restarts
    else:
        evaluations = protocol.particles * protocol.iterations
    return evaluations * (experiment.problem.values**2 + _OVERHEAD)


def _program_hash(function: RunFunction, run: RunInputs, shared: tuple[Box | Settings, ...]) -> str:
    text = jax.jit(function).lower(run, *shared).as_text()
    return _hash(text, jax.__version__, jaxlib.__version__, jax.default_backend())


def _hash(*parts: str | ArrayLike) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part).tobytes())
    return digest.hexdigest()[:_HASH_DIGITS]


def _stack(trees: list[_Tree]) -> _Tree:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
