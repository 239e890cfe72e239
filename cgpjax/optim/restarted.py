"""The baselines: CG, BFGS or L-BFGS, begun again from a random point whenever a descent ends."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from cgpjax.optim import descent
from cgpjax.optim.batching import unchanged
from cgpjax.optim.box import Box
from cgpjax.optim.descent import DescentState, Function
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings


class RestartState(NamedTuple):
    descent: DescentState
    progress: Progress
    starts: Float[Array, "starts D"]  # where the first descents begin
    iteration: Int[Array, ""]


def init(
    f: Function, box: Box, settings: Settings, key: PRNGKeyArray, starts: Float[Array, "starts D"]
) -> RestartState:
    starts = starts if len(starts) else box.uniform(key, 1)
    first = descent.init(starts[0], box, settings)
    return RestartState(first, Progress.before(starts[0]), starts, jnp.zeros((), int))


def step(
    f: Function, box: Box, settings: Settings, key: PRNGKeyArray, state: RestartState
) -> RestartState:
    """Spend one more of `iterations` equal shares of the budget, so histories match a swarm's."""
    state = state._replace(iteration=state.iteration + 1)

    def has_budget(state: RestartState) -> Bool[Array, ""]:
        progress = state.progress
        if settings.descents is None:
            left = progress.cost(settings.gradient_cost) < settings.particles * state.iteration
        else:
            ended = progress.restarts + state.descent.done
            left = ended * settings.iterations < settings.descents * state.iteration
        return left & (progress.value > settings.target)

    def restart(state: RestartState) -> RestartState:
        count = state.progress.restarts + 1
        random = box.uniform(jax.random.fold_in(key, count), 1)[0]
        x = jnp.where(count < len(state.starts), state.starts[count % len(state.starts)], random)
        return state._replace(
            descent=descent.init(x, box, settings), progress=state.progress._replace(restarts=count)
        )

    def advance(state: RestartState) -> RestartState:
        state = lax.cond(state.descent.done, restart, unchanged, state)
        moved, progress = descent.step(f, box, settings, state.descent, state.progress)
        return state._replace(descent=moved, progress=progress)

    return lax.while_loop(has_budget, advance, state)


def positions(box: Box, state: RestartState) -> Float[Array, "1 D"]:
    return box.point(state.descent.z)[None]
