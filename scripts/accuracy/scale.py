"""The table of results/scale.md: how `fit` grows with the rows of a generated record."""

from pathlib import Path
from typing import Any

import numpy as np

import cgpjax
from cgpjax.display import text
from cgpjax.regression.plan import MOST_LEARNT_SPARSE
from cgpjax.runtime import machine
from cgpjax.scoring.scores import score
from scripts.accuracy import jobs
from scripts.accuracy.jobs import Job

ROWS = 10_000, 100_000
NOISE = 0.1
_TEST_ROWS = 5000


def record(rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two inputs, four outputs that mix three waves, and those outputs with noise."""
    random = np.random.default_rng(seed)
    X = random.uniform(-3, 3, (rows, 2))
    a, b = X.T
    waves = np.column_stack([np.sin(2 * a) * np.cos(b), np.tanh(a * b), np.cos(a + 2 * b)])
    truth = waves @ np.array([[1, -0.8, 0.3, 0], [0.5, 1, 0, -1], [0, 0.3, 1, 0.6]])
    return X, truth, truth + random.normal(0, NOISE, truth.shape)


def measure(job: Job, _: Path) -> dict[str, Any]:
    X, _truth, Y = record(int(job.dataset), seed=0)
    model = cgpjax.fit(X, Y, job.key, progress=False)
    X, truth, Y = record(_TEST_ROWS, seed=1)
    mean, variance = model.predict(X)
    scores = score(Y, mean, variance)
    return {
        "inference": model.inference,
        "rmse": score(truth, mean, variance).rmse.mean(),
        "nlpd": scores.nlpd.mean(),
        "coverage": scores.coverage.mean(),
        "gigabytes": jobs.peak_gigabytes(),
    }


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [Job(str(rows), "cgpjax", key) for rows in ROWS for key in range(keys)]
    found = jobs.run(measure, wanted, data, work, [*jobs.FIT_CODE, "scripts/accuracy/scale.py"])
    runs = {rows: [found[job] for job in wanted if job.dataset == str(rows)] for rows in ROWS}
    table = [
        [
            f"{rows:,}",
            runs[rows][0]["inference"],
            *(jobs.median(found, str(rows), "cgpjax", name) for name in ("rmse", "nlpd")),
            round(jobs.median(found, str(rows), "cgpjax", "coverage"), 1),
            jobs.seconds(found, str(rows), "cgpjax"),
            round(max(run["gigabytes"] for run in runs[rows]), 2),
        ]
        for rows in ROWS
    ]
    small, large = (jobs.median(found, str(rows), "cgpjax", "seconds") for rows in ROWS)
    header = ["Rows", "Inference", "RMSE", "NLPD", "In the 95% band, %", "Seconds", "Peak GB"]
    sections = [
        "# Long records",
        f"From `make benchmarks` on {machine.describe()}",
        f"`fit` with its defaults, on two inputs and four outputs with noise of {NOISE}: medians "
        f"of {keys} keys. RMSE is against the noise-free outputs at {_TEST_ROWS} new rows. Seconds "
        "are on one core, for the first fit, which compiles, and for later ones. Memory is the "
        "whole process's.",
        text.table(header, table),
        f"The longer record takes {large / small:.2f} times as long. Both are tuned on "
        f"{MOST_LEARNT_SPARSE:,} of their values, and only the posterior passes over all.",
    ]
    jobs.write(results / "scale.md", "\n\n".join(sections) + "\n", found)
