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
Cost = Callable[[np.ndarray], Any]
_launch, _begin, _land = jax.jit(swarm.launch), jax.jit(swarm.begin), jax.jit(swarm.land)


def init(f: Cost, box: Box, settings: Settings, key: Array, starts: Array) -> swarm.State:
    particles = _launch(box, settings, key, starts)
    return _begin(settings, _values(f, particles), particles)


def step(
    method: str, f: Cost, box: Box, settings: Settings, key: Array, state: swarm.State
) -> swarm.State:
    if float(state.progress.value) > settings.target:
        particles, restarting = _propose(method, box, settings, key, state)
        state = _land(settings, _values(f, particles), particles, restarting, state)
    return state._replace(iteration=np.int64(state.iteration) + 1)


def search(method: str, f: Cost, box: Box, settings: Settings, key: Array, starts: Array) -> Result:
    keys = jax.random.split(key, settings.iterations + 1)
    state, history = init(f, box, settings, keys[0], starts), np.zeros(settings.iterations)
    for t, each in enumerate(keys[1:]):
        state = step(method, f, box, settings, each, state)
        history[t] = state.progress.value
    return finish(state.progress, jnp.asarray(history), settings.target)


def _values(f: Cost, particles: swarm.Particles) -> np.ndarray:
    return np.array([f(x) for x in np.array(particles.position)])


@partial(jax.jit, static_argnames="method")
def _propose(
    method: str, box: Box, settings: Settings, key: Array, state: swarm.State
) -> tuple[swarm.Particles, Array]:
    restarting, _ = swarm.on_stall(method, settings, state)
    return swarm.propose(box, settings, key, restarting, state), restarting
