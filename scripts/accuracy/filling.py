"""The tables of results/filling.md."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgpjax.display import text
from cgpjax.runtime import machine
from scripts.accuracy import imputers, jobs, records
from scripts.accuracy.jobs import Job, Results, median

PEER_CODE = [
    "scripts/datasets.py",
    "cgpjax/times/gaps.py",
    *(f"scripts/accuracy/{name}.py" for name in ("records", "imputers", "conv")),
]


class Set(NamedTuple):
    title: str
    error: str
    factors: Sequence[int]  # the sizes of DynamicFactorMQ that are tried
    published: str = ""
    lags: Sequence[int] = (1, 2, 4)  # of its factors
    hourly: bool = False  # and skewed, so the peers also try `PREPARATIONS`
    short: bool = False  # enough for Gaussian kernels


SETS = {
    "beijing": Set(
        "Beijing PM2.5 (AQI-36)",
        "mae",
        (8, 12),
        "CSDI 9.51, PriSTI 9.03. Those learn from the eight months that have no test values, "
        "while every model here learns from all that the file gives",
        lags=(2,),
        hourly=True,
    ),
    "air_temperature": Set(
        "Air temperature", "smse", (1, 2, 3, 4), "convolved GP 0.1125, COGP 0.1077", short=True
    ),
    "exchange_rates": Set(
        "Exchange rates", "smse", range(2, 9), "convolved GP 0.2427, GPAR 0.0302", short=True
    ),
    "air_quality": Set("Air quality in a street", "smse", (4, 5, 6), lags=(2, 4), hourly=True),
    "groundwater": Set("Groundwater", "smse", (1, 2, 3, 4)),
}
MODELS = {
    "cgpjax": "`fit`",
    "exact": '`fit(inference="exact")`',
    "interpolation": "Linear interpolation",
    "iterative": "IterativeImputer",
    "factors": "DynamicFactorMQ",
}


def peers(data: Path, work: Path) -> Results:
    wanted = []
    for name, each in SETS.items():
        sizes = [f"factors {count} {lags}" for count, lags in product(each.factors, each.lags)]
        ways = ["", " roots", " roots daily"] if each.hourly else [""]
        models = map("".join, product(["iterative 0", "iterative 1", *sizes], ways))
        wanted += [Job(name, m) for m in ["interpolation", *models]]
    return jobs.run(records.measure, wanted, data, work, PEER_CODE)


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [Job(name, "cgpjax", key) for name in SETS for key in range(keys)]
    # Two keys at least, so that the second is timed without compiling.
    wanted += [Job(n, "exact", k) for n in SETS if SETS[n].short for k in range(max(side_keys, 2))]
    found = jobs.run(records.measure, wanted, data, work, [*jobs.FIT_CODE, *PEER_CODE])
    found |= peers(data, work)
    jobs.write(results / "filling.md", _page(found, keys), found)


def _page(found: Results, keys: int) -> str:
    sections = [
        "# Filling gaps in records",
        f"From `make benchmarks` on {machine.describe('statsmodels', 'scikit-learn')} "
        "[Benchmarks](../docs/benchmarks.md) gives the data, the method and the sources.",
        f"`fit` has its defaults, and shows the median of {keys} keys. A peer shows whichever of "
        "its settings did best on the test values, which favours it, and that setting's time. "
        "Seconds are on one core and include the predictions; for `fit` they are of the first "
        f"call, which compiles, and of later ones. DynamicFactorMQ stops after "
        f"{imputers.EM_ITERATIONS} EM steps.",
    ]
    for name, each in SETS.items():
        header = ["Model", each.error.upper(), "Over keys or settings", "In the 95% band, %"]
        rows = filter(None, (_row(found, name, kind) for kind in MODELS))
        sections += [f"## {each.title}", *[f"Published: {each.published}."] * bool(each.published)]
        sections.append(text.table([*header, "Seconds"], list(rows)))
        if each.short:
            slow, quick = (_later_seconds(found, name, model) for model in ("exact", "cgpjax"))
            sections.append(
                f"Once compiled, the default is {slow / quick:.0f} times as fast as exact."
            )
    return "\n\n".join(sections) + "\n"


def _row(found: Results, name: str, kind: str) -> list[Any]:
    error = SETS[name].error
    runs = {job: run[error] for job, run in found.items() if job[0] == name and kind in job.model}
    if not runs:
        return []
    best = min(runs, key=runs.__getitem__).model
    _, *setting = best.split()
    words = ["factors={}, factor_orders={}".format(*setting)] if kind == "factors" else []
    words += ["with neighbours"] * best.startswith("iterative 1")
    words += [meaning for word, meaning in records.PREPARATIONS.items() if word in setting]
    coverage = median(found, name, best, "coverage")
    return [
        ", ".join([MODELS[kind], *words]),
        median(found, name, best, error),
        f"{min(runs.values()):.4g} to {max(runs.values()):.4g}" if len(runs) > 1 else None,
        None if coverage is None else round(coverage, 1),
        jobs.seconds(found, name, best),
    ]


def _later_seconds(found: Results, name: str, model: str) -> Any:
    runs = [run["seconds"] for job, run in found.items() if job[:2] == (name, model)]
    return np.median(runs[1:] or runs)
