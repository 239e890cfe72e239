"""The table of results/identification.md."""

from pathlib import Path
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.runtime import machine
from scripts.accuracy import jobs, plants
from scripts.accuracy.jobs import Job, Results, median
from scripts.accuracy.plants import OPTIONS

CODE = [
    *jobs.FIT_CODE,
    "cgpjax/dynamics/**/*.py",
    "cgpjax/examples/*.py",
    *(f"scripts/accuracy/{name}.py" for name in ("plants", "polynomial")),
]
SETS = {  # the slowest first, which evens out the cores' loads
    "silverbox": "Silverbox, mV",
    "nonlinear_plant": "The paper's NLTV plant",
    "cd_arm": "CD arm",
    "dryer": "Dryer",
    "cascaded_tanks": "Cascaded tanks, V",
    "tclab_steps": "TCLab steps",
    "tclab_random": "TCLab random",
    "gas_furnace": "Gas furnace",
}
LEFT_OUT = {
    "silverbox": ("independent", "lbfgs", "sysidentpy"),
    "cascaded_tanks": ("independent",),
    "gas_furnace": ("independent",),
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
        sides = [model for model in list(RIVALS)[1:] if model not in LEFT_OUT.get(name, ())]
        for model in ["arx", *sides]:
            wanted += [Job(name, model, k) for k in range(side_keys if model in OPTIONS else 1)]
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

    def lead(name: str) -> str | None:
        if Job(name, "lbfgs") not in found:
            return None
        swarm, descent = (
            np.median([found[Job(name, model, key)]["fitness"] for key in range(side_keys)])
            for model in ("cgpjax", "lbfgs")
        )
        return f"{np.exp((swarm - descent) / 2):.2f}"

    main: list[list[Any]] = [
        [
            title,
            errors(name, "cgpjax"),
            errors(name, "arx"),
            ratio(name, "cgpjax"),
            round(median(found, name, "cgpjax", "coverage"), 1),
            round(median(found, name, "cgpjax", "nlpd"), 2),
            jobs.seconds(found, name, "cgpjax"),
        ]
        for name, title in SETS.items()
    ]
    rivals = [
        [
            title,
            *(ratio(name, model, side_keys) for model in RIVALS),
            lead(name),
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
        "the same model, and the long Silverbox record skips the slow ones. The last column is "
        "the held-back error that the swarm's best particle reached over that of L-BFGS, at equal "
        "budgets. L-BFGS has only its best point to offer, where the swarm is averaged.",
        text.table(["Plant", *RIVALS.values(), "Fitness, swarm / L-BFGS"], rivals),
    ]
    return "\n\n".join(sections) + "\n"
