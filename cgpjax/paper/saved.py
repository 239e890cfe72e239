"""Finished experiments, one file each in the folder runs/ of a results folder."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cgpjax.paper.experiment import Experiment
from cgpjax.storage import archive, atomic

Outcome = dict[str, np.ndarray]  # one run on each index of the leading axis, and a "hash" of all
Outcomes = Mapping[Experiment, Outcome]
HISTORY_POINTS = 100


def thin(outcome: Outcome) -> Outcome:
    """Keep as much of each history as a figure can show, with the iterations that it is from."""
    if "history" not in outcome:
        return outcome
    length = outcome["history"].shape[1]
    kept = np.unique(np.linspace(1, length, HISTORY_POINTS).round().astype(int))
    with np.errstate(over="ignore"):
        history = outcome["history"][:, kept - 1].astype(np.float32)
    return outcome | {"history": history, "iterations": kept}


def write(results: Path, experiment: Experiment, outcome: Outcome) -> None:
    path = _path(results, experiment)
    path.parent.mkdir(parents=True, exist_ok=True)
    atomic.write(path, archive.pack(outcome))


def find(results: Path, experiment: Experiment) -> Outcome | None:
    return read(_path(results, experiment))


def read(path: Path) -> Outcome | None:
    """Return None if the file is absent or damaged: the caller then computes it."""
    try:
        return archive.unpack(path)
    except (OSError, ValueError):
        return None


def _path(results: Path, experiment: Experiment) -> Path:
    name = experiment.name.replace("[-", "minus") + f" {experiment.most_runs or ''}"
    words = re.findall(r"[A-Za-z0-9_.]+", name)
    return results / "runs" / f"{'-'.join(words)}.npz"
