"""Keeping real branches and unbatched linear algebra under `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import sequential_vmap

State = TypeVar("State")


def sequentially(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)`, but `vmap` turns the call into a loop. It has no reverse mode."""
    # `sequential_vmap` cannot batch what a function closes over, so pass that in as well.
    closed, shape = jax.make_jaxpr(function, return_shape=True)(*args)

    @sequential_vmap
    def call(constants: list[Array], leaves: list[Array]) -> list[Array]:
        return jax.core.eval_jaxpr(closed.jaxpr, constants, *leaves)

    results = call(list(closed.consts), jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shape), results)


def when(condition: Array, action: Callable[[State], State], state: State) -> State:
    """A `lax.cond` that `vmap` cannot turn into a `select`, which would always pay for `action`."""
    return sequentially(lambda: lax.cond(condition, action, lambda same: same, state))
