"""The default search: descents that start in turn from a swarm, at random, and near the best point.

A swarm finds the right region of a rough cost, and random starts suit a smooth one with a few wide
basins. Basin hopping mends a point that is right in most coordinates. Taking turns, and counting
every evaluation against one budget, loses little to whichever of them suits the cost.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.optim import descent, swarm
from cgpjax.optim.descent import Function
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings

_SWARM, _RANDOM, _HOP = range(3)
_TURNS = (_SWARM, _RANDOM, _RANDOM, _HOP, _RANDOM, _HOP)
# Swarms live longer and longer, so they get most of the budget where descents end quickly.
_FIRST_LIFE, _GROWTH = 20, 1.5
_HOPPING = 0.2  # share of the coordinates that a hop draws anew
_SETTLED = 5  # a fresh descent that ends within so many steps began at a minimum


class State(NamedTuple):
    swarm: swarm.State  # with its own best point, so that each swarm is independent of the last
    life: Array  # iterations that it may fly; zero while a descent runs
    descent: descent.State
    steps: Array  # of this turn's earlier descents
    progress: Progress
    iteration: Array


def init(f: Function, box: Box, settings: Settings, key: Array, starts: Array) -> State:
    particles, zero = swarm.launch(box, settings, key, starts), jnp.zeros((), int)
    x, unflown = particles.position[0], swarm.begin(settings, particles.best_value, particles)
    progress = Progress.before(x)
    life = _life(settings, progress)
    return State(unflown, life, descent.init(x, box, settings), zero, progress, zero)


def step(f: Function, box: Box, settings: Settings, key: Array, state: State) -> State:
    """Spend one more of `iterations` equal shares of the budget."""

    def has_budget(state: State) -> Array:
        left = state.progress.cost(settings.gradient_cost) < settings.particles * state.iteration
        return left & (state.progress.value > settings.target)

    def descend(state: State) -> State:
        moved, progress = descent.step(f, box, settings, state.descent, state.progress)
        return state._replace(descent=moved, progress=progress)

    def advance(state: State) -> State:
        turn_key, flight_key = jax.random.split(jax.random.fold_in(key, state.progress.evaluations))
        following = partial(_after_descent, box, settings, turn_key)
        state = lax.cond((state.life == 0) & state.descent.done, following, lambda s: s, state)
        return lax.cond(state.life > 0, partial(_fly, f, box, settings, flight_key), descend, state)

    return lax.while_loop(has_budget, advance, state._replace(iteration=state.iteration + 1))


def _fly(f: Function, box: Box, settings: Settings, key: Array, state: State) -> State:
    """One iteration. The inertia runs its course over the swarm's life, which a stall ends."""
    own, new, never = state.swarm, state.swarm.iteration == 0, jnp.array(False)
    shape: Any = settings.inertia_shape * settings.iterations / state.life
    flown = swarm.propose(box, replace(settings, inertia_shape=shape), key, never, own)
    particles = jax.tree.map(partial(jnp.where, new), own.particles, flown)
    values = swarm.evaluate(f, settings, particles)
    own = lax.cond(
        new,
        lambda: swarm.begin(settings, values, particles),
        lambda: swarm.land(settings, values, particles, never, own),
    )
    progress = state.progress.offer(*own.progress[:2]).spend(settings.particles)
    state = state._replace(swarm=own._replace(iteration=own.iteration + 1), progress=progress)
    over = (state.swarm.iteration >= state.life) | (own.stalls >= settings.stall_iterations)
    return lax.cond(over, partial(_refine, box, settings, own.progress.x), lambda s: s, state)


def _after_descent(box: Box, settings: Settings, key: Array, state: State) -> State:
    """Begin again where it ended, since a stale curvature often ends one early; or take turns.

    The descent that holds the best point is carried on until it settles, however long that takes.
    """
    last, progress = state.descent, state.progress
    steps = state.steps + last.steps
    worth_it = (last.value <= progress.value) | (steps < settings.descent_steps)
    return lax.cond(
        worth_it & (last.steps > jnp.minimum(_SETTLED, settings.descent_steps)),
        lambda: _refine(box, settings, box.point(last.z), state._replace(steps=steps)),
        lambda: _next_turn(box, settings, key, state._replace(steps=0 * steps)),
    )


def _next_turn(box: Box, settings: Settings, key: Array, state: State) -> State:
    progress = state.progress._replace(restarts=state.progress.restarts + 1)
    state, (points_key, hop_key) = state._replace(progress=progress), jax.random.split(key)
    points = box.uniform(points_key, 2 * settings.particles)
    draws = jax.random.uniform(hop_key, progress.x.shape)
    hop = jnp.where(draws <= jnp.maximum(draws.min(), _HOPPING), points[0], progress.x)
    unflown = state.swarm._replace(particles=swarm.scatter(points), iteration=0 * state.life)
    return lax.switch(
        jnp.array(_TURNS)[progress.restarts % len(_TURNS)],
        [
            lambda: state._replace(swarm=unflown, life=_life(settings, progress)),
            lambda: _refine(box, settings, points[0], state),
            lambda: _refine(box, settings, hop, state),
        ],
    )


def _life(settings: Settings, progress: Progress) -> Array:
    """At most half of what is left, so that a search ends by refining."""
    left = settings.iterations - progress.cost(settings.gradient_cost) / settings.particles
    usual = _FIRST_LIFE * _GROWTH ** (progress.restarts // len(_TURNS))
    return jnp.ceil(jnp.minimum(usual, left / 2)).astype(int)


def _refine(box: Box, settings: Settings, x: Array, state: State) -> State:
    progress = state.progress._replace(refinements=state.progress.refinements + 1)
    return state._replace(
        life=0 * state.life, descent=descent.init(x, box, settings), progress=progress
    )
