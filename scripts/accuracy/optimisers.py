"""One search of one cost, by `minimize` or by a peer, within one budget."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.optimize import differential_evolution

import cgpjax
from cgpjax.optim.box import Box
from cgpjax.optim.settings import GRADIENT_COST, Settings
from cgpjax.paper.experiment import Experiment, draw_run
from cgpjax.paper.problems import PLANTS, PlantProblem, Split
from cgpjax.paper.protocol import CHOSEN, Protocol
from cgpjax.paper.run import fitness_at
from cgpjax.paper.tables import LTV, NARX
from scripts.accuracy.functions import FUNCTIONS, SIZE
from scripts.accuracy.jobs import Job

BUDGET = Settings.particles * Settings.iterations
_SMALL = {"LTV": LTV, "Step": PlantProblem("step", 40), "Curve": PlantProblem("curve", 40)}
PAPER = {
    "Two outputs, -y1, MSE": Experiment(
        PlantProblem("narx-negated", 200), fitness="mse", signed=True
    ),
    "Two outputs, exp(y1), MSE": Experiment(PlantProblem("narx-exp", 200), fitness="mse"),
    **{
        f"One output in [0, {upper}], {name.upper()}": Experiment(NARX, fitness=name, upper=upper)
        for upper in (100, 1)
        for name in ("nll", "mse")
    },
    **{
        f"{title}, {name.upper()}": Experiment(
            problem, fitness=name, upper=PLANTS[problem.plant][1]
        )
        for title, problem in _SMALL.items()
        for name in ("nll", "mse")
    },
}
_PROTOCOL = Protocol()
OPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "bfgs": {"method": "bfgs", **CHOSEN["bfgs"]},
    "standard": {"method": "standard"},
}


def measure(job: Job, _: Path) -> dict[str, Any]:
    """The least value found, and what that cost. A job's key draws the data and the search."""
    f: Any
    args: tuple[Any, ...]
    if job.dataset in PAPER:
        experiment = PAPER[job.dataset]
        split = draw_run(experiment.problem, _PROTOCOL, job.key)[1]
        f, args = _fitness(experiment.fitness), (split,)
        box = experiment.space(_PROTOCOL, split)[0]
        gradient_cost = _PROTOCOL.gradient_cost(experiment.fitness)
    else:
        f = FUNCTIONS[job.dataset]
        args, box = f.placed(job.key), Box(np.full(SIZE, -f.reach), np.full(SIZE, f.reach))
        gradient_cost = GRADIENT_COST
    if job.model in OPTIONS:
        options: dict[str, Any] = OPTIONS[job.model] | {"gradient_cost": gradient_cost}
        found = cgpjax.minimize(f, *box, job.key, args=args, **options)
        cost = found.evaluations + (gradient_cost - 1) * found.gradients
        return {"value": found.value, "cost": cost}
    return within_budget(PEERS[job.model], lambda x: f(x, *args), box, job.key)


@cache
def _fitness(name: str) -> Callable[[Any, Split], Any]:
    return jax.jit(lambda x, split: fitness_at(name, _PROTOCOL.latents, split, x))


class _Spent(Exception):
    pass


def within_budget(peer: Any, f: Any, box: Box, seed: int, budget: int = BUDGET) -> dict[str, Any]:
    """A peer searches the unit cube, and begins again if it ends early."""
    values: list[float] = []

    def counted(share: np.ndarray) -> float:
        if len(values) == budget:
            raise _Spent
        value = float(f(box.lower + share * (box.upper - box.lower)))
        values.append(value if value < 1e100 else 1e100)
        return values[-1]

    random = np.random.default_rng(seed)
    with suppress(_Spent):
        while True:
            peer(counted, len(box.lower), budget - len(values), random)
    return {"value": min(values), "cost": len(values)}


def _evolution(members: int, f: Any, size: int, budget: int, random: Any) -> None:
    """A tenth of the budget is left for its own final L-BFGS-B."""
    generations = max(int(0.9 * budget / (members * size)) - 1, 1)
    differential_evolution(f, [(0, 1)] * size, maxiter=generations, popsize=members, seed=random)


def _cma(f: Any, size: int, _: int, random: Any) -> None:
    import cma

    options = {"bounds": [0, 1], "seed": int(random.integers(1, 2**31)), "verbose": -9}
    cma.fmin2(f, lambda: random.random(size), 0.3, options | {"verb_log": 0}, restarts=9)


PEERS = {"de 15": partial(_evolution, 15), "de 5": partial(_evolution, 5), "cma": _cma}
