"""One model of one set with held-out values, scored on them."""

from pathlib import Path
from typing import Any

import numpy as np

import cgpjax
from cgpjax.scoring.scores import score
from scripts import datasets
from scripts.accuracy import conv, jobs
from scripts.accuracy.jobs import Job

LOGS = "_logs"  # after a set's name: fit the logarithms, and score the median in the data's units


def measure(job: Job, data: Path) -> dict[str, Any]:
    X, training, test = getattr(datasets, job.dataset.removesuffix(LOGS))(data)
    logs, held = job.dataset.endswith(LOGS), ~np.isnan(test).all(axis=0)
    Y = np.log(training) if logs else training
    mean, variance, finished = _predict(job, X, Y, held)
    test = test[:, held]
    bands = score(np.log(test) if logs else test, mean, variance)
    errors = score(test, np.exp(mean) if logs else mean, 1)
    return {
        "mae": errors.mae.mean(),
        "nlpd": bands.nlpd.mean() + (np.nanmean(np.log(test)) if logs else 0),
        "coverage": bands.coverage.mean(),
        "finished": finished,
    }


def _predict(
    job: Job, X: np.ndarray, Y: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Moments of the outputs that are `held`."""
    if job.model == "independent":
        each = [cgpjax.fit(X, y, job.key, progress=False).predict(X) for y in Y.T[held]]
        mean, variance = np.concatenate(each, axis=-1)
        return mean, variance, True
    if job.model == "mogptk":
        mean, variance, finished = conv.predict(X, Y, job.key)
    else:
        options = jobs.FIT_OPTIONS[job.model]
        mean, variance = cgpjax.fit(X, Y, job.key, progress=False, **options).predict(X)
        finished = True
    return mean[:, held], variance[:, held], finished
