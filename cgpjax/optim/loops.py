"""Control flow that is compiled on JAX's arrays, and plain Python on NumPy's.

A search written with these runs under `jit` and `vmap`, and also from Python around a compiled
cost. Then the search itself compiles nothing, which for a small problem saves most of the time.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

State = TypeVar("State")


def cond(condition: Any, if_true: Callable[[], State], if_false: Callable[[], State]) -> State:
    if isinstance(condition, jax.Array):
        return lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def while_loop(
    going: Callable[[State], Any], step: Callable[[State], State], state: State
) -> State:
    if _in_jax(state):
        return lax.while_loop(going, step, state)
    while going(state):
        state = step(state)
    return state


def map_rows(function: Callable[[Any], Any], rows: Any) -> Any:
    return lax.map(function, rows) if _in_jax(rows) else np.array(list(map(function, rows)))


def _in_jax(values: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
