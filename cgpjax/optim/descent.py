"""Gradient descent inside a box, in the angles z of `Box`, by optax's line search."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PyTree, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.optim.box import Box
from cgpjax.optim.directions import DIRECTIONS, line_search
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings

Vector = Float[Array, "D"]
Function = Callable[[Vector], Scalar]
_NOT_FINITE = 1e300  # stands for a value that is not finite, so that the line search backs off


class DescentState(NamedTuple):
    z: Vector
    value: Scalar
    gradient: Vector
    memory: PyTree  # the state of the direction's optax transformation
    steps: Int[Array, ""]
    done: Bool[Array, ""]


def init(x: Float[AnyArray, "D"], box: Box, settings: Settings) -> DescentState:
    z = box.angle(jnp.asarray(x))
    memory = DIRECTIONS[settings.refiner]().init(z)
    unknown = jnp.array(jnp.inf, z.dtype)
    return DescentState(z, unknown, jnp.zeros_like(z), memory, jnp.zeros((), int), jnp.array(False))


def step(
    f: Function, box: Box, settings: Settings, state: DescentState, progress: Progress
) -> tuple[DescentState, Progress]:
    """Make one line search. The first has no direction, and only evaluates the starting point."""

    def of_angles(z: Vector) -> Scalar:
        value = f(_differentiable_point(z, box))
        return jnp.where(jnp.isfinite(value), value, _NOT_FINITE)

    direction, memory = DIRECTIONS[settings.refiner]().update(state.gradient, state.memory, state.z)
    first = state.steps == 0
    memory = jax.tree.map(lambda old, new: jnp.where(first, old, new), state.memory, memory)
    direction = jnp.where(first | ~jnp.isfinite(direction), 0, direction)

    search = line_search(settings.refiner)
    found: PyTree
    move, found = search.update(
        direction,
        search.init(state.z),
        state.z,
        value=state.value,
        grad=state.gradient,
        value_fn=of_angles,
    )
    z = state.z + move
    value = jnp.where(found.value < _NOT_FINITE, found.value, jnp.inf)

    gained = state.value - value > settings.descent_tolerance * jnp.abs(value)
    done = ~gained | (state.steps >= settings.descent_steps) | (value <= settings.target)
    calls = found.info.num_linesearch_steps
    progress = progress.offer(box.point(z), value).spend(calls, calls)
    return DescentState(z, value, found.grad, memory, state.steps + 1, done), progress


def refine(f: Function, box: Box, settings: Settings, progress: Progress) -> Progress:
    """Descend from the best point, and keep the outcome if it is no worse."""

    def continues(carry: tuple[DescentState, Progress]) -> Bool[Array, ""]:
        state, _ = carry
        return ~state.done

    def advance(carry: tuple[DescentState, Progress]) -> tuple[DescentState, Progress]:
        return step(f, box, settings, *carry)

    _, refined = lax.while_loop(continues, advance, (init(progress.x, box, settings), progress))
    return refined._replace(refinements=refined.refinements + 1)


@jax.custom_vjp
def _differentiable_point(z: Vector, box: Box) -> Vector:
    """Return `box.point(z)`, with a gradient that is finite and that compiling cannot spoil.

    JAX differentiates `clip` and `maximum` by asking whether the result equals the argument. XLA
    may compute the argument twice and round it in two ways, and the gradient is then zero. So our
    own `clip` is not differentiated, and a `cond` makes XLA store x for any in the cost.
    """
    return lax.cond(jnp.isfinite(z).all(), Box.point, lambda _, z: z, box, z)


def _forward(z: Vector, box: Box) -> tuple[Vector, Vector]:
    return _differentiable_point(z, box), box.derivative(z)


def _backward(derivative: Vector, gradient: Vector) -> tuple[Vector, None]:
    return jnp.where(jnp.isfinite(gradient * derivative), gradient * derivative, 0), None


_differentiable_point.defvjp(_forward, _backward)
