"""Gradient descent inside a box, which moves freely in the angles z of `Box.point`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.optim.directions import DIRECTIONS, line_search
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings

Function = Callable[[Array], Array]
_HOPELESS = 1e300  # stands for a value that is not finite, so that the line search backs off


class State(NamedTuple):
    z: Array
    value: Array
    gradient: Array
    memory: Any
    steps: Array
    done: Array


def init(x: Array, box: Box, settings: Settings) -> State:
    z = box.angle(x)
    memory = DIRECTIONS[settings.refiner]().init(z)
    unknown = jnp.array(jnp.inf, z.dtype)
    return State(z, unknown, jnp.zeros_like(z), memory, jnp.zeros((), int), jnp.array(False))


def step(
    f: Function, box: Box, settings: Settings, state: State, progress: Progress
) -> tuple[State, Progress]:
    """One line search. The first has no direction and only evaluates the starting point."""

    def inside(z: Array) -> Array:
        value = f(_differentiable_point(z, box))
        return jnp.where(jnp.isfinite(value), value, _HOPELESS)

    direction, memory = DIRECTIONS[settings.refiner]().update(state.gradient, state.memory, state.z)
    first = state.steps == 0
    memory = jax.tree.map(lambda old, new: jnp.where(first, old, new), state.memory, memory)
    direction = jnp.where(first | ~jnp.isfinite(direction), 0, direction)
    search = line_search(settings.refiner)
    found: Any
    move, found = search.update(
        direction,
        search.init(state.z),
        state.z,
        value=state.value,
        grad=state.gradient,
        value_fn=inside,
    )
    z, value = state.z + move, jnp.where(found.value < _HOPELESS, found.value, jnp.inf)
    gained = state.value - value > settings.descent_tolerance * jnp.abs(value)
    done = ~gained | (state.steps >= settings.descent_steps) | (value <= settings.target)
    calls = found.info.num_linesearch_steps
    progress = progress.offer(box.point(z), value).spend(calls, calls)
    return State(z, value, found.grad, memory, state.steps + 1, done), progress


def refine(f: Function, box: Box, settings: Settings, progress: Progress) -> Progress:
    """Descend from the best point, and keep the outcome if it is no worse."""
    _, progress = lax.while_loop(
        lambda carry: ~carry[0].done,
        lambda carry: step(f, box, settings, *carry),
        (init(progress.x, box, settings), progress),
    )
    return progress._replace(refinements=progress.refinements + 1)


@jax.custom_vjp
def _differentiable_point(z: Array, box: Box) -> Array:
    """`box.point`, with a slope that is finite and that compiling cannot spoil.

    JAX differentiates `clip` and `maximum` by asking whether the result equals the argument. XLA
    may compute the argument twice and round it in two ways, and the slope is then zero. So our
    own `clip` is not differentiated, and a `cond` makes XLA store x for any in the cost.
    """
    return lax.cond(jnp.isfinite(z).all(), Box.point, lambda _, z: z, box, z)


def _forward(z: Array, box: Box) -> tuple[Array, Array]:
    return _differentiable_point(z, box), box.slope(z)


def _backward(slope: Array, gradient: Array) -> tuple[Array, None]:
    return jnp.where(jnp.isfinite(gradient * slope), gradient * slope, 0), None


_differentiable_point.defvjp(_forward, _backward)
