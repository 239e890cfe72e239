"""One model of one plant, scored in free run on the test record."""

from pathlib import Path
from typing import Any

import numpy as np

import cgpjax
from cgpjax.display.scores import score
from cgpjax.dynamics.narx.arx import baseline
from scripts import datasets
from scripts.accuracy import polynomial
from scripts.accuracy.jobs import Job

OPTIONS: dict[str, dict[str, Any]] = {
    "cgpjax": {},
    "independent": {"rank": 0},
    "nll": {"objective": "nll"},
    "lbfgs": {"method": "lbfgs"},
}


def measure(job: Job, data: Path) -> dict[str, Any]:
    plant = getattr(datasets, job.dataset)(data)
    u, y, u_test, y_test, start = plant
    found: dict[str, Any] = {}
    if job.model == "arx":
        mean = baseline(u, y, u_test, y_test[:start])
    elif job.model == "sysidentpy":
        mean = polynomial.simulate(plant)
    elif job.model == "frozen":
        mean = datasets.with_frozen_gains(plant)
    else:
        model = cgpjax.identify(u, y, job.key, progress=False, **OPTIONS[job.model])
        mean, variance = model.simulate(u_test, y_test[:start])
        scores = score(y_test[start:], mean[start:], variance[start:])
        found = {"coverage": scores.coverage.mean(), "nlpd": scores.nlpd.mean()}
        if len(model.history):
            found["fitness"] = model.history[-1]
    return {"rmse": np.sqrt(np.mean((mean - y_test)[start:] ** 2, axis=0)), **found}
