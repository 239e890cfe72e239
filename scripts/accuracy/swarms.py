"""The table of results/swarms.md: where a swarm earns its place."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cgpjax.display import text
from cgpjax.paper.comparison import MARGIN, Comparison
from cgpjax.runtime import machine
from scripts.accuracy import gaps, generated, jobs, optimisers, plants, records, wide
from scripts.accuracy.functions import FUNCTIONS, SIZE
from scripts.accuracy.jobs import Job, Measure, Results
from scripts.accuracy.optimisers import BUDGET, OPTIONS, PAPER, PEERS

RUNS = 20
_SOLVED = 1e-8  # a test function's values below this count as equal
_OWN = ("functions", "optimisers", "gaps", "generated", "plants", "records", "wide")
CODE = [*jobs.FIT_CODE, *(f"scripts/accuracy/{name}.py" for name in _OWN)]
CODE += ["cgpjax/dynamics/**/*.py", "cgpjax/paper/experiment.py", "cgpjax/paper/protocol.py"]


class Inside(NamedTuple):
    """A call with its own search, and with restarted L-BFGS for the same budget."""

    measure: Measure
    datasets: tuple[str, ...]
    keys: int
    error: str
    default: str = "cgpjax"

    def jobs(self, model: str) -> list[Job]:
        return [Job(name, model, key) for name, key in product(self.datasets, range(self.keys))]


_RECORDS = "air_temperature", "exchange_rates", "groundwater"
_PLANTS = (
    "nonlinear_plant two_tanks cascaded_tanks cd_arm dryer tclab_steps tclab_random gas_furnace"
)
INSIDE = {
    "`fit`, Jura raw and on logs": Inside(gaps.measure, ("jura", "jura" + gaps.LOGS), 3, "mae"),
    "`fit`, eight wide tables": Inside(wide.measure, tuple(generated.KINDS), 1, "squares"),
    "`fill`, three records": Inside(records.measure, _RECORDS, 3, "smse"),
    "`identify`, NARX, eight plants": Inside(
        plants.measure, tuple(_PLANTS.split()), 1, "rmse", "narx"
    ),
}


def make(data: Path, results: Path, work: Path, *_: int) -> None:
    wanted = list(map(Job._make, product(PAPER | FUNCTIONS, OPTIONS | PEERS, range(RUNS))))
    found = jobs.run(optimisers.measure, wanted, data, work, CODE)
    for each in INSIDE.values():
        wanted = each.jobs(each.default) + each.jobs("lbfgs")
        found |= jobs.run(each.measure, wanted, data, work, CODE)
    jobs.write(results / "swarms.md", _page(found), found)


def _searches(found: Results) -> Iterator[list[Any]]:
    for name in PAPER | FUNCTIONS:
        runs = {
            model: np.array([found[Job(name, model, key)]["value"] for key in range(RUNS)])
            for model in OPTIONS | PEERS
        }
        if name in FUNCTIONS:
            runs = {model: values.clip(_SOLVED) for model, values in runs.items()}
        pair = runs["default"], runs["bfgs"]
        errors = map(PAPER[name].as_error, pair) if name in PAPER else pair
        default, bfgs, standard, *evolution, cma = (np.median(each) for each in runs.values())
        yield [name, Comparison("", "", *errors), default, bfgs, standard, min(evolution), cma]


def _inside(found: Results) -> Iterator[list[Any]]:
    for name, each in INSIDE.items():
        default, descents = (
            np.array([np.mean(found[job][each.error]) for job in each.jobs(model)])
            for model in (each.default, "lbfgs")
        )
        ratio = np.exp(np.log(descents / default).mean())
        yield [name, Comparison("", "", default, descents), 1, round(ratio, 3), None, None, None]


def _page(found: Results) -> str:
    header = ["Problem", "Default / BFGS", "Default", "BFGS", "Standard swarm", "DE", "CMA-ES"]
    rows = [[name, str(pair), *rest] for name, pair, *rest in (*_searches(found), *_inside(found))]
    most = max(run["cost"] for run in found.values() if "cost" in run) / BUDGET - 1
    return (
        f"# Where a swarm earns its place\n\nFrom `make benchmarks` on {machine.describe('cma')} "
        "[Benchmarks](../docs/benchmarks.md#searches) gives the method.\n\n"
        f"The paper's problems, and then test functions of {SIZE} variables, show the median of "
        f"{RUNS} runs' least values. Each run may spend {BUDGET} evaluations, and none overran by "
        f"more than {most:.1%}. The last rows show test errors over the default's, as a geometric "
        'mean. "Default / BFGS" is the median paired ratio with its 95% interval: **yes** where '
        f"the default is more than {MARGIN - 1:.0%} better, **no** where it is that much worse, "
        f"and ? where the runs leave it open.\n\n{text.table(header, rows)}\n"
    )
