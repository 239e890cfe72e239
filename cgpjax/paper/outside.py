"""Runs of a user's own optimiser, called from Python, since JAX may not be able to trace it."""

import time

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from cgpjax.display.warn import warn
from cgpjax.optim.box import Box
from cgpjax.paper.experiment import Experiment, Optimiser, RunInputs
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.run import errors_at, fitness_at
from cgpjax.paper.saved import Outcome

_ROUNDING = 1e-9  # of the box's width
_fitness_at = jax.jit(fitness_at, static_argnums=(0, 1))
_errors_at = jax.jit(errors_at, static_argnums=0)


def run_one(
    optimiser: Optimiser, experiment: Experiment, protocol: Protocol, run: RunInputs
) -> Outcome:
    """Call the optimiser once. The fitness is computed here, so that it cannot be misreported."""
    key = run.key
    split = jax.device_put(run.split)
    box, encoding = experiment.space(protocol, split)
    f = Partial(lambda split, x: _fitness_at(experiment.fitness, encoding, split, x), split)
    started = time.process_time()
    answer = optimiser(f, jnp.asarray(box.lower), jnp.asarray(box.upper), key)
    jax.block_until_ready(answer)
    seconds = time.process_time() - started
    point, history = _point_and_history(answer)
    x = _inside(box, point, experiment.name)
    outcome = {"x": x, "fitness": f(x), "seconds": seconds, **_errors_at(encoding, split, x)}
    if history is not None:
        outcome["history"] = _stretched(history, protocol.iterations)
    return jax.tree.map(np.asarray, outcome)


def _point_and_history(answer: object) -> tuple[object, object]:
    """Read a point, a pair (point, history), or a result such as `minimize`'s or SciPy's."""
    if hasattr(answer, "x"):
        return answer.x, getattr(answer, "history", None)
    if isinstance(answer, tuple) and len(answer) == 2:
        return answer
    return answer, None


def _inside(box: Box, point: object, name: str) -> Float[np.ndarray, "D"]:
    """Check the point's shape, and move it into the box."""
    shape = np.asarray(point).shape
    if shape != box.lower.shape:
        raise ValueError(f"{name}: expected a point of shape {box.lower.shape}, got {shape}")
    x = np.asarray(point, float)
    nearest = np.clip(x, np.asarray(box.lower), np.asarray(box.upper))
    if (np.abs(nearest - x) > _ROUNDING * (box.upper - box.lower)).any():
        warn(f"{name}: its point lies outside the box, so the nearest point inside is scored.")
    return nearest


def _stretched(history: object, iterations: int) -> Float[np.ndarray, "iterations"]:
    """Return the best value so far, after each of so many equal shares of the method's steps."""
    best = np.fmin.accumulate(np.asarray(history, float).ravel())
    steps_taken = np.ceil(np.arange(1, iterations + 1) * len(best) / iterations).astype(int)
    return best[steps_taken - 1]
