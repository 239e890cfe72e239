"""The default search: descents that start in turn from a swarm, at random, and near the best point.

A swarm finds the right region of a rough cost, and random starts suit a smooth one with a few wide
basins. Basin hopping mends a point that is right in most coordinates. Taking turns, and counting
every evaluation against one budget, loses little to whichever of them suits the cost.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from cgpjax.optim import descent, swarm
from cgpjax.optim.batching import unchanged
from cgpjax.optim.box import Box
from cgpjax.optim.descent import DescentState, Function, Vector
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings
from cgpjax.optim.swarm import PSOState

_SWARM, _RANDOM, _HOP = range(3)
_TURNS = (_SWARM, _RANDOM, _RANDOM, _HOP, _RANDOM, _HOP)
# Swarms live longer and longer, so they get most of the budget where descents end quickly.
_FIRST_LIFE, _GROWTH = 20, 1.5
_HOPPING = 0.2  # share of the coordinates that a hop draws anew
_SETTLED = 5  # a fresh descent that ends within so many steps began at a minimum


class MemeticState(NamedTuple):
    swarm: PSOState  # with its own best point, so that each swarm is independent of the last
    life: Int[Array, ""]  # iterations that the swarm may fly; zero while a descent runs
    descent: DescentState
    steps: Int[Array, ""]  # of this turn's earlier descents
    progress: Progress
    iteration: Int[Array, ""]


def init(
    f: Function, box: Box, settings: Settings, key: PRNGKeyArray, starts: Float[Array, "starts D"]
) -> MemeticState:
    """Scatter the first swarm. Nothing is evaluated until the first step."""
    particles = swarm.launch(box, settings, key, starts)
    zero = jnp.zeros((), int)
    x = particles.position[0]
    unevaluated = swarm.begin(settings, particles.best_value, particles)
    progress = Progress.before(x)
    life = _life(settings, progress)
    return MemeticState(unevaluated, life, descent.init(x, box, settings), zero, progress, zero)


def step(
    f: Function, box: Box, settings: Settings, key: PRNGKeyArray, state: MemeticState
) -> MemeticState:
    """Spend one more of `iterations` equal shares of the budget."""

    def has_budget(state: MemeticState) -> Bool[Array, ""]:
        left = state.progress.cost(settings.gradient_cost) < settings.particles * state.iteration
        return left & (state.progress.value > settings.target)

    def descend(state: MemeticState) -> MemeticState:
        moved, progress = descent.step(f, box, settings, state.descent, state.progress)
        return state._replace(descent=moved, progress=progress)

    def advance(state: MemeticState) -> MemeticState:
        turn_key, flight_key = jax.random.split(jax.random.fold_in(key, state.progress.evaluations))
        descent_ended = (state.life == 0) & state.descent.done
        carry_on = partial(_after_descent, box, settings, turn_key)
        state = lax.cond(descent_ended, carry_on, unchanged, state)
        fly = partial(_fly, f, box, settings, flight_key)
        return lax.cond(state.life > 0, fly, descend, state)

    return lax.while_loop(has_budget, advance, state._replace(iteration=state.iteration + 1))


def positions(box: Box, state: MemeticState) -> Float[Array, "particles D"]:
    return swarm.positions(box, state.swarm)


def _fly(
    f: Function, box: Box, settings: Settings, key: PRNGKeyArray, state: MemeticState
) -> MemeticState:
    """Make one iteration of the swarm, or evaluate a new one. A stall ends its life early."""
    own = state.swarm
    is_new = own.iteration == 0
    never = jnp.array(False)
    # The inertia runs its whole course within this swarm's life.
    shape = settings.inertia_shape * settings.iterations / state.life
    flown = swarm.propose(box, replace(settings, inertia_shape=shape), key, never, own)
    particles = jax.tree.map(partial(jnp.where, is_new), own.particles, flown)
    values = swarm.evaluate(f, settings, particles)
    own = lax.cond(
        is_new,
        lambda: swarm.begin(settings, values, particles),
        lambda: swarm.land(settings, values, particles, never, own),
    )
    progress = state.progress.offer(own.progress.x, own.progress.value).spend(settings.particles)
    own = own._replace(iteration=own.iteration + 1)
    state = state._replace(swarm=own, progress=progress)
    is_over = (own.iteration >= state.life) | (own.stalls >= settings.stall_iterations)
    refine = partial(_start_descent, box, settings, own.progress.x)
    return lax.cond(is_over, refine, unchanged, state)


def _after_descent(
    box: Box, settings: Settings, key: PRNGKeyArray, state: MemeticState
) -> MemeticState:
    """Descend again from where it ended, since a stale curvature often ends one early; or move on.

    The descent that holds the best point is carried on until it settles, however long that takes.
    """
    last = state.descent
    steps = state.steps + last.steps
    promising = (last.value <= state.progress.value) | (steps < settings.descent_steps)
    unsettled = last.steps > jnp.minimum(_SETTLED, settings.descent_steps)
    return lax.cond(
        promising & unsettled,
        lambda: _start_descent(box, settings, box.point(last.z), state._replace(steps=steps)),
        lambda: _next_turn(box, settings, key, state._replace(steps=jnp.zeros_like(steps))),
    )


def _next_turn(
    box: Box, settings: Settings, key: PRNGKeyArray, state: MemeticState
) -> MemeticState:
    progress = state.progress._replace(restarts=state.progress.restarts + 1)
    state = state._replace(progress=progress)
    points_key, hop_key = jax.random.split(key)
    points = box.uniform(points_key, 2 * settings.particles)
    draws = jax.random.uniform(hop_key, progress.x.shape)
    redrawn = draws <= jnp.maximum(draws.min(), _HOPPING)  # at least one coordinate
    hop = jnp.where(redrawn, points[0], progress.x)
    new_swarm = state.swarm._replace(
        particles=swarm.scatter(points), iteration=jnp.zeros_like(state.life)
    )
    return lax.switch(
        jnp.array(_TURNS)[progress.restarts % len(_TURNS)],
        [
            lambda: state._replace(swarm=new_swarm, life=_life(settings, progress)),
            lambda: _start_descent(box, settings, points[0], state),
            lambda: _start_descent(box, settings, hop, state),
        ],
    )


def _life(settings: Settings, progress: Progress) -> Int[Array, ""]:
    """A swarm gets at most half of the iterations that are left, so a search ends by refining."""
    left = settings.iterations - progress.cost(settings.gradient_cost) / settings.particles
    usual = _FIRST_LIFE * _GROWTH ** (progress.restarts // len(_TURNS))
    return jnp.ceil(jnp.minimum(usual, left / 2)).astype(int)


def _start_descent(box: Box, settings: Settings, x: Vector, state: MemeticState) -> MemeticState:
    progress = state.progress._replace(refinements=state.progress.refinements + 1)
    return state._replace(
        life=jnp.zeros_like(state.life), descent=descent.init(x, box, settings), progress=progress
    )
