"""Runs of a user's own optimiser, called from Python, since JAX may not be able to trace it."""

import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from cgpjax.display.warn import warn
from cgpjax.optim.settings import Box
from cgpjax.paper.experiment import Experiment, Run
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.run import errors_at, fitness_at
from cgpjax.paper.saved import Outcome

_ROUNDING = 1e-9  # of the box's width
_fitness_at = jax.jit(fitness_at, static_argnums=(0, 1))
_errors_at = jax.jit(errors_at, static_argnums=0)


def run_one(experiment: Experiment, protocol: Protocol, run: Run) -> Outcome:
    """The fitness is computed here from the point, so a method cannot misreport it."""
    key, split = jax.random.wrap_key_data(run[0]), jax.device_put(run[1])
    box, encoding = experiment.space(protocol, split)
    f = Partial(lambda split, x: _fitness_at(experiment.fitness, encoding, split, x), split)
    started = time.process_time()
    answer = jax.block_until_ready(experiment.method(f, *map(jnp.asarray, box), key))
    seconds = time.process_time() - started
    x, history = _point_and_history(answer)
    x = _inside(box, x, experiment.name)
    outcome = {"x": x, "fitness": f(x), "seconds": seconds, **_errors_at(encoding, split, x)}
    if history is not None:
        outcome["history"] = _stretched(history, protocol.iterations)
    return jax.tree.map(np.asarray, outcome)


def _point_and_history(answer: Any) -> tuple[Any, Any]:
    """From a point, a pair of these, or a result such as `minimize`'s or SciPy's."""
    if hasattr(answer, "x"):
        return answer.x, getattr(answer, "history", None)
    return answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)


def _inside(box: Box, x: Any, name: str) -> np.ndarray:
    if np.shape(x) != box.lower.shape:
        raise ValueError(f"{name}: expected a point of shape {box.lower.shape}, got {np.shape(x)}")
    x = np.asarray(x, float)
    if (np.abs(box.clip(x) - x) > _ROUNDING * (box.upper - box.lower)).any():
        warn(f"{name}: its point lies outside the box, so the nearest point inside is scored.")
    return box.clip(x)


def _stretched(history: Any, iterations: int) -> np.ndarray:
    """The best value so far, after each of so many equal shares of the method's own steps."""
    best = np.fmin.accumulate(np.asarray(history, float).ravel())
    return best[np.ceil(np.arange(1, iterations + 1) * len(best) / iterations).astype(int) - 1]
