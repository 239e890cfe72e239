"""The table of results/regression.md."""

from pathlib import Path
from typing import Any, NamedTuple

from cgpjax.display import text
from cgpjax.runtime import machine
from scripts.accuracy import gaps, jobs
from scripts.accuracy.jobs import Job, Results, median

CODE = [*jobs.FIT_CODE, *(f"scripts/accuracy/{name}.py" for name in ("gaps", "conv"))]


class Set(NamedTuple):
    title: str
    published: str


SETS = {
    "jura": Set("Jura Cd", "convolved GP 0.4552, ICM 0.4608"),
    "jura" + gaps.LOGS: Set("Jura Cd, on logs", "ICM 0.4114, D-GPAR-NL 0.3996"),
}
MODELS = {"cgpjax": "`fit`", "independent": "Independent GPs"}


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [
        Job(name, model, key)
        for name in SETS
        for model in MODELS
        for key in range(keys if model == "cgpjax" else side_keys)
    ]
    found = jobs.run(gaps.measure, wanted, data, work, CODE)
    jobs.write(results / "regression.md", _page(found, keys, side_keys), found)


def _page(found: Results, keys: int, side_keys: int) -> str:
    def row(name: str, model: str) -> list[Any]:
        runs = [run for job, run in found.items() if job[:2] == (name, model)]
        errors = [run["mae"] for run in runs]
        return [
            MODELS[model],
            median(found, name, model, "mae"),
            f"{min(errors):.4g} to {max(errors):.4g}" if len(runs) > 1 else None,
            round(median(found, name, model, "nlpd"), 2),
            round(median(found, name, model, "coverage"), 1),
            jobs.seconds(found, name, model) + " (stopped)" * any(not r["finished"] for r in runs),
        ]

    sections = [
        "# Regression with gaps",
        f"From `make benchmarks` on {machine.describe()} "
        "[Benchmarks](../docs/benchmarks.md) gives the data, the method and the sources.",
        f"`fit` has its defaults, and shows the median of {keys} keys; the others use {side_keys}. "
        "Seconds are on one core, for the first fit, which compiles, and for later ones.",
    ]
    for name, (title, published) in SETS.items():
        header = ["Model", "MAE", "Over keys", "NLPD", "In the 95% band, %", "Seconds"]
        table = text.table(header, [row(name, model) for model in MODELS])
        sections += [f"## {title}", f"Published: {published}.", table]
    return "\n\n".join(sections) + "\n"
