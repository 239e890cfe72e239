"""The gradient-free swarms with their loop in Python, around the compiled rules of `swarm`.

It serves a cost that JAX cannot trace, such as one written in NumPy. A callback from compiled code
would garble that cost's exceptions, and may hang if the cost itself uses JAX. It also serves `fit`
and `identify`, whose costs would otherwise be compiled again as a part of each search.
"""

from collections.abc import Callable, Iterable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, ScalarLike

from cgpjax.arrays import AnyArray
from cgpjax.optim import swarm
from cgpjax.optim.box import Box
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings
from cgpjax.optim.swarm import Particles, PSOState, Starts
from cgpjax.runtime.programs import program

METHODS = ("standard", "multistart")
Cost = Callable[[Float[np.ndarray, "D"]], ScalarLike]
Draws = Float[AnyArray, "particles 2 D"]  # uniform numbers for one iteration


def draws_shape(box: Box, settings: Settings) -> tuple[int, int, int]:
    return settings.particles, 2, len(box.lower)


def init(f: Cost, box: Box, settings: Settings, draws: Draws, starts: Starts | None) -> PSOState:
    particles = _launch(box, draws, starts)
    return _begin(settings, _evaluate(f, particles), particles)


def step(
    method: str, f: Cost, box: Box, settings: Settings, draws: Draws, state: PSOState
) -> PSOState:
    if float(state.progress.value) > settings.target:
        particles, restarting = _propose(method, box, settings, draws, state)
        state = _land(settings, _evaluate(f, particles), particles, restarting, state)
    return state._replace(iteration=state.iteration + 1)


def search(
    method: str,
    f: Cost,
    box: Box,
    settings: Settings,
    draws: Iterable[Draws],
    starts: Starts | None = None,
) -> tuple[Progress, Float[np.ndarray, "iterations"]]:
    """Return the progress at the end, and the best value after each iteration.

    The first of the draws scatters the swarm, and each of the others makes one iteration.
    """
    draws = iter(draws)
    state = init(f, box, settings, next(draws), starts)
    history = []
    for each in draws:
        state = step(method, f, box, settings, each, state)
        history.append(state.progress.value)
    return state.progress, np.array(history)


def _evaluate(f: Cost, particles: Particles) -> Float[np.ndarray, "particles"]:
    positions = np.array(particles.position)  # a copy, which the cost may change
    return np.array([f(x) for x in positions])


@program()
def _launch(box: Box, draws: Draws, starts: Starts | None = None) -> Particles:
    shares = jnp.reshape(draws, (-1, len(box.lower)))
    return swarm.scatter(box.lower[None] + shares * (box.upper - box.lower)[None], starts)


@program(static=1)
def _propose(
    method: str, box: Box, settings: Settings, draws: Draws, state: PSOState
) -> tuple[Particles, Bool[Array, ""]]:
    restarting, _ = swarm.on_stall(method, settings, state)
    restart = partial(_launch, box, draws)
    fly = partial(swarm.fly, box, settings, draws, state)
    return lax.cond(restarting, restart, fly), restarting


_begin = program()(swarm.begin)
_land = program()(swarm.land)
