"""Runs experiments on all devices, saving finished runs so that an interruption loses little.

A run is filed under a hash of its compiler input (the whole program, as StableHLO) and of its
arguments. Any change to code, settings or data that could alter the result thus changes the name.
"""

import hashlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
from jax.experimental import multihost_utils
from tqdm import tqdm

from cgpjax.display import progress
from cgpjax.paper import outside, saved
from cgpjax.paper.experiment import DEGREES, FIT, Experiment, draw_run
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.run import program
from cgpjax.paper.saved import Outcome
from cgpjax.runtime.parallel import prepare_runs
from cgpjax.storage import archive, atomic

RUNS_PER_DEVICE = 3  # in a batch: enough to even out the loads, and to leave several to time


def run_all(
    experiments: Sequence[Experiment],
    protocol: Protocol,
    work: Path | None,
    title: str,
    reuse: Path | None = None,
    show: bool | None = True,
) -> dict[Experiment, Outcome]:
    """Every run of every experiment, with a bar on standard error that shows the time left.

    Finished runs are kept in any `work` folder. An experiment saved in the results folder `reuse`
    is taken from there if its hash matches.
    """
    if work:
        work.mkdir(parents=True, exist_ok=True)
    total = sum(_effort(each, protocol) * each.settle(protocol).runs for each in experiments)
    with progress.bar(
        total, title, show if jax.process_index() == 0 and total > 0 else False
    ) as bar:
        return {each: _run(each, protocol, work, reuse, bar) for each in experiments}


def _run(
    experiment: Experiment, protocol: Protocol, work: Path | None, reuse: Path | None, bar: tqdm
) -> Outcome:
    bar.set_postfix_str(experiment.name)
    effort, protocol = _effort(experiment, protocol), experiment.settle(protocol)
    runs = [draw_run(experiment.problem, protocol, index) for index in range(protocol.runs)]
    runs = jax.tree.map(np.asarray, runs)
    if callable(experiment.method):
        called = []
        for run in runs:
            called.append(outside.run_one(experiment, protocol, run))
            bar.update(effort)
        return saved.thin(_stack(called))
    function, shared = program(experiment, protocol, runs[0][1])
    code = _program_hash(function, runs[0], shared)
    names = [_hash(code, *jax.tree.leaves((run, shared))) for run in runs]
    earlier = saved.find(reuse, experiment) if reuse and jax.process_count() == 1 else None
    if earlier and earlier["hash"] == _hash(*names):
        bar.total -= effort * len(runs)
        return earlier
    paths = [work / f"{name}.npz" for name in names] if work else []
    done = [saved.read(path) for path in paths] or [None] * len(runs)
    absent = np.array([outcome is None for outcome in done])
    if jax.process_count() > 1:  # only the first process saves, and all must make the same calls
        absent = multihost_utils.process_allgather(absent).any(axis=0)

    devices = jax.device_count()
    size = devices * min(RUNS_PER_DEVICE, -(-protocol.runs // devices))
    # A batch of another size may round differently, so one that was cut short is done again whole.
    batches = np.split(np.arange(len(runs)), range(size, len(runs), size))
    batches = [batch for batch in batches if absent[batch].any()]
    bar.total -= effort * (len(runs) - sum(map(len, batches)))
    for batch in batches:
        execute = prepare_runs(function, _stack([runs[index] for index in batch]), *shared)
        started = time.process_time()
        outcome = execute()
        computed_here = -(-len(batch) // devices) * jax.local_device_count()
        outcome["seconds"] = np.full(len(batch), (time.process_time() - started) / computed_here)
        outcome["batch"] = np.full(len(batch), batch[0])  # its runs share one timing
        for place, index in enumerate(batch):
            done[index] = finished = {name: values[place] for name, values in outcome.items()}
            if paths and jax.process_index() == 0:
                atomic.write(paths[index], archive.pack(finished))
        bar.update(effort * len(batch))
    return saved.thin(_stack(done)) | {"hash": np.array(_hash(*names))}


def _effort(experiment: Experiment, protocol: Protocol) -> int:
    """A rough cost of one run, only to estimate the time left."""
    protocol = experiment.settle(protocol)
    evaluations = 3000 if experiment.method == FIT else protocol.particles * protocol.iterations
    if experiment.method in DEGREES:
        evaluations = 1
    if experiment.method in ("cg", "bfgs"):
        evaluations = 300 * protocol.restarts or evaluations
    return evaluations * (experiment.problem.values**2 + 4000)


def _program_hash(function: Callable[..., Any], run: Any, shared: tuple[Any, ...]) -> str:
    text = jax.jit(function).lower(run, *shared).as_text()
    return _hash(text, jax.__version__, jaxlib.__version__, jax.default_backend())


def _hash(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.encode() if isinstance(part, str) else np.asarray(part).tobytes())
    return digest.hexdigest()[:24]


def _stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
