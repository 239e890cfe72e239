"""What a fit will do, from its options and the size of the data alone.

A stage's budget is the number of evaluations that fit in some seconds. Those come from a fixed
formula for an evaluation's time, so that a fit never depends on a clock.
"""

from typing import NamedTuple

from cgpjax.optim.settings import GRADIENT_COST
from cgpjax.regression import tying
from cgpjax.regression.family import MOST_INPUTS, Family
from cgpjax.regression.options import Options
from cgpjax.regression.stage import Stage
from cgpjax.runtime import memory

MOST_EXACT = 6000  # values; beyond this "auto" is sparse
MOST_LEARNT_SPARSE = 20_000  # values that tune a sparse model; its posterior uses them all
_GROUPS = 2  # one slow and one fast
_MOST_RANK = 3  # by default
_SPARSE_NOISE_FLOOR = 1e-8
# By default there are so many inducing points on all latent functions, within limits for each.
_ALL_INDUCING, _LEAST_INDUCING, _MOST_INDUCING = 1024, 16, 192

_GLOBAL_VALUES, _GLOBAL_VALUES_PER_OUTPUT = 400, 60  # the global search takes the larger number
_GROWTH = 2.5  # of the values, from one descent to the next
_VALUES_PER_SECOND, _LEAST_SECONDS, _MOST_SECONDS = 80, 5, 80  # of a stage with exact inference
_SPARSE_SECONDS = 40
_LEAST_GLOBAL_BUDGET, _LEAST_BUDGET, _MOST_BUDGET = 800, 80, 4000

_AMPLE = 40  # values for each hyperparameter, from which they need no tying
_TIED_STEPS = 120  # gradients in the descent under each tie
_MOST_TYING_SECONDS = 200


class Plan(NamedTuple):
    """A global search on few values, then descents on more and more."""

    family: Family
    options: Options
    inference: str
    inducing: int  # zero for exact inference
    values: int
    stages: tuple[Stage, ...]

    def effort(self, stage: Stage) -> float:
        """Estimate a stage's seconds."""
        inducing = self.inducing if stage.sparse else 0
        return stage.budget * _seconds(self.family, stage.values, inducing)


def make_plan(sizes: tuple[int, ...], inputs: int, options: Options) -> Plan:
    """Plan the fit of outputs that have so many values each."""
    if not 1 <= inputs <= MOST_INPUTS:
        raise ValueError(f"expected from 1 to {MOST_INPUTS} inputs, got {inputs}")
    if options.inference == "kalman":
        raise ValueError("inference 'kalman' is an option of fit and fill alone")
    values, outputs = sum(sizes), len(sizes)
    rank = min(outputs - 1, _MOST_RANK) if options.rank is None else options.rank
    family = Family(outputs, inputs, options.Q or _GROUPS, rank, options.widths)

    inference = _inference(family, values, options)
    inducing = 0
    if inference != "exact":
        usual = _clip(_ALL_INDUCING // (family.groups * outputs), _LEAST_INDUCING, _MOST_INDUCING)
        inducing = min(options.inducing or usual, values)
        family = family._replace(floor=_SPARSE_NOISE_FLOOR)
    _check_memory(family, values, inducing)

    stages = _stages(family, _stage_sizes(outputs, values, inducing, options.method), inducing)
    if inputs > 1 and values < _AMPLE * family.size:
        stages = _with_tying(family, stages, options.budget)
    return Plan(family, options, inference, inducing, values, _scaled(stages, options.budget))


def _inference(family: Family, values: int, options: Options) -> str:
    if options.inference != "auto":
        return options.inference
    is_small = values <= MOST_EXACT and _bytes(family, values, 0) <= memory.available()
    return "exact" if is_small and not options.inducing else "vfe"


def _stage_sizes(outputs: int, values: int, inducing: int, method: str) -> list[int]:
    """Return the number of values in each stage."""
    for_global = max(_GLOBAL_VALUES, _GLOBAL_VALUES_PER_OUTPUT * outputs)
    if inducing:
        return [min(for_global, values), min(values, MOST_LEARNT_SPARSE)]
    sizes = [values]
    while sizes[0] > 3.5 * for_global:
        sizes.insert(0, _round(sizes[0] / _GROWTH))
    # The hybrid ends with a descent of its own, so on few values it needs no second stage.
    if sizes[0] > 1.25 * for_global or method != "hybrid":
        sizes.insert(0, min(for_global, values))
    return sizes


def _stages(family: Family, sizes: list[int], inducing: int) -> list[Stage]:
    stages: list[Stage] = []
    for values in sizes:
        is_global = not stages
        is_sparse = inducing > 0 and not is_global
        if is_sparse:
            budget = _SPARSE_SECONDS / _seconds(family, values, inducing)
        else:
            seconds = max(values / _VALUES_PER_SECOND, _LEAST_SECONDS)
            if len(sizes) > 1:
                seconds *= 2
            budget = min(seconds, _MOST_SECONDS) / _seconds(family, values, 0)
        least = _LEAST_GLOBAL_BUDGET if is_global else _LEAST_BUDGET
        stages.append(Stage(values, _clip(int(budget), least, _MOST_BUDGET), is_sparse))
    return stages


def _with_tying(family: Family, stages: list[Stage], allowed: int | None) -> list[Stage]:
    """Let the choice of a tie replace the descent on the most values that time allows.

    Under a third of them would tie too tightly for the rest, and a small budget cannot pay for it.
    """
    for_one_step = GRADIENT_COST * len(tying.TIES)
    for_hessian = tying.hessian_gradients(family)
    budget = for_one_step * (for_hessian + _TIED_STEPS)
    for place, stage in reversed(list(enumerate(stages))):
        is_quick = budget * _seconds(family, stage.values, 0) < _MOST_TYING_SECONDS
        if stage.sparse or not is_quick or 3 * stage.values < stages[-1].values:
            continue
        before = stages[: max(place, 1)]  # the global search always stays
        tied = [*before, Stage(stage.values, budget, tying=True), *stages[place + 1 :]]
        granted = _scaled(tied, allowed)[len(before)].budget
        steps = granted // for_one_step - for_hessian
        return tied if steps >= _TIED_STEPS // 4 else stages
    return stages


def _scaled(stages: list[Stage], budget: int | None) -> tuple[Stage, ...]:
    """Share out any budget that the user gave, in the same proportions."""
    scale = budget / sum(stage.budget for stage in stages) if budget else 1
    return tuple(stage._replace(budget=int(scale * stage.budget)) for stage in stages)


def _clip(count: int, least: int, most: int) -> int:
    return min(max(count, least), most)


def _round(values: float) -> int:
    """Round to three binary digits, so that similar data shares a stage's program."""
    step = 2 ** (int(values).bit_length() - 3)
    return round(values / step) * step


def _seconds(family: Family, values: int, inducing: int) -> float:
    """Estimate the time of one evaluation, which is a quarter of a gradient's."""
    overhead = 1e-4
    per_entry = 1e-10 * family.groups * family.widths * (family.inputs + 12)
    if not inducing:
        return overhead + per_entry * values**2 + 1e-11 * values**3
    features = family.groups * inducing
    per_value = 1e-10 * features**2 + per_entry * inducing
    return overhead + values * per_value + 2e-11 * (features * family.outputs) ** 3


def _bytes(family: Family, values: int, inducing: int) -> float:
    """Estimate the peak memory of a gradient."""
    if not inducing:
        return 8 * 6 * values**2
    matrices = 12 * family.outputs**2 + 4 * family.groups * family.widths
    return 8 * matrices * (family.groups * inducing) ** 2


def _check_memory(family: Family, values: int, inducing: int) -> None:
    needed, available = _bytes(family, values, inducing), memory.available()
    if needed <= available:
        return
    if inducing:
        what, remedy = f"{inducing} inducing points need", "fewer inducing points or outputs"
    else:
        what, remedy = f"exact inference on {values} values needs", 'inference "vfe" or "auto"'
    raise MemoryError(
        f"{what} about {needed / 1e9:.3g} GB, and there are {available / 1e9:.3g}; use {remedy}"
    )
