"""One model of one plant, scored in free run on its test records."""

import pickle
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import cgpjax
from cgpjax.dynamics.assess import arx_baseline
from cgpjax.prepare.scaling import Scale
from cgpjax.scoring.scores import Z95, score
from scripts import datasets
from scripts.accuracy import polynomial
from scripts.accuracy.jobs import ROOT, Job
from scripts.datasets import Plant

OPTIONS: dict[str, dict[str, Any]] = {
    "cgpjax": {},
    "state-space": {"kind": "state-space"},
    "narx": {"kind": "narx"},
    "shared": {"rank": 2},
    "nll": {"objective": "nll"},
    "lbfgs": {"method": "lbfgs"},
}
SECOND_TEST = {"silverbox": "silverbox_arrow"}  # of the same fit


def measure(job: Job, data: Path) -> dict[str, Any]:
    """A second test's figures have the prefix "second "."""
    tests = {"": job.dataset, "second ": SECOND_TEST.get(job.dataset)}
    plants = {prefix: getattr(datasets, name)(data) for prefix, name in tests.items() if name}
    u, y, _, _, start = plants[""]
    inputs = [each for plant in plants.values() for each in plant.u_test]
    starts = [each[:start] for plant in plants.values() for each in plant.y_test]
    found: dict[str, Any] = {}
    if job.model in OPTIONS:
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=cgpjax.FitWarning):
            model = cgpjax.identify(u, y, job.key, progress=False, **OPTIONS[job.model])
        found["fit seconds"] = time.perf_counter() - began
        found["winner"] = max(model.outcome.entries, key=lambda entry: entry.share).name
        runs = list(map(model.simulate, inputs, starts))
    else:
        means = _peer(job.model, Plant(u, y, inputs, starts, start))
        runs = [(mean, np.ones(mean.shape)) for mean in means]
    for prefix, plant in plants.items():
        own, runs = runs[: len(plant.y_test)], runs[len(plant.y_test) :]
        columns = zip(*((y, *run) for y, run in zip(plant.y_test, own, strict=True)), strict=True)
        measured, mean, variance = (np.vstack([each[start:] for each in part]) for part in columns)
        scores = score(measured, np.nan_to_num(mean, nan=1e100).clip(-1e100, 1e100), variance)
        found[f"{prefix}rmse"] = scores.rmse
        if job.model in OPTIONS:
            width = np.mean(2 * Z95 * np.sqrt(variance).mean(axis=0) / scores.rmse)
            bands = {"coverage": scores.coverage.mean(), "nlpd": scores.nlpd.mean(), "width": width}
            found |= {prefix + name: value for name, value in bands.items()}
    return found


def _peer(model: str, plant: Plant) -> list[np.ndarray]:
    """The free runs. `plant.y_test` holds only their starting rows."""
    if model == "arx":
        return list(map(arx_baseline(plant.u, plant.y), plant.u_test, plant.y_test))
    if model == "frozen":
        return [datasets.with_frozen_gains(plant)]
    inputs, outputs = (Scale.of_columns(np.vstack(side)) for side in (plant.u, plant.y))
    u, y, u_test, y_start = (
        list(map(scale.apply, side))
        for scale, side in zip([inputs, outputs] * 2, plant[:4], strict=True)
    )
    if model == "sysidentpy":
        return list(
            map(outputs.undo, polynomial.simulate(np.vstack(u), np.vstack(y), u_test, y_start))
        )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "plant"
        path.write_bytes(
            pickle.dumps([[a.tolist() for a in side] for side in (u, y, u_test, y_start)])
        )
        command = ROOT / ".venv-sysid/bin/python", ROOT / "scripts/sysid/fit.py", model, path
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
        return [outputs.undo(np.array(run)) for run in pickle.loads(path.read_bytes())]
