"""How the settings that the paper leaves open are chosen, on another seed than the tables'."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from cgpjax.display import text
from cgpjax.paper.comparison import TextRow
from cgpjax.paper.experiment import EQUAL_COST, Experiment
from cgpjax.paper.problems import PlantProblem
from cgpjax.paper.protocol import SHARED, Protocol
from cgpjax.paper.saved import Outcome, Outcomes
from cgpjax.paper.tables import DESCENTS, LTV, NARX

SEED, RUNS = 1, 10
LEAST_SHARE = 0.8  # of each problem's runs, in which a method must do what its name says
# The hybrid must act in all ten trial runs. Settings whose true share is below 80% pass that test
# at most one time in nine, whereas they would often pass eight runs of ten.
_LEAST_SEEN = {"hybrid": 1.0}
Runner = Callable[[list[Experiment]], Outcomes]
Choice = dict[str, float]  # a value for each of some settings
Grid = Mapping[str, Sequence[float]]  # the values to try for each of some settings

_SMALL = {
    f"{title} {fitness.upper()}": Experiment(problem, fitness=fitness, upper=upper)
    for title, problem, upper in [
        ("LTV", LTV, 100),
        ("Step", PlantProblem("step", 40), 100),
        ("Curve", PlantProblem("curve", 40), 1),
    ]
    for fitness in ("nll", "mse")
}
PROBLEMS = _SMALL | {"One output MSE": Experiment(NARX, fitness="mse")}

# The values that are tried for each method. Its grids take turns, and each keeps its best.
_REFINEMENT = {"refine_steps": (20, 50, 200)}
_DESCENT: list[Grid] = [
    {"descent_steps": (30, 100, 300, 3000)},
    {"descent_tolerance": (1e-12, 1e-9, 1e-6)},
]
_GRIDS: dict[str, list[Grid]] = {
    "hybrid": [{"stall_iterations": (3, 5, 10, 15, 25), "switch": (0.25, 0.5, 0.75)}, _REFINEMENT],
    "gradient": [{"stall_iterations": (5, 10, 25, 50, 100)}, _REFINEMENT],
    "multistart": [{"stall_iterations": (10, 25, 50, 100)}],
    "cg": _DESCENT,
    "bfgs": _DESCENT,
}
_REQUIRED = {"hybrid": ("restarts", "refinements"), "cg": ("restarts",), "bfgs": ("restarts",)}


class TunedChoice(NamedTuple):
    """One choice of settings, and its runs on each problem until one rules it out."""

    choice: Choice
    fitness: dict[str, np.ndarray]  # of each problem's runs, at equal cost
    least_share: float  # over those problems, of the runs that do what the method requires
    share_needed: float

    @property
    def is_allowed(self) -> bool:
        return self.least_share >= self.share_needed


class Variant(NamedTuple):
    """A method, and for a swarm its inertia."""

    method: str
    inertia: str | None = None

    @property
    def name(self) -> str:
        return f"{self.method}, {self.inertia}" if self.inertia else self.method

    @property
    def problems(self) -> dict[str, Experiment]:
        """The enhanced swarms meet no NARX plant in the tables."""
        return _SMALL if self.inertia else PROBLEMS

    def attempt(self, choice: Choice, run: Runner) -> TunedChoice:
        overrides = tuple((SHARED | choice | {"seed": SEED}).items())
        candidate = TunedChoice(choice, {}, 1, _LEAST_SEEN.get(self.method, LEAST_SHARE))
        for title, problem in self.problems.items():
            experiment = problem._replace(method=self.method, overrides=overrides, most_runs=RUNS)
            if self.inertia == "falling":
                experiment = experiment.falling
            outcome = run([experiment])[experiment]
            candidate.fitness[title] = outcome["fitness_by_cost"][:, EQUAL_COST]
            share = share_that_did(_REQUIRED.get(self.method, ()), outcome)
            candidate = candidate._replace(least_share=min(candidate.least_share, share))
            if not candidate.is_allowed:
                break
        return candidate


def share_that_did(counts: tuple[str, ...], outcome: Outcome) -> float:
    """Return the share of the runs in which every one of these counts is above zero."""
    return float(np.mean(np.all([outcome[name] > 0 for name in counts], axis=0)))


def mean_ranks(candidates: list[TunedChoice]) -> list[float | None]:
    """Rank the allowed candidates in each run, and return each one's mean rank over the runs."""
    allowed = [list(each.fitness.values()) for each in candidates if each.is_allowed]
    ranks = iter(rankdata(allowed, axis=0).mean(axis=(1, 2)) if allowed else ())
    return [next(ranks) if each.is_allowed else None for each in candidates]


def choose(variant: Variant, run: Runner) -> tuple[Choice, list[list[TunedChoice]]]:
    """Return the best settings, and the candidates of each turn."""
    chosen: Choice = {}
    tried = []
    for grid in _GRIDS[variant.method]:
        choices = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        candidates = [variant.attempt(chosen | choice, run) for choice in choices]
        ranks = mean_ranks(candidates)
        ranked = [(rank, place) for place, rank in enumerate(ranks) if rank is not None]
        if ranked:
            _, best = min(ranked)
            chosen = candidates[best].choice
        tried.append(candidates)
    return chosen, tried


def _variants() -> Iterator[Variant]:
    for method in _GRIDS:
        inertias = [None] if method in DESCENTS.values() else ["rising", "falling"]
        yield from (Variant(method, inertia) for inertia in inertias)


def describe(choice: Choice) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in choice.items())


def _table(variant: Variant, candidates: list[TunedChoice]) -> str:
    rows: list[TextRow] = []
    for candidate, rank in zip(candidates, mean_ranks(candidates), strict=True):
        medians = {title: float(np.median(runs)) for title, runs in candidate.fitness.items()}
        rows.append(
            [
                describe(candidate.choice),
                f"{candidate.least_share:.0%}" if variant.method in _REQUIRED else None,
                "ruled out" if rank is None else round(rank, 2),
                *map(medians.get, variant.problems),
            ]
        )
    return text.table(["Settings", "Least share", "Mean rank", *variant.problems], rows)


def page(protocol: Protocol, run: Runner) -> str:
    summary = []
    sections = []
    for variant in _variants():
        chosen, tried = choose(variant, run)
        summary.append([variant.name, describe(chosen) or "none is allowed"])
        sections += [f"## {variant.name}", *(_table(variant, turn) for turn in tried)]
    method = (
        f"Each method makes {min(RUNS, protocol.runs)} runs on each problem, with seed {SEED}. The "
        "candidates are ranked in every run by the fitness reached at the standard swarm's cost, "
        "so no test record plays a part. Where a method has two tables below, the second begins "
        "from the best of the first."
    )
    rule = (
        f"The hybrid must both restart and refine in at least {LEAST_SHARE:.0%} of the runs on "
        "every problem. A share measured on so few runs is uncertain, so we ask that it does both "
        f"in all of them. CG and BFGS must restart in {LEAST_SHARE:.0%} of the runs. A candidate "
        'is ruled out at the first problem on which it falls short. "Least share" is that of its '
        "worst problem, and the other figures are the median fitness."
    )
    best = text.table(["Method", "Best settings"], summary)
    parts = ["# The settings that the paper leaves open", best, method, rule, *sections]
    return "\n\n".join(parts) + "\n"
