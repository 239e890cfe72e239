"""Generated plants with a store or a drifting gain, beside models that know their structure."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import cgpjax
from cgpjax.display import text
from cgpjax.runtime import machine
from cgpjax.scoring.scores import Z95, score
from scripts import stores
from scripts.accuracy import jobs
from scripts.accuracy.jobs import Job
from scripts.stores import StorePlant

CODE = [
    *jobs.FIT_CODE,
    "cgpjax/dynamics/**/*.py",
    "scripts/stores.py",
    "scripts/accuracy/stores.py",
]
START = 10  # measured rows before a free run
PLANTS = {  # the slowest first, which evens out the cores' loads
    "long_battery": "Battery, one discharge of 30,000 rows",
    "melting_store": "Heat store that melts, two outputs",
    "cycled_battery": "Battery, three experiments with gaps",
    "pulsed_battery": "Battery, one discharge of 3000 rows",
    "draining_tank": "Horn-shaped tank that drains",
    "pumped_tank": "Tank with a neck, inflow and outflow",
    "short_tank": "The same in 480 rows",
    "drifting_gain": "Gain that rises by half",
}
_DRIFT_ROWS = 1500  # to train on


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [Job(name, "cgpjax", key) for name in PLANTS for key in range(keys)]
    found = jobs.run(measure, wanted, data, work, CODE)

    def row(name: str) -> list[str]:
        runs = [found[Job(name, "cgpjax", key)] for key in range(keys)]
        ratios = [np.mean(np.divide(run["rmse"], run["reference"])) for run in runs]
        errors = [jobs.median(found, name, "cgpjax", field) for field in ("rmse", "reference")]
        return [
            PLANTS[name],
            *(", ".join(f"{value:.3g}" for value in each) for each in errors),
            f"{np.median(ratios):.2f}",
            f"{max(ratios):.2f}",
            *(f"{jobs.median(found, name, 'cgpjax', each):.1f}" for each in ("coverage", "width")),
        ]

    method = (
        f"Free-run RMSE from {START} measured rows, as the median over {keys} generated records. "
        "Each store is trained on steps or pulses, and tested on waves or a drive cycle. Its "
        "reference is its true equations, fitted by least squares from the true parameters, and "
        "started at rest with the content that fits those rows. The drifting gain is tested on the "
        "rows that follow, and its reference is `identify` with time as a further input."
    )
    header = [
        "Plant",
        "`identify`",
        "Reference",
        "Ratio",
        "Worst ratio",
        "In the 95% band, %",
        "Width / RMSE",
    ]
    sections = [
        "# Stores and drift",
        f"From `make benchmarks ONLY=stores` on {machine.describe()}",
        method,
        text.table(header, [row(name) for name in PLANTS]),
    ]
    jobs.write(results / "stores.md", "\n\n".join(sections) + "\n", found)


def measure(job: Job, _: Path) -> dict[str, Any]:
    """The job's key seeds both the record and the fit."""
    if job.dataset == "drifting_gain":
        return _measure_drift(job.key)
    plant = getattr(stores, job.dataset)(job.key)
    u, y = [each.u for each in plant.training], [each.y for each in plant.training]
    found = _identified(u, y, plant.test.u, plant.test.y, job.key)
    errors = (plant.test.y - true_structure(plant))[START:]
    return found | {"reference": np.sqrt(np.mean(errors**2, axis=0))}


def true_structure(plant: StorePlant) -> np.ndarray:
    """The free run of the plant's own equations, with parameters and starts that are fitted."""
    count = len(plant.parameters)

    def training_errors(x: np.ndarray) -> np.ndarray:
        runs = zip(x[count:], plant.training, strict=True)
        errors = [each.y - plant.equations(x[:count], start, each.u) for start, each in runs]
        return np.nan_to_num(np.vstack(errors)).ravel()

    truth = np.append(plant.parameters, [each.start for each in plant.training])
    parameters = least_squares(training_errors, truth, x_scale=np.abs(truth)).x[:count]
    test = plant.test

    def starting_errors(start: np.ndarray) -> np.ndarray:
        return (test.y[:START] - plant.equations(parameters, start[0], test.u[:START])).ravel()

    return plant.equations(parameters, least_squares(starting_errors, [test.start]).x[0], test.u)


def _measure_drift(key: int) -> dict[str, Any]:
    u, y = stores.drifting_gain(key, _DRIFT_ROWS)
    with_time = np.column_stack([u, np.arange(len(u))])
    found, reference = (
        _identified(each[:_DRIFT_ROWS], y[:_DRIFT_ROWS], each[_DRIFT_ROWS:], y[_DRIFT_ROWS:], key)
        for each in (u, with_time)
    )
    return found | {"reference": reference["rmse"]}


def _identified(u: Any, y: Any, u_test: np.ndarray, y_test: np.ndarray, key: int) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore", category=cgpjax.FitWarning):
        model = cgpjax.identify(u, y, key, progress=False)
    mean, variance = model.simulate(u_test, y_test[:START])
    scores = score(y_test[START:], mean[START:], variance[START:])
    winner = max(model.outcome.entries, key=lambda entry: entry.share).name
    width = np.mean(2 * Z95 * np.sqrt(variance).mean(axis=0) / scores.rmse)
    return {
        "width": width,
        "rmse": scores.rmse,
        "coverage": scores.coverage.mean(),
        "winner": winner,
    }
