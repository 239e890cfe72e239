"""The gradient-free swarms for a cost that JAX cannot trace, such as one written in NumPy.

The swarm's own steps are compiled, and a Python loop calls the cost between them. A callback from
compiled code would garble the cost's exceptions, and may hang if the cost itself uses JAX.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.optim import swarm
from cgpjax.optim.result import Result, finish
from cgpjax.optim.settings import Box, Settings

METHODS = ("standard", "multistart")
_launch, _begin, _land = jax.jit(swarm.launch), jax.jit(swarm.begin), jax.jit(swarm.land)


def search(
    method: str, f: Callable[[Any], Any], box: Box, settings: Settings, key: Array, starts: Array
) -> Result:
    def values(particles: swarm.Particles) -> np.ndarray:
        return np.array([scalar(np.asarray(f(x), float)) for x in np.array(particles.position)])

    keys = jax.random.split(key, settings.iterations + 1)
    particles = _launch(box, settings, keys[0], starts)
    state, history = _begin(settings, values(particles), particles), np.zeros(settings.iterations)
    for t, each in enumerate(keys[1:]):
        if float(state.progress.value) > settings.target:
            state = state._replace(iteration=np.int64(t))
            particles, restarting = _propose(method, box, settings, each, state)
            state = _land(settings, values(particles), particles, restarting, state)
        history[t] = state.progress.value
    return finish(state.progress, jnp.asarray(history), settings.target)


def scalar(value: Any) -> Any:
    if value.shape:
        raise ValueError(f"expected f to return a scalar, got shape {value.shape}")
    return value


@partial(jax.jit, static_argnames="method")
def _propose(
    method: str, box: Box, settings: Settings, key: Array, state: swarm.State
) -> tuple[swarm.Particles, Array]:
    restarting, _ = swarm.on_stall(method, settings, state)
    return swarm.propose(box, settings, key, restarting, state), restarting
