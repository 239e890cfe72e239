"""The search inside `fit`, as a pure function of the data and a key."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.arrays.scaling import Scale, spread_out
from cgpjax.gp.data import Data, as_matrix
from cgpjax.gp.inference import nll, predict
from cgpjax.gp.objectives import leave_one_out, loo_mse, mean_square, mse
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.optim.batching import sequentially
from cgpjax.optim.minimize import as_key, minimize
from cgpjax.optim.result import Result
from cgpjax.optim.settings import GRADIENT_COST, Box, Settings
from cgpjax.regression.family import Family
from cgpjax.regression.plan import Options, Plan, Stage, make_plan
from cgpjax.regression.scaling import divide, standardise

ROUNDS = 4  # independent searches; the best is then taken further
_PARTICLES, _FLIGHTS = 8, 4
Scan = Callable[[Stage, Callable[[Any, Any], Any], Any, Any], Any]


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
        return self.outputs.undo(mean), variance * self.outputs.spread[None] ** 2


class _Best(NamedTuple):
    x: Array
    value: Array
    evaluations: Array
    gradients: Array

    def after(self, found: Result) -> "_Best":
        better = found.value <= self.value
        return _Best(
            jnp.where(better, found.x, self.x),
            jnp.minimum(found.value, self.value),
            self.evaluations + found.evaluations,
            self.gradients + found.gradients,
        )


def learn(data: Data, key: Array | int = 0, **options: Any) -> Learnt:
    """Scale the data and learn a model as `fit` does. Works under `jit` and `vmap`; checks nothing.

    The options are those of `Options`.
    """
    plan = make_plan(data.sizes, data.x.shape[1], Options.of(options))
    return sequentially(partial(follow, plan, scan=_scan), data, as_key(key))


def follow(plan: Plan, data: Data, key: Array, scan: Scan) -> Learnt:
    """Carry out a plan. `scan` loops over a stage's steps, so a caller can show progress."""
    data, inputs, outputs = standardise(data)
    family, objective, method = plan.family, plan.options.objective, plan.options.method
    sparse = None
    split_key, key = jax.random.split(key)
    best = _Best(jnp.zeros(family.size), jnp.array(jnp.inf, float), *jnp.zeros(2, int))
    for place, stage in enumerate(plan.stages):
        part = _part(data, min(stage.values / len(data.y), 1), objective, split_key)
        if stage.sparse:
            sparse = Sparse(_inducing(family, plan.inducing, best.x, part[0]), plan.inference)
            best = best._replace(x=jnp.append(best.x, jnp.zeros(sparse.inducing.size)))
        problem = family, objective, (*part, sparse)
        if place:
            best = scan(stage, partial(_descend, *problem), best, jnp.array([stage.budget]))
        elif method == "hybrid":
            best = scan(stage, partial(_round, *problem), best, _rounds(stage.budget, key))
        else:
            search = partial(_search, method, stage.budget, *problem)
            best = scan(stage, search, best, jax.random.split(key, 1))
    params, sparse = _finish(*problem, best.x)
    return Learnt(params, data, sparse, inputs, outputs, *best[1:])


def _scan(stage: Stage, step: Callable[[Any, Any], Any], state: Any, items: Any) -> Any:
    return lax.scan(lambda state, item: (step(state, item), None), state, items)[0]


@partial(jax.jit, static_argnums=(1, 2))
def _part(data: Data, share: float, objective: str, key: Array) -> tuple[Data, Data | None]:
    """The values that a stage conditions on, and those on which it takes the MSE."""
    part = divide(data, share, key)[0] if share < 1 else data
    return divide(part, 0.8, jax.random.fold_in(key, 1)) if objective == "mse" else (part, None)


@partial(jax.jit, static_argnums=(0, 1))
def _inducing(family: Family, count: int, x: Array, data: Data) -> Array:
    """(Q, M, n) inputs that are far apart in each group's own length scales."""
    lengths = jnp.exp(family.unpack(x)["length"])
    return jax.vmap(lambda length: data.x[spread_out(data.x / length[None], count)])(lengths)


def _decode(family: Family, x: Array, sparse: Sparse | None) -> tuple[Params, Sparse | None]:
    """After the family's coordinates, x holds the moves of any inducing points."""
    size = family.size
    if sparse is not None:
        spacing = sparse.inducing.shape[1] ** (-1 / family.inputs)
        moves = x[size:].reshape(sparse.inducing.shape) * spacing
        sparse = replace(sparse, inducing=sparse.inducing + moves)
    return family.decode(x[:size]), sparse


@cache
def _loss(family: Family, objective: str) -> Callable[..., Array]:
    def loss(x: Array, data: Data, validation: Data | None, sparse: Sparse | None) -> Array:
        params, sparse = _decode(family, x, sparse)
        penalty = family.penalty(x[: family.size])
        if objective == "nll":
            return nll(params, data, sparse) + penalty
        if validation is None:
            count, error = data.count, loo_mse(params, data, sparse)
        else:
            count, error = validation.count, mse(params, data, validation, sparse)
        return 0.5 * count * jnp.log(error + 1e-30) + penalty  # in nats, like the prior

    return loss


def _rounds(budget: int, key: Array) -> tuple[Array, Array, Array]:
    """For each round its key, its budget, and whether it is the last, which resumes the best."""
    flights = (ROUNDS + 1) * _PARTICLES * (2 * _FLIGHTS + 2)
    shares = jnp.array([0.6 / ROUNDS] * ROUNDS + [0.4])
    budgets = (shares * max(budget - flights, 0)).astype(int)
    return jax.random.split(key, ROUNDS + 1), budgets, jnp.arange(ROUNDS + 1) == ROUNDS


def _descent(budget: Array) -> dict[str, Any]:
    steps = jnp.maximum(budget // (GRADIENT_COST + 1), 1)  # some line searches take two gradients
    return {"descent_steps": steps, "descent_tolerance": 1e-7}


@partial(jax.jit, static_argnums=(0, 1))
def _round(family: Family, objective: str, args: tuple, best: _Best, item: tuple) -> _Best:
    """A short hybrid. Every flight counts as stalled, so it flies, restarts, flies and refines."""
    key, budget, last = item
    box: Box = jax.tree.map(partial(jnp.where, last), family.box(True), family.box(False))
    found = minimize(
        _loss(family, objective),
        *box,
        key,
        "hybrid",
        args=args,
        start=jnp.where(last, best.x, box.uniform(jax.random.fold_in(key, 1), 1)[0]),
        particles=_PARTICLES,
        iterations=2 * _FLIGHTS + 2,
        stall_iterations=_FLIGHTS,
        stall_tolerance=jnp.inf,
        refiner="lbfgs",
        **_descent(budget),
    )
    return best.after(found)


def _search(
    method: str, budget: int, family: Family, objective: str, args: tuple, best: _Best, key: Array
) -> _Best:
    iterations = max(budget // Settings.particles, 1)
    box, loss = family.box(wide=False), _loss(family, objective)
    return best.after(minimize(loss, *box, key, method, args=args, iterations=iterations))


@partial(jax.jit, static_argnums=(0, 1))
def _descend(family: Family, objective: str, args: tuple, best: _Best, budget: Array) -> _Best:
    reach = jnp.full(len(best.x) - family.size, 10.0)  # of an inducing point, in spacings
    lower, upper = family.box(wide=True)
    found = minimize(
        _loss(family, objective),
        jnp.append(lower, -reach),
        jnp.append(upper, reach),
        method="lbfgs",
        args=args,
        start=best.x,
        descents=1,
        iterations=1,
        **_descent(budget),
    )
    return best._replace(value=jnp.array(jnp.inf, float)).after(
        found
    )  # the old value is of other data


@partial(jax.jit, static_argnums=(0, 1))
def _finish(family: Family, objective: str, args: tuple, x: Array) -> tuple[Params, Sparse | None]:
    """An output error leaves the scale of K free. Set it so that the error bars are honest."""
    data, _, sparse = args
    params, sparse = _decode(family, x, sparse)
    if objective != "nll":
        errors, variances = leave_one_out(params, data, sparse)
        scale = jnp.maximum(mean_square(errors / jnp.sqrt(variances), data), 1e-12)
        params = params._replace(upsilon=scale * params.upsilon, noise=scale * params.noise)
    return params, sparse
