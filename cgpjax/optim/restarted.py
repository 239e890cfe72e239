"""The baselines: CG, BFGS or L-BFGS, begun again from a random point whenever a descent ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.optim import descent
from cgpjax.optim.descent import Function
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings


class State(NamedTuple):
    descent: descent.State
    progress: Progress
    starts: Array  # (k, D) where the first k descents begin
    iteration: Array


def init(f: Function, box: Box, settings: Settings, key: Array, starts: Array) -> State:
    starts = starts if len(starts) else box.uniform(key, 1)
    first = descent.init(starts[0], box, settings)
    return State(first, Progress.before(starts[0]), starts, jnp.zeros((), int))


def step(f: Function, box: Box, settings: Settings, key: Array, state: State) -> State:
    """Spend one more of `iterations` equal shares of the budget, so histories match a swarm's."""
    state = state._replace(iteration=state.iteration + 1)

    def has_budget(state: State) -> Array:
        progress = state.progress
        if settings.descents is None:
            left = progress.cost(settings.gradient_cost) < settings.particles * state.iteration
        else:
            ended = progress.restarts + state.descent.done
            left = ended * settings.iterations < settings.descents * state.iteration
        return left & (progress.value > settings.target)

    def restart(state: State) -> State:
        count = state.progress.restarts + 1
        random = box.uniform(jax.random.fold_in(key, count), 1)[0]
        x = jnp.where(count < len(state.starts), state.starts[count % len(state.starts)], random)
        return state._replace(
            descent=descent.init(x, box, settings), progress=state.progress._replace(restarts=count)
        )

    def advance(state: State) -> State:
        state = lax.cond(state.descent.done, restart, lambda same: same, state)
        moved, progress = descent.step(f, box, settings, state.descent, state.progress)
        return state._replace(descent=moved, progress=progress)

    return lax.while_loop(has_budget, advance, state)
