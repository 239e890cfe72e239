"""One method on one problem: its name, data, box and settings."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, Scalar, UInt32

from cgpjax.arrays import AnyArray
from cgpjax.gp.kernel import Kernel
from cgpjax.optim import swarm
from cgpjax.optim.box import Box
from cgpjax.optim.layout import Layout
from cgpjax.optim.settings import Settings
from cgpjax.optim.task import make_settings
from cgpjax.paper.problems import PlantProblem, Split
from cgpjax.paper.protocol import SHARED, Protocol
from cgpjax.paper.records import Records
from cgpjax.paper.space import Encoding, paper_box

FIT = "cgpjax.fit"
DEGREES = {"linear": 1, "quadratic": 2}  # of the methods that are least squares
BASELINES = (FIT, *DEGREES)  # they search no fitness, so no interpretation changes them
COSTS = 2 ** (np.arange(-10, 4) / 2)  # at which a search is scored, over the standard swarm's
EQUAL_COST = COSTS.tolist().index(1)

# A user's search, (f, lower, upper, key). `outside.py` says what it may return.
Optimiser = Callable[[Callable[[AnyArray], Scalar], Array, Array, PRNGKeyArray], object]
KernelBounds = Callable[[int, int], tuple[Kernel, Kernel]]  # for so many outputs and inputs

# For each setting of a search, the name that it has in the protocol.
_SWARM_SETTINGS = {
    "cognitive": "acceleration",
    "social": "acceleration",
    "inertia_start": "inertia_start",
    "inertia_end": "inertia_end",
    "inertia_shape": "inertia_shape",
    "stall_tolerance": "stall_tolerance",
    "stall_iterations": "stall_iterations",
    "switch": "switch",
    "descent_steps": "refine_steps",
}
_DESCENT_SETTINGS = ("stall_tolerance", "descent_steps", "descent_tolerance")


class RunInputs(NamedTuple):
    """All that differs between the runs of an experiment."""

    key_bits: UInt32[AnyArray, "2"]  # of the search's key, so that they can be hashed and stacked
    split: Split

    @property
    def key(self) -> PRNGKeyArray:
        return jax.random.wrap_key_data(jnp.asarray(self.key_bits))


class Experiment(NamedTuple):
    problem: PlantProblem | Records
    method: str | Optimiser = FIT  # a name is that of a baseline or of a method of `minimize`
    fitness: str = "nll"  # or "mse"
    upper: float = 100  # every hyperparameter but the noise is searched in [0, upper]
    signed: bool = False  # nu is searched in [-upper, upper]
    overrides: tuple[tuple[str, float], ...] = ()  # of the protocol
    most_runs: int | None = None
    bounds: KernelBounds | None = None  # of another kernel than the paper's

    @property
    def name(self) -> str:
        method = getattr(self.method, "__name__", self.method)
        parts = [self.problem.plant, self.problem.training, method]
        if self.method not in BASELINES:
            parts += [self.fitness, f"[{-self.upper if self.signed else 0}, {self.upper}]"]
        return " ".join(map(str, parts + [f"{name}={value}" for name, value in self.overrides]))

    @property
    def falling(self) -> "Experiment":
        """The same experiment with the falling inertia of the paper's text, not that of Table 2."""
        overrides = (*self.overrides, ("inertia_start", 0.9), ("inertia_end", 0.4))
        return self._replace(overrides=overrides) if self.method in swarm.METHODS else self

    @property
    def shared(self) -> "Experiment":
        """The same experiment with the open settings that all methods could share."""
        own = self.settle(Protocol())
        changed = [(name, value) for name, value in SHARED.items() if getattr(own, name) != value]
        return self._replace(overrides=(*self.overrides, *changed))

    def as_error(self, fitness: Float[np.ndarray, "runs"]) -> Float[np.ndarray, "runs"]:
        """Make ratios of fitnesses meaningful: an NLL becomes the variance that would give it."""
        with np.errstate(over="ignore"):
            return np.exp(2 * fitness / self.problem.values) if self.fitness == "nll" else fitness

    def settle(self, protocol: Protocol) -> Protocol:
        """Return the protocol as this experiment runs it."""
        runs = min(protocol.runs, self.most_runs or protocol.runs)
        protocol = replace(protocol, runs=runs).changed(dict(self.overrides))
        return protocol if callable(self.method) else protocol.for_method(self.method)

    def space(self, protocol: Protocol, split: Split) -> tuple[Box, Encoding]:
        """Return the box that is searched, and how a point in it becomes a model."""
        if self.bounds is None:
            box = paper_box(
                split.outputs,
                split.inputs,
                protocol.latents,
                self.upper,
                protocol.least_noise,
                self.signed,
            )
            return box, protocol.latents
        lower, upper = self.bounds(split.outputs, split.inputs)
        layout = Layout.of(lower)
        return Box(layout.flatten(lower, "lower"), layout.flatten(upper, "upper")), layout


def search_settings(method: str, fitness: str, protocol: Protocol, coordinates: int) -> Settings:
    """Translate a settled protocol. The memetic search, not being the paper's, takes its budget."""
    given = asdict(protocol)
    budget = {name: given[name] for name in ("particles", "iterations")}
    budget["gradient_cost"] = protocol.gradient_cost(fitness)
    if method == "memetic":
        return make_settings(method, coordinates, budget)
    if method in swarm.METHODS:
        options = {setting: given[name] for setting, name in _SWARM_SETTINGS.items()}
        return Settings(refiner="cg", **budget, **options)
    options = {name: given[name] for name in _DESCENT_SETTINGS}
    return Settings(refiner=method, descents=protocol.restarts or None, **budget, **options)


def draw_run(problem: PlantProblem | Records, protocol: Protocol, index: int) -> RunInputs:
    """A run's key and data depend on the seed and its index, and are the same for all methods."""
    key = jax.random.fold_in(jax.random.key(protocol.seed), index)
    data_key, search_key = jax.random.split(key)
    if protocol.slow_curve and problem.plant == "curve":
        problem = PlantProblem("slow-curve", problem.training)
    return RunInputs(jax.random.key_data(search_key), problem.draw(protocol.validation, data_key))
