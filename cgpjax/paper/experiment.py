"""One method on one problem: its name, data, box and settings."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from cgpjax.optim import swarm
from cgpjax.optim.layout import Layout
from cgpjax.optim.settings import Box, Settings
from cgpjax.optim.task import make_settings
from cgpjax.paper.problems import Problem, Split, draw
from cgpjax.paper.protocol import SHARED, Protocol
from cgpjax.paper.records import Records
from cgpjax.paper.space import Encoding, paper_box

FIT = "cgpjax.fit"
DEGREES = {"linear": 1, "quadratic": 2}  # of the methods that are least squares
BASELINES = (FIT, *DEGREES)  # they search no fitness, so no reading of the paper changes them
COSTS = 2 ** (np.arange(-10, 4) / 2)  # at which a search is scored, over the standard swarm's
EQUAL_COST = COSTS.tolist().index(1)
Run = tuple[Array, Split]  # the bits of the search's key, and the data


class Experiment(NamedTuple):
    problem: Problem | Records
    method: Any = FIT  # a baseline, a method of `minimize`, or a function (f, lower, upper, key)
    fitness: str = "nll"  # or "mse"
    upper: float = 100  # every hyperparameter but the noise is searched in [0, upper]
    signed: bool = False  # nu is searched in [-upper, upper]
    overrides: tuple[tuple[str, Any], ...] = ()  # of the protocol
    most_runs: int | None = None
    bounds: Callable[[int, int], tuple[Any, Any]] | None = None  # of another kernel, as `Kernel`'s

    @property
    def name(self) -> str:
        method = getattr(self.method, "__name__", self.method)
        parts = [self.problem.plant, self.problem.training, method]
        if self.method not in BASELINES:
            parts += [self.fitness, f"[{-self.upper if self.signed else 0}, {self.upper}]"]
        return " ".join(map(str, parts + [f"{name}={value}" for name, value in self.overrides]))

    @property
    def falling(self) -> "Experiment":
        """With the inertia of the paper's text, where its Table 2 has one that rises."""
        overrides = (*self.overrides, ("inertia_start", 0.9), ("inertia_end", 0.4))
        return self._replace(overrides=overrides) if self.method in swarm.METHODS else self

    @property
    def shared(self) -> "Experiment":
        """With the open settings that all methods could share, in the place of its own."""
        own = self.settle(Protocol())
        changed = [(name, value) for name, value in SHARED.items() if getattr(own, name) != value]
        return self._replace(overrides=(*self.overrides, *changed))

    def as_error(self, fitness: np.ndarray) -> np.ndarray:
        """On a scale where ratios mean something: an NLL as the variance that would give it."""
        with np.errstate(over="ignore"):
            return np.exp(2 * fitness / self.problem.values) if self.fitness == "nll" else fitness

    def settle(self, protocol: Protocol) -> Protocol:
        """The protocol as this experiment runs it."""
        runs = min(protocol.runs, self.most_runs or protocol.runs)
        protocol = replace(protocol, runs=runs, **dict(self.overrides))
        return protocol if callable(self.method) else protocol.for_method(self.method)

    def space(self, protocol: Protocol, split: Split) -> tuple[Box, Encoding]:
        """The box that is searched, and how a point in it becomes a model."""
        sizes = split.Y.shape[1], split.X.shape[1]
        if self.bounds is None:
            box = paper_box(*sizes, protocol.latents, self.upper, protocol.least_noise, self.signed)
            return box, protocol.latents
        lower, upper = self.bounds(*sizes)
        layout = Layout.of(lower)
        return Box(layout.flatten(lower, "lower"), layout.flatten(upper, "upper")), layout

    def settings(self, protocol: Protocol, coordinates: int) -> Settings:
        """From a settled protocol. The memetic search is not the paper's, so keeps its defaults."""
        options: dict[str, Any] = {"gradient_cost": protocol.gradient_cost(self.fitness)}
        options |= {"particles": protocol.particles, "iterations": protocol.iterations}
        if self.method == "memetic":
            return make_settings(self.method, coordinates, options)
        names = "stall_tolerance"
        if self.method in swarm.METHODS:
            names += " inertia_start inertia_end inertia_shape stall_iterations switch"
            options |= dict.fromkeys(["cognitive", "social"], protocol.acceleration)
            options |= {"refiner": "cg", "descent_steps": protocol.refine_steps}
        else:
            names += " descent_steps descent_tolerance"
            options |= {"refiner": self.method, "descents": protocol.restarts or None}
        return Settings(**options, **{name: getattr(protocol, name) for name in names.split()})


def draw_run(problem: Problem | Records, protocol: Protocol, index: int) -> Run:
    """A run's key and data depend on the seed and its index, and are the same for all methods."""
    key = jax.random.fold_in(jax.random.key(protocol.seed), index)
    data_key, search_key = jax.random.split(key)
    if isinstance(problem, Records):
        return jax.random.key_data(search_key), problem.draw(protocol.validation, data_key)
    if protocol.slow_curve and problem.plant == "curve":
        problem = problem._replace(plant="slow-curve")
    return jax.random.key_data(search_key), draw(problem, protocol.validation, data_key)
