"""Names for the kinds of array that functions take, for annotations.

A shape is written with jaxtyping, as in `Float[Array, "N n"]`. The letters are the paper's: N
values in all, T rows, n inputs, m outputs and Q latent functions. A search has D coordinates, and
a plant has p inputs.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

AnyArray: TypeAlias = jax.Array | np.ndarray
State = TypeVar("State")


def is_traced(values: object) -> bool:
    """Whether `jit`, `vmap` or `grad` is at work on any leaf, whose value cannot then be read."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def namespace(*values: object) -> ModuleType:
    """Return `jax.numpy` if any leaf is a JAX array, and otherwise NumPy.

    JAX compiles each operation that it runs outside `jit`, so code that also runs there, on NumPy
    arrays, takes its functions from this module.
    """
    in_jax = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
    return jnp if in_jax else np


def map_rows(function: Callable[[AnyArray], AnyArray], rows: AnyArray) -> AnyArray:
    """Stack the function's results for each row: by `lax.map` in JAX, and by a loop in NumPy."""
    if namespace(rows) is jnp:
        return jax.lax.map(function, rows)
    return np.array([function(row) for row in rows])


def iterate(step: Callable[[State], State], state: State, count: int) -> State:
    """Apply `step` so many times: by `lax.fori_loop` in JAX, and by a loop in NumPy."""
    if namespace(state) is jnp:
        return jax.lax.fori_loop(0, count, lambda _, state: step(state), state)
    for _ in range(count):
        state = step(state)
    return state


def while_loop(
    continues: Callable[[State], AnyArray], step: Callable[[State], State], state: State
) -> State:
    """Apply `step` while it `continues`: by `lax.while_loop` in JAX, and else in Python."""
    if namespace(state) is jnp:
        return jax.lax.while_loop(continues, step, state)
    while continues(state):
        state = step(state)
    return state


def cond(condition: AnyArray, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    """Take one branch: by `lax.cond` in JAX, and else in Python."""
    if isinstance(condition, jax.Array):
        return jax.lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()
