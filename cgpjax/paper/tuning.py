"""How the settings that the paper leaves open are chosen, on another seed than the tables'."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean, rankdata

from cgpjax.display import text
from cgpjax.paper.experiment import EQUAL_COST, Experiment
from cgpjax.paper.problems import Problem
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import DESCENTS, LTV, NARX, SWARMS

SEED, RUNS = 1, 12
_NAMES = {method: name for name, method in (SWARMS | DESCENTS).items()}
_SMALL = {
    f"{title} {fitness.upper()}": Experiment(problem, fitness=fitness, upper=upper)
    for title, problem, upper in [
        ("LTV", LTV, 100),
        ("Step", Problem("step", 40), 100),
        ("Curve", Problem("curve", 40), 1),
    ]
    for fitness in ("nll", "mse")
}
_ALL = _SMALL | {"One output MSE": Experiment(NARX, fitness="mse")}


class Sweep(NamedTuple):
    setting: str
    first: float  # its value until its own turn
    values: tuple[float, ...]
    methods: tuple[str, ...]

    @property
    def of_swarms(self) -> bool:
        return self.methods[0] in SWARMS.values()

    @property
    def problems(self) -> dict[str, Experiment]:
        return _SMALL if self.of_swarms else _ALL

    @property
    def rows(self) -> list[tuple[str, bool]]:
        """Each method, and whether its inertia falls."""
        return list(product(self.methods, (False, True) if self.of_swarms else (False,)))

    def experiments(self) -> list[Experiment]:
        """For each of `rows`, value and problem, the last changing fastest."""
        later = SWEEPS[SWEEPS.index(self) + 1 :]
        fixed = {each.setting: each.first for each in later} | {"seed": SEED}
        found = []
        for (method, falling), value, base in product(
            self.rows, self.values, self.problems.values()
        ):
            overrides = tuple((fixed | {self.setting: value}).items())
            each = base._replace(method=method, overrides=overrides, most_runs=RUNS)
            found.append(each.falling if falling else each)
        return found

    def fitness(self, outcomes: Outcomes) -> np.ndarray:
        """(rows, values, problems, runs) at equal cost."""
        found = [outcomes[each]["fitness_by_cost"][:, EQUAL_COST] for each in self.experiments()]
        return np.reshape(found, (len(self.rows), len(self.values), len(self.problems), -1))


SWEEPS = [
    Sweep("stall_iterations", 10, (5, 10, 25, 50, 100), ("multistart", "gradient", "hybrid")),
    Sweep("refine_steps", 50, (20, 50, 200), ("gradient", "hybrid")),
    Sweep("switch", 0.5, (0.25, 0.5, 0.75), ("hybrid",)),
    Sweep("stall_tolerance", 1e-5, (1e-8, 1e-5, 1e-2), ("multistart", "gradient", "hybrid")),
    Sweep("descent_steps", 100, (30, 100, 300, 1000, 3000), ("cg", "bfgs")),
    Sweep("descent_tolerance", 1e-9, (1e-12, 1e-9, 1e-6, 1e-3), ("cg", "bfgs")),
]
READINGS = [each for sweep in SWEEPS for each in sweep.experiments()]


def readings_page(protocol: Protocol, outcomes: Outcomes) -> str:
    summary, sections = [], []
    for sweep in SWEEPS:
        fitness = sweep.fitness(outcomes)
        ranks = rankdata(fitness, axis=1).mean(axis=(2, 3))
        overall = dict(zip(sweep.values, ranks.mean(axis=0), strict=True))
        tried = ", ".join(f"{value:g} ({rank:.2f})" for value, rank in overall.items())
        best = min(overall, key=overall.__getitem__)
        summary.append([sweep.setting, tried, best, getattr(protocol, sweep.setting)])
        rows = [
            [_NAMES[method] + ", falling" * falling, value, round(ranks[i, j], 2), *medians]
            for i, (method, falling) in enumerate(sweep.rows)
            for j, (value, medians) in enumerate(
                zip(sweep.values, np.median(fitness[i], axis=-1), strict=True)
            )
        ]
        header = ["Method", "Value", "Mean rank", *sweep.problems]
        sections.append(f"## {sweep.setting}\n\n{text.table(header, rows)}\n")
    return (
        f"# The settings that the paper leaves open\n\nEach method makes {fitness.shape[-1]} runs "
        f"on each problem, with seed {SEED}. The values of a setting are ranked in every run by "
        "the fitness reached at the standard swarm's cost, so no test record plays a part. The "
        "settings take turns from the top, and each keeps its value for the turns below. The paper "
        "prints the stall tolerance, so that stays whatever its rank.\n\n"
        f"{text.table(['Setting', 'Values (mean rank)', 'Best', 'In use'], summary)}\n\n"
        "The tables below give the median fitness.\n\n" + "\n".join(sections)
    )


_TIMED = _ALL | {"Two outputs MSE": Experiment(Problem("narx-exp", 200), fitness="mse")}
_GUESSED = ("seed", SEED), ("nll_gradient_cost", 3.0), ("mse_gradient_cost", 2.0)
_PAIRS = {
    title: [
        base._replace(method=method, overrides=_GUESSED, most_runs=6)
        for method in ("standard", "bfgs")
    ]
    for title, base in _TIMED.items()
}
GRADIENTS = [each for pair in _PAIRS.values() for each in pair]


def gradients_page(protocol: Protocol, outcomes: Outcomes) -> str:
    rows, ratios = [], {"nll": [], "mse": []}  # type: ignore[var-annotated]
    for title, pair in _PAIRS.items():
        plain, gradient = (
            1e6 * outcomes[each]["seconds"].sum() / outcomes[each]["evaluations"].sum()
            for each in pair
        )
        rows.append([title, round(plain), round(gradient), round(gradient / plain, 1)])
        ratios[pair[0].fitness].append(gradient / plain)
    means = [
        [name.upper(), round(gmean(each), 1), protocol.gradient_cost(name)]
        for name, each in ratios.items()
    ]
    return (
        "# The cost of a gradient\n\nMicroseconds of one core for each evaluation in whole "
        "searches: the standard swarm's, and those of BFGS, which all take the gradient. The "
        "tables use the fixed ratios below, so that no result depends on a clock.\n\n"
        f"{text.table(['Problem', 'Value', 'With its gradient', 'Ratio'], rows)}\n\n"
        f"{text.table(['Fitness', 'Geometric mean', 'In use'], means)}\n"
    )
