"""Keeping real branches and unbatched linear algebra under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Bool, PyTree

Value = TypeVar("Value")


def sequentially(function: Callable[..., Value], *args: PyTree) -> Value:
    """Return `function(*args)`, as a call that `vmap` turns into a loop. It has no reverse mode."""
    # `sequential_vmap` cannot batch what a function closes over, so pass that in as well.
    closed, shape = jax.make_jaxpr(function, return_shape=True)(*args)

    @sequential_vmap
    def call(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, *leaves)

    results = call(list(closed.consts), jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shape), results)


def when(condition: Bool[Array, ""], action: Callable[[Value], Value], state: Value) -> Value:
    """Apply `action` to the state if the condition holds.

    `vmap` would turn a plain `lax.cond` into a `select`, which always pays for the action.
    """
    return sequentially(lambda: lax.cond(condition, action, unchanged, state))


def unchanged(state: Value) -> Value:
    """The branch of a `lax.cond` that does nothing."""
    return state
