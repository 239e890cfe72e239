"""The table of results/wide.md: `fit` on tables with many inputs, beside scikit-learn."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cgpjax
from cgpjax.display import text
from cgpjax.runtime import machine
from cgpjax.scoring.scores import Z95
from scripts import datasets
from scripts.accuracy import generated, jobs
from scripts.accuracy.jobs import Job, Results

CODE = [*jobs.FIT_CODE, "scripts/accuracy/generated.py", "scripts/accuracy/wide.py"]
ROWS, TESTED, TABLES = 100, 1000, 5  # of each generated kind
FOLDS = {"wq": 5, "slump": 10, "andro": 10}
TITLES = {"wq": "wq, 1060 x 16 x 14", "slump": "slump, 103 x 7 x 3", "andro": "andro, 49 x 30 x 6"}
MODELS = {
    "cgpjax": "`fit`",
    "ridge": "Ridge",
    "gp": "One GP",
    "gps": "A GP for each",
    "ard": "An ARD GP for each",
    "trees": "Extra trees",
}


def peer(model: str, inputs: int) -> Any:
    def gp(length_scale: float | np.ndarray) -> GaussianProcessRegressor:
        kernel = 1.0 * RBF(length_scale) + WhiteKernel(0.3)
        return GaussianProcessRegressor(kernel, normalize_y=True)

    length = np.sqrt(inputs)
    regressor = {
        "ridge": RidgeCV(np.logspace(-4, 4, 33), alpha_per_target=True),
        "gp": gp(length),
        "gps": MultiOutputRegressor(gp(length)),
        "ard": MultiOutputRegressor(gp(np.full(inputs, length))),
        "trees": MultiOutputRegressor(ExtraTreesRegressor(300, random_state=0)),
    }[model]
    return make_pipeline(StandardScaler(), regressor)


def split(name: str, index: int, data: Path) -> list[np.ndarray]:
    """Training inputs and outputs, then those of the test."""
    if name in FOLDS:
        X, Y = datasets.mulan(data, name)
        parts = list(KFold(FOLDS[name], shuffle=True, random_state=0).split(X))[index]
    else:
        X, Y = generated.table(name, ROWS + TESTED, index)
        parts = np.split(np.arange(len(X)), [ROWS])
    return [each[rows] for rows in parts for each in (X, Y)]


def measure(job: Job, data: Path) -> dict[str, Any]:
    """A job's key is its fold or its table. The fit's own key is always 0."""
    X, Y, X_test, Y_test = split(job.dataset, job.key, data)
    found = {"rows": len(Y_test), "plain": np.sum((Y_test - Y.mean(axis=0)) ** 2, axis=0)}
    with warnings.catch_warnings(action="ignore"):
        if job.model in jobs.FIT_OPTIONS:
            mean, variance = cgpjax.fit(
                X, Y, progress=False, **jobs.FIT_OPTIONS[job.model]
            ).predict(X_test)
            found["covered"] = np.mean((Y_test - mean) ** 2 <= Z95**2 * variance)
        else:
            mean = peer(job.model, X.shape[1]).fit(X, Y).predict(X_test)
    return found | {"squares": np.sum((Y_test - mean) ** 2, axis=0)}


def make(data: Path, results: Path, work: Path, *_: int) -> None:
    counts = FOLDS | dict.fromkeys(generated.KINDS, TABLES)
    wanted = [
        Job(name, model, i) for name in counts for model in MODELS for i in range(counts[name])
    ]
    found = jobs.run(measure, wanted, data, work, CODE)
    jobs.write(results / "wide.md", _page(found), found)


def _row(found: Results, name: str) -> list[Any]:
    def field(model: str, what: str) -> np.ndarray:
        return np.array([run[what] for job, run in found.items() if job[:2] == (name, model)])

    def errors(model: str) -> np.ndarray:
        """Of each table. Folds are pooled."""
        squares, plain = field(model, "squares"), field(model, "plain")
        ratios = squares.sum(axis=0) / plain.sum(axis=0) if name in FOLDS else squares / plain
        return np.sqrt(ratios).mean(axis=-1)

    each = {model: errors(model) for model in MODELS}
    rivals = np.array([each[model] for model in ("ridge", "gp", "gps", "ard")])
    behind = each["cgpjax"].mean() / min(rival.mean() for rival in rivals) - 1
    worst = np.max(each["cgpjax"] / rivals) - 1
    return [
        (TITLES | generated.KINDS)[name],
        *(round(error.mean(), 3) for error in each.values()),
        f"{behind:+.1%}",
        None if name in FOLDS else f"{worst:+.1%}",
        round(100 * np.average(field("cgpjax", "covered"), weights=field("cgpjax", "rows"))),
        jobs.seconds(found, name, "cgpjax"),
    ]


def _page(found: Results) -> str:
    header = ["Table", *MODELS.values(), "Behind", "At worst", "In the 95% band, %", "Seconds"]
    rows = [_row(found, name) for name in TITLES | generated.KINDS]
    return (
        f"# Wide tables\n\nFrom `make benchmarks` on {machine.describe('scikit-learn')} "
        "[Benchmarks](../docs/benchmarks.md#wide-tables) gives the data and the method.\n\n"
        'Test RMSE over that of the training mean, averaged over the outputs. "Behind" is `fit` '
        "against the best of ridge and the GPs, so below zero it leads. A generated kind shows "
        f'the mean of {TABLES} tables of {ROWS} rows, and "At worst" the worst one. The band and '
        f"the seconds on one core, first and later, are `fit`'s.\n\n{text.table(header, rows)}\n"
    )
