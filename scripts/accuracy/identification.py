"""The tables of results/identification.md."""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgpjax.display import text
from cgpjax.runtime import machine
from scripts.accuracy import jobs, plants
from scripts.accuracy.jobs import Job, Results, median

PEER_CODE = [
    "scripts/datasets.py",
    "scripts/sysid/fit.py",
    *(f"scripts/accuracy/{name}.py" for name in ("plants", "polynomial")),
]
CODE = [*jobs.FIT_CODE, *PEER_CODE, "cgpjax/dynamics/**/*.py", "cgpjax/examples/*.py"]
_FAILED = 20  # times ARX's error, beyond which a figure says nothing of the method


class Set(NamedTuple):
    title: str
    published: str = ""  # the best of any method
    long: bool = False


SETS = {  # the slowest first, which evens out the cores' loads
    "mirror": Set("Steering mirror, µm", "NL-LFR 0.0866, averaged over outputs", long=True),
    "f16": Set("F-16", long=True),
    "wiener_hammerstein": Set("Wiener-Hammerstein, mV", "SUBNET 0.241", long=True),
    "silverbox": Set("Silverbox, mV", "GP-NARX 0.301", long=True),
    "silverbox_arrow": Set("Silverbox arrow, mV", "PNLSS 0.26", long=True),
    "soft_robot": Set("Soft robot", long=True),
    "emps": Set("EMPS, mm", "dynoNet 2.64", long=True),
    "nonlinear_plant": Set("The paper's NLTV plant"),
    "two_tanks": Set("Two tanks"),
    "cascaded_tanks": Set("Cascaded tanks, V", "CT-SUBNET 0.217, its best run"),
    "cd_arm": Set("CD arm"),
    "dryer": Set("Dryer"),
    "tclab_steps": Set("TCLab steps"),
    "tclab_random": Set("TCLab random"),
    "gas_furnace": Set("Gas furnace"),
}
FITTED = [name for name in SETS if name not in plants.SECOND_TEST.values()]
PEERS = {
    "linear": "jax-sysid, linear",
    "recurrent": "jax-sysid, recurrent",
}
CHOICES = {
    "cgpjax": "Default",
    "state-space": '`kind="state-space"`',
    "narx": '`kind="narx"`',
    "shared": "`rank=2`",
    "nll": '`objective="nll"`',
    "lbfgs": '`method="lbfgs"`',
}


def peers(data: Path, work: Path) -> Results:
    wanted = [Job(name, model) for name in FITTED for model in PEERS]
    return jobs.run(
        plants.measure, [*wanted, Job("nonlinear_plant", "frozen")], data, work, PEER_CODE
    )


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = []
    for name in FITTED:
        wanted += [*(Job(name, "cgpjax", key) for key in range(keys)), Job(name, "arx")]
        sides = [] if SETS[name].long else list(CHOICES)[1:]
        wanted += [Job(name, model, key) for model in sides for key in range(side_keys)]
    found = jobs.run(plants.measure, wanted, data, work, CODE) | peers(data, work)
    page = _page(found | _second_tests(found), keys, side_keys)
    jobs.write(results / "identification.md", page, found)


def _second_tests(found: Results) -> Results:
    return {
        job._replace(dataset=plants.SECOND_TEST[job.dataset]): {
            name: result.get(f"second {name}", value) for name, value in result.items()
        }
        for job, result in found.items()
        if job.dataset in plants.SECOND_TEST
    }


def _page(found: Results, keys: int, side_keys: int) -> str:
    def errors(name: str, model: str) -> str:
        values = median(found, name, model, "rmse")
        failed = values.mean() > _FAILED * median(found, name, "arx", "rmse").mean()
        return "failed" if failed else ", ".join(f"{value:.3g}" for value in values)

    def ratio(name: str, model: str) -> str:
        runs = [found[Job(name, model, key)]["rmse"] for key in range(side_keys)]
        return f"{np.median(np.mean(np.divide(runs, found[Job(name, 'arx')]['rmse']), axis=1)):.3g}"

    def ours(name: str) -> list[Any]:
        runs = [found[Job(name, "cgpjax", key)] for key in range(keys)]
        means, (first, *later) = (
            [np.mean(r["rmse"]) for r in runs],
            [r["fit seconds"] for r in runs],
        )
        bands = (("coverage", 1), ("width", 1), ("nlpd", 2))
        return [
            Counter(run["winner"] for run in runs).most_common(1)[0][0],
            f"{min(means):.3g} to {max(means):.3g}",
            *(round(median(found, name, "cgpjax", field), digits) for field, digits in bands),
            f"{first:.0f}" + (f", {np.median(later):.0f}" if later else ""),
        ]

    rivals = {"arx": "ARX", **PEERS}
    accuracy = [
        [title, *(errors(name, model) for model in ["cgpjax", *rivals]), published]
        for name, (title, published, _) in SETS.items()
    ]
    seconds = [
        [SETS[name].title, *(jobs.seconds(found, name, m) for m in rivals)] for name in FITTED
    ]
    choices = [
        [each.title, *(ratio(name, model) for model in CHOICES)]
        for name, each in SETS.items()
        if not each.long
    ]
    header = [
        "Winner",
        "Mean RMSE of each key",
        "In the 95% band, %",
        "Width / RMSE",
        "NLPD",
        "Seconds",
    ]
    sections = [
        "# Free-run simulation",
        f"From `make benchmarks` on {machine.describe()} "
        "[Benchmarks](../docs/benchmarks.md) gives the data and the method.",
        f"RMSE of each output. `identify` has its defaults, and is the median of {keys} keys. A "
        f"run with over {_FAILED} times ARX's error is shown as failed.",
        text.table(["Plant", "`identify`", *rivals.values(), "Best published"], accuracy),
        "The NLTV plant's own equations, with its two time-varying gains frozen, give "
        f"{errors('nonlinear_plant', 'frozen')}. A model that is not told the time can hardly do "
        "better.",
        "## Bands and time",
        "A band that just holds Gaussian errors is 3.9 RMSEs wide. Seconds are on one core, for "
        "the first fit, which compiles, and for later ones.",
        text.table(["Plant", *header], [[each.title, *ours(name)] for name, each in SETS.items()]),
        "The other models' seconds on one core, with their choice of size and the test runs:",
        text.table(["Plant", *rivals.values()], seconds),
        "## Other choices",
        f"RMSE over ARX's, averaged over outputs, on the short records and with {side_keys} of "
        "those keys. The last three are NARX models.",
        text.table(["Plant", *CHOICES.values()], choices),
    ]
    return "\n\n".join(sections) + "\n"
