"""A search one iteration at a time, for the user's own loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
from jaxtyping import Float, PRNGKeyArray, PyTree, Scalar

from cgpjax.arrays import AnyArray
from cgpjax.optim import host
from cgpjax.optim.box import Box
from cgpjax.optim.driver import algorithm, as_one_run
from cgpjax.optim.keys import KeyOrSeed, as_key
from cgpjax.optim.layout import Layout, restore
from cgpjax.optim.result import Count
from cgpjax.optim.settings import Settings
from cgpjax.optim.task import Option, Task, UserCost, make_task
from cgpjax.runtime.safe_jit import safe_jit


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SwarmState:
    """A search between two iterations. It is a pytree, so `scan` and `vmap` add leading axes."""

    _own: PyTree  # the method's own state
    _positions: Float[AnyArray, "particles D"]
    _layout: Layout | None = field(metadata={"static": True})

    @property
    def x(self) -> PyTree:
        """The best point so far: a vector, or a pytree like the bounds."""
        return restore(self._layout, self._own.progress.x)

    @property
    def value(self) -> Scalar:
        """The cost there."""
        return self._own.progress.value

    @property
    def positions(self) -> PyTree:
        """Where the particles are now, along the first axis. A restarted descent has one."""
        return restore(self._layout, self._positions)

    @property
    def evaluations(self) -> Count:
        return self._own.progress.evaluations

    @property
    def restarts(self) -> Count:
        return self._own.progress.restarts

    @property
    def refinements(self) -> Count:
        return self._own.progress.refinements


class Swarm(NamedTuple):
    """What `swarm` returns."""

    init: Callable[[KeyOrSeed], SwarmState]
    step: Callable[[KeyOrSeed, SwarmState], SwarmState]


def swarm(
    f: UserCost,
    lower: PyTree,
    upper: PyTree,
    method: str = "hybrid",
    *,
    args: tuple[PyTree, ...] = (),
    start: PyTree = None,
    **options: Option,
) -> Swarm:
    """The search of `minimize` as `init(key)` and `step(key, state)`, for `scan`, `vmap` and `jit`.

    The arguments are those of `minimize`, which splits its key into `iterations` + 1, gives the
    first to `init` and steps once with each of the rest. The inertia, the hybrid's switch and the
    last refinement are timed by `iterations`, so set that to the number of steps you will take.

    Example:
        >>> import jax.numpy as jnp
        >>> init, step = swarm(lambda x: jnp.sum(x**2), -1, [1, 1], "standard", iterations=50)
        >>> keys = jax.random.split(jax.random.key(0), 51)
        >>> state = init(keys[0])
        >>> for key in keys[1:]:
        ...     state = step(key, state)
        >>> state.positions.shape, bool(state.value < 1e-6)
        ((20, 2), True)
    """
    task = make_task(f, lower, upper, method, args, start, options)
    init, step = (_init, _step) if task.is_compiled else (_init_from_python, _step_from_python)
    return Swarm(
        init=lambda key: init(task, as_key(key)),
        step=lambda key, state: step(task, as_key(key), state),
    )


@safe_jit
def _init(task: Task, key: PRNGKeyArray) -> SwarmState:
    def begin(box: Box, settings: Settings) -> PyTree:
        return algorithm(task.method).init(task.cost, box, settings, key, task.starts)

    return _wrap(task, as_one_run(begin, task.box, task.settings, key))


@safe_jit
def _step(task: Task, key: PRNGKeyArray, state: SwarmState) -> SwarmState:
    def advance(box: Box, settings: Settings) -> PyTree:
        return algorithm(task.method).step(task.cost, box, settings, key, state._own)

    return _wrap(task, as_one_run(advance, task.box, task.settings, key))


def _init_from_python(task: Task, key: PRNGKeyArray) -> SwarmState:
    own = host.init(task.cost, task.box, task.settings, task.draws(key), task.starts)
    return SwarmState(own, own.position, task.layout)


def _step_from_python(task: Task, key: PRNGKeyArray, state: SwarmState) -> SwarmState:
    own = host.step(task.method, task.cost, task.box, task.settings, task.draws(key), state._own)
    return SwarmState(own, own.position, task.layout)


def _wrap(task: Task, own: PyTree) -> SwarmState:
    return SwarmState(own, algorithm(task.method).positions(task.box, own), task.layout)
