"""One method on one problem: what a single run computes, as a pure function."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.gp.data import Data
from cgpjax.gp.inference import nll, predict_mean
from cgpjax.gp.objectives import mse
from cgpjax.gp.params import Params
from cgpjax.optim import swarm
from cgpjax.optim.batching import sequentially
from cgpjax.optim.driver import search
from cgpjax.optim.settings import Box, Settings
from cgpjax.paper.problems import Problem, Split, draw
from cgpjax.paper.protocol import Protocol
from cgpjax.regression.search import learn

FIT = "cgpjax.fit"
COSTS = 2 ** (np.arange(-10, 4) / 2)  # at which a search is scored, over the standard swarm's
EQUAL_COST = COSTS.tolist().index(1)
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

    @property
    def falling(self) -> "Experiment":
        """With the inertia of the paper's text, where its Table 2 has one that rises."""
        overrides = (*self.overrides, ("inertia_start", 0.9), ("inertia_end", 0.4))
        return self._replace(overrides=overrides) if self.method in swarm.METHODS else self

    def as_error(self, fitness: np.ndarray) -> np.ndarray:
        """On a scale where ratios mean something: an NLL as the variance that would give it."""
        with np.errstate(over="ignore"):
            return np.exp(2 * fitness / self.problem.values) if self.fitness == "nll" else fitness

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


def box_of(experiment: Experiment, protocol: Protocol, split: Split) -> Box:
    (_, inputs), outputs, latents = split.X.shape, split.Y.shape[1], protocol.latents
    count = (outputs + inputs + 1) * latents + outputs * inputs
    lower = np.append(np.zeros(count), np.full(outputs, protocol.least_noise))
    upper = np.append(np.full(count, experiment.upper), np.zeros(outputs))
    lower[: outputs * latents] = -experiment.upper if experiment.signed else 0
    return Box(lower, upper)


def fitness_at(fitness: str, latents: int, split: Split, x: Array) -> Array:
    data, outputs = training_data(split), split.Y.shape[1]
    params = decode(x, outputs, split.X.shape[1], latents)
    if fitness == "nll":
        return nll(params, data)
    validation = Data.grid(split.X[split.validation], outputs)
    return mse(params, data, replace(validation, y=split.Y[split.validation].T.ravel()))


def program(
    experiment: Experiment, protocol: Protocol, split: Split
) -> tuple[Callable[..., dict[str, Array]], tuple[Any, ...]]:
    """A function of one run, and its other arguments. Experiments alike in shape share it."""
    if experiment.method == FIT:
        return _fit_run, ()
    function = _search_of(experiment.method, experiment.fitness, protocol.latents)
    return function, (box_of(experiment, protocol, split), _settings(experiment, protocol))


def _settings(experiment: Experiment, protocol: Protocol) -> Settings:
    options: dict[str, Any] = {"gradient_cost": protocol.gradient_cost(experiment.fitness)}
    options["stall_tolerance"] = protocol.stall_tolerance
    names = "particles iterations"
    if experiment.method in swarm.METHODS:
        names += " inertia_start inertia_end inertia_shape stall_iterations switch"
        options |= dict.fromkeys(["cognitive", "social"], protocol.acceleration)
        options |= {"refiner": "cg", "descent_steps": protocol.refine_steps}
    else:
        names += " descent_steps descent_tolerance"
        options |= {"refiner": experiment.method, "descents": protocol.restarts or None}
    return Settings(**options, **{name: getattr(protocol, name) for name in names.split()})


@cache
def _search_of(*static: Any) -> Callable[..., dict[str, Array]]:
    return partial(_search_run, *static)


def _search_run(
    method: str, fitness: str, latents: int, run: Run, box: Box, settings: Settings
) -> dict[str, Array]:
    key, split = jax.random.wrap_key_data(run[0]), run[1]
    f, starts = partial(fitness_at, fitness, latents, split), jnp.zeros((0, len(box.lower)))
    end, course = search(method, f, box, settings, key, starts, lambda progress: progress)

    def errors(x: Array) -> dict[str, Array]:
        params = decode(x, split.Y.shape[1], split.X.shape[1], latents)
        return _errors(predict_mean(params, training_data(split), split.X), split)

    allowed = COSTS * settings.particles * (settings.iterations + 1)
    paid_for = jnp.searchsorted(course.cost(settings.gradient_cost), allowed, side="right")
    last = jnp.maximum(paid_for - 1, 0)
    points = jnp.vstack([course.x[last], end.x])
    found = sequentially(lambda: lax.map(errors, points))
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


def _errors(mean: Array, split: Split) -> dict[str, Array]:
    squares = (mean - split.Y) ** 2
    return {"test_mse": squares[split.test].mean(axis=0), "all_records_mse": squares.mean(axis=0)}
