"""The scan over any method's steps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.optim import memetic, restarted, swarm
from cgpjax.optim.batching import sequentially
from cgpjax.optim.descent import Function
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box, Settings


def algorithm(method: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """A method's `init(f, box, settings, key, starts)` and `step(f, box, settings, key, state)`."""
    if method in swarm.METHODS:
        return swarm.init, partial(swarm.step, method)
    if method == "memetic":
        return memetic.init, memetic.step
    return restarted.init, restarted.step


def search(
    method: str,
    f: Function,
    box: Box,
    settings: Settings,
    key: Array,
    starts: Array,
    watch: Callable[[Progress], Any],
) -> tuple[Progress, Any]:
    """The progress at the end, and what `watch` kept of it after each iteration."""
    init, step = algorithm(method)

    def scan(box: Box, settings: Settings) -> tuple[Progress, Any]:
        def iterate(state: Any, key: Array) -> tuple[Any, Any]:
            state = step(f, box, settings, key, state)
            return state, watch(state.progress)

        keys = jax.random.split(key, settings.iterations + 1)
        state, kept = lax.scan(iterate, init(f, box, settings, keys[0], starts), keys[1:])
        return state.progress, kept

    return as_one_run(scan, box, settings, key)


def as_one_run(
    work: Callable[[Box, Settings], Any], box: Box, settings: Settings, key: Array
) -> Any:
    """`work(box, settings)`, rounded as if it were alone under a caller's `jit` and `vmap`."""

    def run() -> Any:
        return work(*_hidden_from_compiler((box, settings), key))

    return run() if settings.in_batches else sequentially(run)


def _hidden_from_compiler(values: Any, key: Array) -> Any:
    """The same values. Under a caller's `vmap` they are constants, which XLA rounds otherwise."""
    always = jnp.isfinite(jax.random.uniform(key))
    return lax.cond(always, lambda same: same, partial(jax.tree.map, jnp.negative), values)
