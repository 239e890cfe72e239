"""The compiled loop of every method: a scan over its steps."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PRNGKeyArray, PyTree

from cgpjax.optim import memetic, restarted, swarm
from cgpjax.optim.batching import sequentially, unchanged
from cgpjax.optim.box import Box
from cgpjax.optim.descent import Function
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings

Value = TypeVar("Value")


class Algorithm(NamedTuple):
    """A method of search. Its state is a pytree with the field `progress`."""

    init: Callable[[Function, Box, Settings, PRNGKeyArray, Float[Array, "starts D"]], PyTree]
    step: Callable[[Function, Box, Settings, PRNGKeyArray, PyTree], PyTree]
    positions: Callable[[Box, PyTree], Float[Array, "particles D"]]


def algorithm(method: str) -> Algorithm:
    if method in swarm.METHODS:
        return Algorithm(swarm.init, partial(swarm.step, method), swarm.positions)
    if method == "memetic":
        return Algorithm(memetic.init, memetic.step, memetic.positions)
    return Algorithm(restarted.init, restarted.step, restarted.positions)


def search(
    method: str,
    f: Function,
    box: Box,
    settings: Settings,
    key: PRNGKeyArray,
    starts: Float[Array, "starts D"],
    watch: Callable[[Progress], Value],
) -> tuple[Progress, Value]:
    """Return the progress at the end, and what `watch` kept of it after each iteration."""
    chosen = algorithm(method)

    def scan(box: Box, settings: Settings) -> tuple[Progress, Value]:
        def iterate(state: PyTree, key: PRNGKeyArray) -> tuple[PyTree, Value]:
            state = chosen.step(f, box, settings, key, state)
            return state, watch(state.progress)

        keys = jax.random.split(key, settings.iterations + 1)
        first = chosen.init(f, box, settings, keys[0], starts)
        last, kept = lax.scan(iterate, first, keys[1:])
        return last.progress, kept

    return as_one_run(scan, box, settings, key)


def as_one_run(
    work: Callable[[Box, Settings], Value], box: Box, settings: Settings, key: PRNGKeyArray
) -> Value:
    """Return `work(box, settings)`, rounded under a caller's `jit` and `vmap` as it is alone."""

    def run() -> Value:
        return work(*_hidden_from_compiler((box, settings), key))

    return run() if settings.in_batches else sequentially(run)


def _hidden_from_compiler(values: Value, key: PRNGKeyArray) -> Value:
    """Return the same values, but so that XLA cannot know them.

    Under a caller's `vmap` they are constants, with which XLA would round in another way.
    """
    always = jnp.isfinite(jax.random.uniform(key))
    return lax.cond(always, unchanged, partial(jax.tree.map, jnp.negative), values)
