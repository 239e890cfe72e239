"""The search inside `fit`, as a pure function of the data and a key."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from math import prod
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.inference import predict
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.optim import brief, lbfgs, loops
from cgpjax.optim.batching import sequentially
from cgpjax.optim.keys import from_bits, key_bits
from cgpjax.optim.minimize import minimize
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import GRADIENT_COST, Box, Settings
from cgpjax.prepare.scaling import Scale, farthest_points
from cgpjax.regression import tying
from cgpjax.regression.family import Family
from cgpjax.regression.loss import Problem, calibrated, decode, loss, loss_and_gradient
from cgpjax.regression.plan import Options, Plan, Stage, make_plan
from cgpjax.regression.scaling import hold_back, least_noise, sample, standardise
from cgpjax.runtime.programs import program

ROUNDS = 4  # independent searches; the best is then taken further
_LAST_SHARE = 0.4  # of the first stage's gradients, for that
_REACH = 10.0  # of an inducing point, in spacings


class Learnt(NamedTuple):
    """A model and the search's counts. `params`, `data` and `sparse` are in scaled units."""

    params: Params
    data: Data
    sparse: Sparse | None
    inputs: Scale
    outputs: Scale
    value: Array  # of the objective, with the prior
    evaluations: Array
    gradients: Array

    def predict(self, X_new: Any) -> tuple[Array, Array]:
        """(T, m) mean and variance of f in the data's units."""
        X = self.inputs.apply(as_matrix(X_new, "X_new"))
        mean, variance = predict(self.params, self.data, X, self.sparse)
        return self.outputs.undo(mean), variance * self.outputs.std[None] ** 2


class Driver(NamedTuple):
    """How a plan is carried out. By default, for tracing."""

    map: Callable[..., Any] = lax.map  # over the rounds, and the ties
    pad: Callable[[Data], Data] = lambda data: data
    during: Callable[[Stage, Any], AbstractContextManager[Any]] = lambda _, cost: nullcontext(cost)


def learn(data: Data, key: Array | int = 0, **options: Any) -> Learnt:
    """Scale the data and learn a model as `fit` does. Works under `jit` and `vmap`; checks nothing.

    The options are those of `Options`.
    """
    return _learn(make_plan(data.sizes, data.x.shape[1], Options.of(options)), data, key_bits(key))


@partial(jax.jit, static_argnums=0)
def _learn(plan: Plan, data: Data, key: Array) -> Learnt:
    return sequentially(partial(follow, plan, Driver()), data, key)


def follow(plan: Plan, driver: Driver, data: Data, key: Any) -> Learnt:
    """Carry out a plan, in JAX or NumPy as the data and the `key_bits` are."""
    xp: Any = key.__array_namespace__()
    family, objective, method = plan.family, plan.options.objective, plan.options.method
    data, inputs, outputs = standardise(data)
    whole, (directions, draws) = driver.pad(data), _draw(family, key)
    best, tie = Progress.before(xp.zeros(family.size)), None
    x = best.x  # in the family's coordinates; under a tie, `best` holds the free ones
    for place, stage in enumerate(plan.stages):
        problem, gradients = (
            _problem(plan, stage, whole, directions, x),
            stage.budget // GRADIENT_COST,
        )
        with driver.during(stage, partial(_cost, family, objective, problem)) as cost:
            if stage.tying:
                tie, best = tying.choose(driver.map, cost, family, best, gradients)
            elif place:
                tied = tie.cost(family, cost) if tie else cost
                best = _descend(tied, family, problem, best, gradients)
            elif method == "hybrid":
                best = _hybrid(driver, cost, family, stage.budget, draws)
            else:
                best = _other_method(family, objective, method, stage.budget, problem, key)
        x = tie.point(family, best.x) if tie else best.x
    params, sparse = decode(family, x, problem)
    if objective != "nll":
        params = calibrated(params, problem.data, sparse)
    return Learnt(params, data, sparse, inputs, outputs, *best[1:4])


def _cost(family: Family, objective: str, problem: Problem, x: Any) -> Any:
    return loss_and_gradient(family, objective, x, problem)


@program(static=1)
def _draw(family: Family, key: Array) -> tuple[Array, Array]:
    """Every random number of a search: two directions among the inputs, and the swarms' draws."""
    shape, count = (ROUNDS, *brief.DRAWS, family.size), 2 * family.inputs
    numbers = jax.random.uniform(from_bits(key), (count + prod(shape),))
    return numbers[:count].reshape(2, -1), numbers[count:].reshape(shape)


def _problem(plan: Plan, stage: Stage, data: Data, directions: Any, x: Any) -> Problem:
    """The values that a stage conditions on, those on which it takes the MSE, and inducing points.

    Those are inputs that lie far apart in each group's own length scales.
    """
    floor = least_noise(data)
    if stage.values < plan.values:
        data = sample(data, stage.values / len(data.y), directions[0])
    held = plan.options.objective == "mse"
    part, validation = hold_back(data, directions[1]) if held else (data, None)
    if not stage.sparse:
        return Problem(part, validation, None, floor)

    def chosen(length: Any) -> Any:
        return part.x[farthest_points(part.x / length[None], plan.inducing)]

    lengths = x.__array_namespace__().exp(plan.family.unpack(x)["length"])
    sparse = Sparse(loops.map_rows(chosen, lengths), plan.inference)
    return Problem(part, validation, sparse, floor)


def _hybrid(driver: Driver, cost: Any, family: Family, budget: int, draws: Any) -> Progress:
    """Brief hybrids where a search may begin, and a descent from their best within the walls."""
    gradients = max(budget - ROUNDS * brief.EVALUATIONS, 0) // GRADIENT_COST
    last, box = int(_LAST_SHARE * gradients), family.box(wide=False)
    found = driver.map(
        lambda own: brief.search(cost, box, own, (gradients - last) // ROUNDS), draws
    )
    leader = found.value.argmin()
    best = Progress(found.x[leader], found.value[leader], *(count.sum() for count in found[2:]))
    return lbfgs.descend(cost, family.box(wide=True), best, last)


@program(static=4)
def _other_method(
    family: Family, objective: str, method: str, budget: int, problem: Problem, key: Array
) -> Progress:
    iterations, cost = max(budget // Settings.particles, 1), partial(loss, family, objective)
    given = *family.box(wide=False), from_bits(key), method
    return Progress(*minimize(cost, *given, args=(problem,), iterations=iterations)[:6])


def _descend(
    cost: Any, family: Family, problem: Problem, best: Progress, gradients: int
) -> Progress:
    """On a new problem, for which the old value means nothing."""
    xp, (lower, upper) = best.x.__array_namespace__(), family.box(wide=True)
    reach = np.full(0 if problem.sparse is None else problem.sparse.inducing.size, _REACH)
    start = Progress.before(xp.append(best.x, 0 * reach)).spend(best.evaluations, best.gradients)
    box = Box(np.append(lower, -reach), np.append(upper, reach))
    return lbfgs.descend(cost, box, start, gradients)
