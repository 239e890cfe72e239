"""What one run of one method computes, as a pure function of the run's key and data."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp.data import Data
from cgpjax.gp.inference import nll, predict_mean
from cgpjax.gp.objectives import mse
from cgpjax.optim.batching import sequentially
from cgpjax.optim.driver import search
from cgpjax.optim.settings import Box, Settings
from cgpjax.paper.experiment import COSTS, DEGREES, FIT, Experiment, Run
from cgpjax.paper.problems import Split
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.space import Encoding, decode
from cgpjax.regression.search import learn


def program(
    experiment: Experiment, protocol: Protocol, split: Split
) -> tuple[Callable[..., dict[str, Array]], tuple[Any, ...]]:
    """A function of one run, and its other arguments. Experiments alike in shape share it."""
    if experiment.method == FIT:
        return _fit_run, ()
    if experiment.method in DEGREES:
        return _shared(_least_squares_run, DEGREES[experiment.method]), ()
    box, encoding = experiment.space(protocol, split)
    function = _shared(_search_run, experiment.method, experiment.fitness, encoding)
    return function, (box, experiment.settings(protocol, len(box.lower)))


def training_data(split: Split) -> Data:
    outputs, size = split.training.shape
    values = jnp.take_along_axis(split.Y.T, split.training, axis=1)
    data = Data(split.X[split.training.ravel()], values.ravel(), (size,) * outputs)
    if split.seen is None:
        return data
    return replace(data, observed=jnp.take_along_axis(split.seen.T, split.training, axis=1).ravel())


def fitness_at(fitness: str, encoding: Encoding, split: Split, x: Array) -> Array:
    data, outputs = training_data(split), split.Y.shape[1]
    params = decode(x, outputs, split.X.shape[1], encoding)
    if fitness == "nll":
        return nll(params, data)
    validation = Data.grid(split.X[split.validation], outputs)
    seen = None if split.seen is None else split.seen[split.validation].T.ravel()
    validation = replace(validation, y=split.Y[split.validation].T.ravel(), observed=seen)
    return mse(params, data, validation)


def errors_at(encoding: Encoding, split: Split, x: Array) -> dict[str, Array]:
    params = decode(x, split.Y.shape[1], split.X.shape[1], encoding)
    return _errors(predict_mean(params, training_data(split), split.X), split)


@cache
def _shared(function: Callable[..., Any], *static: Any) -> Callable[..., dict[str, Array]]:
    return partial(function, *static)


def _search_run(
    method: str, fitness: str, encoding: Encoding, run: Run, box: Box, settings: Settings
) -> dict[str, Array]:
    key, split = jax.random.wrap_key_data(run[0]), run[1]
    f, starts = partial(fitness_at, fitness, encoding, split), jnp.zeros((0, len(box.lower)))
    end, course = search(method, f, box, settings, key, starts, lambda progress: progress)

    allowed = COSTS * settings.particles * (settings.iterations + 1)
    paid_for = jnp.searchsorted(course.cost(settings.gradient_cost), allowed, side="right")
    last = jnp.maximum(paid_for - 1, 0)
    points = jnp.vstack([course.x[last], end.x])
    found = sequentially(lambda: lax.map(partial(errors_at, encoding, split), points))
    outcome = end._asdict() | {name: each[-1] for name, each in found.items()}
    outcome |= {"fitness": outcome.pop("value"), "history": course.value}
    return outcome | {
        "fitness_by_cost": course.value[last],
        "test_mse_by_cost": found["test_mse"][:-1],
    }


def _fit_run(run: Run) -> dict[str, Array]:
    """`fit` with its defaults, given the training records and nothing else."""
    key, split = jax.random.wrap_key_data(run[0]), run[1]
    learnt = learn(training_data(split), key)
    counts = {"evaluations": learnt.evaluations, "gradients": learnt.gradients}
    errors = sequentially(lambda: _errors(learnt.predict(split.X)[0], split))
    return {"fitness": learnt.value, **counts, **errors}


def _least_squares_run(degree: int, run: Run) -> dict[str, Array]:
    """A polynomial of the inputs for each output, from its training records, with no penalty."""
    split, data = run[1], training_data(run[1])
    factors = jnp.column_stack([jnp.ones(len(split.X)), split.X]).T
    terms = combinations_with_replacement(factors, degree)
    design = jnp.column_stack([jnp.prod(jnp.stack(term), axis=0) for term in terms])
    known = data.masked(design[split.training.ravel()].T).T

    def predictions() -> Array:
        pairs = zip(data.by_output(known), data.by_output(data.y), strict=True)
        return design @ jnp.column_stack([jnp.linalg.lstsq(rows, y)[0] for rows, y in pairs])

    return _errors(sequentially(predictions), split)


def _errors(mean: Array, split: Split) -> dict[str, Array]:
    squares = (mean - split.Y) ** 2
    if split.spread is not None:
        squares *= split.spread[None] ** 2
    tested = None if split.seen is None else split.seen[split.test]
    return {
        "test_mse": squares[split.test].mean(axis=0, where=tested),
        "all_records_mse": squares.mean(axis=0, where=split.seen),
    }
