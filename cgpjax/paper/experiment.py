"""One method on one problem: what a single run computes, as a pure function."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.gp.data import Data
from cgpjax.gp.inference import nll, predict_mean
from cgpjax.gp.objectives import mse
from cgpjax.gp.params import Params
from cgpjax.optim import swarm
from cgpjax.optim.batching import sequentially
from cgpjax.optim.minimize import minimize
from cgpjax.paper.problems import Problem, Split, draw
from cgpjax.paper.protocol import Protocol
from cgpjax.regression.search import learn

FIT = "cgpjax.fit"
Run = tuple[Array, Split]  # the bits of the search's key, and the data


class Experiment(NamedTuple):
    problem: Problem
    method: str = FIT  # or a method of `minimize`
    fitness: str = "nll"  # or "mse"
    upper: float = 100  # every hyperparameter but the noise is searched in [0, upper]
    signed: bool = False  # nu is searched in [-upper, upper]
    overrides: tuple[tuple[str, Any], ...] = ()  # of the protocol
    most_runs: int | None = None

    @property
    def name(self) -> str:
        parts = [self.problem.plant, self.problem.training, self.method]
        if self.method != FIT:
            parts += [self.fitness, f"[{-self.upper if self.signed else 0}, {self.upper}]"]
        return " ".join(map(str, parts + [f"{name}={value}" for name, value in self.overrides]))

    def settle(self, protocol: Protocol) -> Protocol:
        """The protocol as this experiment runs it."""
        runs = min(protocol.runs, self.most_runs or protocol.runs)
        return replace(protocol, runs=runs, **dict(self.overrides))


def draw_run(problem: Problem, protocol: Protocol, index: int) -> Run:
    """A run's key and data depend on the seed and its index, and are the same for all methods."""
    if protocol.slow_curve and problem.plant == "curve":
        problem = problem._replace(plant="slow-curve")
    key = jax.random.fold_in(jax.random.key(protocol.seed), index)
    data_key, search_key = jax.random.split(key)
    return jax.random.key_data(search_key), draw(problem, protocol.validation, data_key)


def training_data(split: Split) -> Data:
    outputs, size = split.training.shape
    values = jnp.take_along_axis(split.Y.T, split.training, axis=1)
    return Data(split.X[split.training.ravel()], values.ravel(), (size,) * outputs)


def decode(x: Array, outputs: int, inputs: int, latents: int) -> Params:
    """A particle holds nu, P_d, upsilon and P_q as they are, then log10 of the noise variances."""
    ends = np.cumsum([outputs * latents, outputs * inputs, latents, latents * inputs])
    nu, precision, upsilon, latent, noise = jnp.split(x, ends)
    precision, latent = (jnp.maximum(p, 1e-9).reshape(-1, inputs) for p in (precision, latent))
    return Params(nu.reshape(outputs, latents), precision, upsilon, latent, 10**noise)


def program(
    experiment: Experiment, protocol: Protocol, split: Split
) -> tuple[Callable[..., dict[str, Array]], tuple[Any, ...]]:
    """A function of one run, and its other arguments. Experiments alike in shape share it."""
    if experiment.method == FIT:
        return _fit_run, ()
    (_, inputs), outputs, latents = split.X.shape, split.Y.shape[1], protocol.latents
    count = (outputs + inputs + 1) * latents + outputs * inputs
    lower = np.append(np.zeros(count), np.full(outputs, protocol.least_noise))
    upper = np.append(np.full(count, experiment.upper), np.zeros(outputs))
    lower[: outputs * latents] = -experiment.upper if experiment.signed else 0
    options: dict[str, Any]
    if experiment.method in swarm.METHODS:
        names = "inertia_start inertia_end inertia_shape stall_tolerance stall_iterations switch"
        options = {name: getattr(protocol, name) for name in names.split()}
        options |= dict.fromkeys(["cognitive", "social"], protocol.acceleration)
        options["descent_steps"] = protocol.refine_steps
    else:
        options = {"descent_steps": protocol.descent_steps, "descents": protocol.restarts or None}
    shape = protocol.particles, protocol.iterations, latents
    return _search_of(experiment.method, experiment.fitness, *shape), (lower, upper, options)


@cache
def _search_of(*static: Any) -> Callable[..., dict[str, Array]]:
    return partial(_search_run, *static)


def _search_run(
    method: str,
    fitness: str,
    particles: int,
    iterations: int,
    latents: int,
    run: Run,
    lower: Array,
    upper: Array,
    options: dict[str, Any],
) -> dict[str, Array]:
    key, split = jax.random.wrap_key_data(run[0]), run[1]
    data, outputs = training_data(split), split.Y.shape[1]
    validation = Data.grid(split.X[split.validation], outputs)
    validation = replace(validation, y=split.Y[split.validation].T.ravel())
    params_of = partial(decode, outputs=outputs, inputs=split.X.shape[1], latents=latents)

    def f(x: Array) -> Array:
        return nll(params_of(x), data) if fitness == "nll" else mse(params_of(x), data, validation)

    result = minimize(
        f, lower, upper, key, method, particles=particles, iterations=iterations, **options
    )
    kept = ("x", "evaluations", "gradients", "restarts", "refinements", "history")
    errors = sequentially(lambda: _errors(predict_mean(params_of(result.x), data, split.X), split))
    return {"fitness": result.value, **{name: getattr(result, name) for name in kept}, **errors}


def _fit_run(run: Run) -> dict[str, Array]:
    """`fit` with its defaults, given the training records and nothing else."""
    key, split = jax.random.wrap_key_data(run[0]), run[1]
    learnt = learn(training_data(split), key)
    counts = {"evaluations": learnt.evaluations, "gradients": learnt.gradients}
    errors = sequentially(lambda: _errors(learnt.predict(split.X)[0], split))
    return {"fitness": learnt.value, **counts, **errors}


def _errors(mean: Array, split: Split) -> dict[str, Array]:
    squares = (mean - split.Y) ** 2
    return {"test_mse": squares[split.test].mean(axis=0), "all_records_mse": squares.mean(axis=0)}
