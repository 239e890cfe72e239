"""A search one iteration at a time, for the user's own loop."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
from jax import Array

from cgpjax.optim import host, memetic, restarted
from cgpjax.optim.driver import algorithm, as_one_run
from cgpjax.optim.keys import as_key
from cgpjax.optim.layout import Layout, restore
from cgpjax.optim.settings import Box, Settings
from cgpjax.optim.task import Task, make_task


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SwarmState:
    """A search between two iterations. It is a pytree, so `scan` and `vmap` add leading axes."""

    _own: Any  # the method's
    _positions: Array
    _layout: Layout | None = field(metadata={"static": True})

    @property
    def x(self) -> Any:
        """(D,) the best point so far."""
        return restore(self._layout, self._own.progress.x)

    @property
    def value(self) -> Array:
        """The cost there."""
        return self._own.progress.value

    @property
    def positions(self) -> Any:
        """(particles, D) where the particles are now. A restarted descent has one."""
        return restore(self._layout, self._positions)

    @property
    def evaluations(self) -> Array:
        return self._own.progress.evaluations

    @property
    def restarts(self) -> Array:
        return self._own.progress.restarts

    @property
    def refinements(self) -> Array:
        return self._own.progress.refinements


class Swarm(NamedTuple):
    """What `swarm` returns."""

    init: Callable[[Array | int], SwarmState]
    step: Callable[[Array | int, SwarmState], SwarmState]


def swarm(
    f: Any,
    lower: Any,
    upper: Any,
    method: str = "hybrid",
    *,
    args: tuple[Any, ...] = (),
    start: Any = None,
    **options: Any,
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


@jax.jit
def _init(task: Task, key: Array) -> SwarmState:
    def begin(box: Box, settings: Settings) -> Any:
        init, _ = algorithm(task.method)
        return init(task.cost, box, settings, key, task.starts)

    return _shown(task, as_one_run(begin, task.box, task.settings, key))


@jax.jit
def _step(task: Task, key: Array, state: SwarmState) -> SwarmState:
    def advance(box: Box, settings: Settings) -> Any:
        _, step = algorithm(task.method)
        return step(task.cost, box, settings, key, state._own)

    return _shown(task, as_one_run(advance, task.box, task.settings, key))


def _init_from_python(task: Task, key: Array) -> SwarmState:
    return _shown(task, host.init(task.cost, task.box, task.settings, key, task.starts))


def _step_from_python(task: Task, key: Array, state: SwarmState) -> SwarmState:
    return _shown(task, host.step(task.method, task.cost, task.box, task.settings, key, state._own))


def _shown(task: Task, own: Any) -> SwarmState:
    if isinstance(own, restarted.State):
        positions = task.box.point(own.descent.z)[None]
    else:
        positions = (own.swarm if isinstance(own, memetic.State) else own).particles.position
    return SwarmState(own, positions, task.layout)
