"""What a fit will do, from its options and the size of the data alone."""

import os
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from cgpjax.gp import sparse
from cgpjax.optim.settings import GRADIENT_COST, check_names
from cgpjax.optim.task import METHODS
from cgpjax.prepare.checks import check_choice, check_count
from cgpjax.regression import tying
from cgpjax.regression.family import MOST_INPUTS, Family

MOST_EXACT = 6000  # values; beyond this "auto" is sparse
MOST_LEARNT_SPARSE = 20_000  # values that tune a sparse model; its posterior uses them all
_AMPLE = 40  # values for each hyperparameter, from which they need no tying
_TIED_STEPS = 120  # gradients in the descent under each tie
_MOST_TYING = 200  # rough seconds
_GROUPS = 2  # one slow and one fast
_CHOICES = {
    "objective": ("nll", "loo", "mse"),
    "method": METHODS,
    "inference": ("auto", "exact", "kalman", *sparse.METHODS),
}
_LEAST = {"Q": 1, "rank": 0, "widths": 1, "budget": 1, "inducing": 1}


@dataclass(frozen=True)
class Options:
    """The keyword options of `fit` and `learn`.

    Attributes:
        Q: groups of latent functions, each with its own length scales: 2 by default, or in a
            state-space model 2 to 4 time scales, by the length of the record.
        rank: latent functions in a group that all outputs share; by default up to 3. With 0 the
            outputs are independent.
        widths: Gaussians in each latent covariance. Their weights are learnt, so the data decides
            how rough the model is. With 1 it is the paper's smooth latent function.
        objective: "nll", "loo" (leave-one-out MSE) or "mse" (on a random fifth of the values).
        method: the global search, as in `minimize`. L-BFGS then polishes its best point.
        budget: evaluations of the objective, a gradient counting as four. By default it suits the
            size of the data.
        inference: "exact" or a sparse method ("vfe", "dtc", "fitc", "pitc") with Gaussian kernels;
            "kalman", the state-space model of one input; or "auto". `learn` has no "kalman".
        inducing: points on each latent function of a sparse model.
    """

    Q: int | None = None
    rank: int | None = None
    widths: int = 3
    objective: str = "nll"
    method: str = "hybrid"
    budget: int | None = None
    inference: str = "auto"
    inducing: int | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for name, least in _LEAST.items():
            if getattr(self, name) is not None or name == "widths":
                check_count(name, getattr(self, name), least)
        if self.inducing and self.inference == "exact":
            raise ValueError("inducing is an option of sparse inference, not of exact")
        if self.inference == "kalman" and self.of_gaussian_kernels:
            raise ValueError(f"inference 'kalman' does not take {self.of_gaussian_kernels[0]}")

    @property
    def of_gaussian_kernels(self) -> list[str]:
        """The options in use that the state-space model has no counterpart of."""
        used = {"rank": bool(self.rank), "widths": self.widths != Options.widths}
        used |= {"objective": self.objective != "nll", "inducing": bool(self.inducing)}
        return [f"{name}={getattr(self, name)!r}" for name in used if used[name]]

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Options":
        check_names(cls, options)
        return cls(**options)


class Stage(NamedTuple):
    values: int  # a random part of the data, of about this size
    budget: int
    sparse: bool = False
    tying: bool = False  # it decides how far the hyperparameters are tied together


class Plan(NamedTuple):
    """A global search on few values, then descents on more and more."""

    family: Family
    options: Options
    inference: str
    inducing: int
    values: int
    stages: tuple[Stage, ...]

    def effort(self, stage: Stage) -> float:
        return stage.budget * _cost(self.family, stage.values, self.inducing * stage.sparse)


def make_plan(sizes: tuple[int, ...], inputs: int, options: Options) -> Plan:
    if not 1 <= inputs <= MOST_INPUTS:
        raise ValueError(f"expected from 1 to {MOST_INPUTS} inputs, got {inputs}")
    if options.inference == "kalman":
        raise ValueError("inference 'kalman' is an option of fit and fill alone")
    values, outputs, inference = sum(sizes), len(sizes), options.inference
    rank = min(outputs - 1, 3) if options.rank is None else options.rank
    family = Family(outputs, inputs, options.Q or _GROUPS, rank, options.widths)
    if inference == "auto":
        fits = values <= MOST_EXACT and _bytes(family, values, 0) <= memory()
        inference = "exact" if fits and not options.inducing else "vfe"
    inducing = 0
    if inference != "exact":
        usual = min(max(1024 // (family.groups * outputs), 16), 192)
        inducing, family = min(options.inducing or usual, values), family._replace(floor=1e-8)
    _check_memory(family, values, inducing)

    first = max(400, 60 * outputs)
    ladder = [min(values, MOST_LEARNT_SPARSE) if inducing else values]
    while not inducing and ladder[0] > 3.5 * first:
        ladder.insert(0, _round(ladder[0] / 2.5))
    if inducing or ladder[0] > 1.25 * first or options.method != "hybrid":
        ladder.insert(0, min(first, values))
    stages = []
    for place, size in enumerate(ladder):
        last_sparse = bool(inducing) and place > 0
        allowance = 40 if last_sparse else min(max(size / 80, 5) * (1 + (len(ladder) > 1)), 80)
        budget = allowance / _cost(family, size, inducing * last_sparse)
        stages.append(Stage(size, int(min(max(budget, 80 if place else 800), 4000)), last_sparse))
    if inputs > 1 and values < _AMPLE * family.size:
        stages = _with_tying(family, stages, options.budget)
    return Plan(family, options, inference, inducing, values, _scaled(stages, options.budget))


def _with_tying(family: Family, stages: list[Stage], allowed: int | None) -> list[Stage]:
    """In the place of a descent, on the most values that time allows.

    Under a third of them would tie too tightly for the rest, and a small budget cannot pay for it.
    """
    each, probes = GRADIENT_COST * len(tying.TIES), tying.probes(family)
    budget = each * (probes + _TIED_STEPS)
    for place, stage in reversed(list(enumerate(stages))):
        quick = not stage.sparse and budget * _cost(family, stage.values, 0) < _MOST_TYING
        if quick and 3 * stage.values >= stages[-1].values:
            before = stages[: max(place, 1)]
            tied = [*before, Stage(stage.values, budget, tying=True), *stages[place + 1 :]]
            steps = _scaled(tied, allowed)[len(before)].budget // each - probes
            return tied if steps >= _TIED_STEPS // 4 else stages
    return stages


def _scaled(stages: list[Stage], budget: int | None) -> tuple[Stage, ...]:
    scale = budget / sum(stage.budget for stage in stages) if budget else 1
    return tuple(stage._replace(budget=int(scale * stage.budget)) for stage in stages)


def _round(values: float) -> int:
    """To three binary digits, so that similar data shares a stage's program."""
    step = 1 << int(values).bit_length() - 3
    return round(values / step) * step


def memory() -> float:
    """Bytes that this process may hope for: the machine's, or its container's if less."""
    known = hasattr(os, "sysconf")
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if known else inf]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def _cost(family: Family, values: int, inducing: int) -> float:
    """Rough seconds for a quarter of a gradient. Fixed, so that a fit never depends on a clock."""
    entry = 1e-10 * family.groups * family.widths * (family.inputs + 12)
    if inducing:
        features = family.groups * inducing
        per_value = 1e-10 * features**2 + entry * inducing
        return 1e-4 + values * per_value + 2e-11 * (features * family.outputs) ** 3
    return 1e-4 + entry * values**2 + 1e-11 * values**3


def _bytes(family: Family, values: int, inducing: int) -> float:
    """Rough peak memory of a gradient."""
    terms = family.groups * family.widths
    if inducing:
        return 8 * (12 * family.outputs**2 + 4 * terms) * (family.groups * inducing) ** 2
    return 8 * 6 * values**2


def _check_memory(family: Family, values: int, inducing: int) -> None:
    needed = _bytes(family, values, inducing)
    if needed > memory():
        what = (
            f"{inducing} inducing points need"
            if inducing
            else f"exact inference on {values} values needs"
        )
        way_out = "fewer inducing points or outputs" if inducing else 'inference "vfe" or "auto"'
        raise MemoryError(
            f"{what} about {needed / 1e9:.0f} GB, and there are {memory() / 1e9:.0f}; use {way_out}"
        )
