"""The table of results/identification.md."""

from pathlib import Path
from typing import Any

import numpy as np

from cgpjax import machine, text
from scripts.accuracy import jobs, plants
from scripts.accuracy.jobs import Job, Results, median

CODE = [
    *(f"cgpjax/{package}/*.py" for package in ("gp", "optim", "regression", "dynamics")),
    *(f"cgpjax/paper/{name}.py" for name in ("plants", "examples")),
    *(f"scripts/{name}.py" for name in ("datasets", "accuracy/plants", "accuracy/polynomial")),
]
SETS = {  # the slowest first, which evens out the cores' loads
    "nonlinear_plant": "The paper's NLTV plant",
    "cd_arm": "CD arm",
    "dryer": "Dryer",
    "cascaded_tanks": "Cascaded tanks",
    "tclab_steps": "TCLab steps",
    "tclab_random": "TCLab random",
    "gas_furnace": "Gas furnace",
}
RIVALS = {
    "cgpjax": "`identify`",
    "independent": "Independent GPs",
    "nll": "NLL fitness",
    "lbfgs": "Restarted L-BFGS",
    "sysidentpy": "SysIdentPy",
}


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [Job("nonlinear_plant", "frozen")]
    for name in SETS:
        wanted += [Job(name, "cgpjax", key) for key in range(keys)]
        sides = ("nll", "lbfgs", "independent")[
            : 2 if name in ("cascaded_tanks", "gas_furnace") else 3
        ]
        wanted += [Job(name, model, key) for model in sides for key in range(side_keys)]
        wanted += [Job(name, "arx"), Job(name, "sysidentpy")]
    found = jobs.run(plants.measure, wanted, data, work, CODE)
    jobs.write(results / "identification.md", _page(found, keys, side_keys), found)


def _page(found: Results, keys: int, side_keys: int) -> str:
    def errors(name: str, model: str) -> str:
        return ", ".join(f"{value:.3g}" for value in median(found, name, model, "rmse"))

    def ratio(name: str, model: str, keys: int = keys) -> str | None:
        arx = found[Job(name, "arx")]["rmse"]
        runs = [
            found[job]["rmse"] for key in range(keys) if (job := Job(name, model, key)) in found
        ]
        return f"{np.median(np.mean(np.divide(runs, arx), axis=1)):.3g}" if runs else None

    def seconds(name: str) -> str:
        first, *later = (found[Job(name, "cgpjax", key)]["seconds"] for key in range(keys))
        return f"{first:.0f}" + (f", {np.median(later):.0f}" if later else "")

    def fitness(name: str, model: str) -> float:
        return float(
            np.median([found[Job(name, model, key)]["fitness"] for key in range(side_keys)])
        )

    main: list[list[Any]] = [
        [
            title,
            errors(name, "cgpjax"),
            errors(name, "arx"),
            ratio(name, "cgpjax"),
            round(median(found, name, "cgpjax", "coverage"), 1),
            round(median(found, name, "cgpjax", "nlpd"), 2),
            seconds(name),
        ]
        for name, title in SETS.items()
    ]
    rivals = [
        [
            title,
            *(ratio(name, model, side_keys) for model in RIVALS),
            f"{np.exp((fitness(name, 'cgpjax') - fitness(name, 'lbfgs')) / 2):.2f}",
        ]
        for name, title in SETS.items()
    ]
    header = ["Plant", "RMSE", "ARX's RMSE", "Ratio", "In the 95% band, %", "NLPD", "Seconds"]
    sections = [
        "# Free-run simulation",
        f"From `make benchmarks` on {machine.describe('sysidentpy')} "
        "[Benchmarks](../docs/benchmarks.md) gives the data and the method.",
        f"`identify` with its defaults: medians of {keys} keys. RMSE is for each output; the "
        "ratio is the mean over outputs. Seconds are on one core, for the first fit, which "
        "compiles, and for later ones.",
        text.table(header, main),
        "The NLTV plant's own equations, with its two time-varying gains frozen, give an RMSE of "
        f"{errors('nonlinear_plant', 'frozen')}: a ratio of {ratio('nonlinear_plant', 'frozen')}. "
        "A model that is not told the time can hardly do better.",
        "## Other choices",
        f"RMSE over ARX's, with {side_keys} of those keys. With one output, independent GPs are "
        "the same model. The last column is the held-back error that the swarm's best particle "
        "reached over that of L-BFGS, at equal budgets. L-BFGS has only its best point to offer, "
        "where the swarm is averaged.",
        text.table(["Plant", *RIVALS.values(), "Fitness, swarm / L-BFGS"], rivals),
    ]
    return "\n\n".join(sections) + "\n"
