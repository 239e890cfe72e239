"""The gradient-free swarms of `swarm` in NumPy, with their loop in Python.

They serve a cost that JAX cannot trace. A callback from compiled code would garble that cost's
exceptions, and may hang if the cost itself uses JAX. They also serve `fit` and `identify`, which
then compile nothing but their costs. Given the same random numbers, both versions search alike.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, ScalarLike

from cgpjax.arrays import AnyArray
from cgpjax.optim.box import Box
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Settings
from cgpjax.optim.swarm import STALL_SHARE, Starts

METHODS = ("standard", "multistart")
Cost = Callable[[Float[np.ndarray, "D"]], ScalarLike]
Draws = Float[AnyArray, "particles 2 D"]  # uniform numbers for one iteration
Positions = Float[np.ndarray, "particles D"]


class HostState(NamedTuple):
    position: Positions
    velocity: Positions
    own_best: Positions  # P_i
    own_best_value: Float[np.ndarray, "particles"]
    best: Float[np.ndarray, "D"]  # G
    value: float
    evaluations: int = 0
    restarts: int = 0
    stalls: int = 0
    iteration: int = 0
    tolerance: float = 0.0

    @property
    def progress(self) -> Progress:
        fields = self.best, self.value, self.evaluations, 0, self.restarts, 0
        return Progress._make(map(np.asarray, fields))


def draws_shape(box: Box, settings: Settings) -> tuple[int, int, int]:
    return settings.particles, 2, len(box.lower)


def init(f: Cost, box: Box, settings: Settings, draws: Draws, starts: Starts | None) -> HostState:
    position, velocity = _scatter(box, draws)
    if starts is not None:
        position[: len(starts)] = starts
    unknown = np.full(len(position), np.inf)
    state = _evaluate(f, HostState(position, velocity, position, unknown, position[0], np.inf))
    if settings.stall_tolerance is not None:
        return state._replace(tolerance=settings.stall_tolerance)
    finite = np.sort(state.own_best_value[state.own_best_value < np.inf])
    gap = finite[len(finite) // 2] - finite[0] if len(finite) else 0.0
    return state._replace(tolerance=STALL_SHARE * gap)


def step(
    method: str, f: Cost, box: Box, settings: Settings, draws: Draws, state: HostState
) -> HostState:
    if state.value <= settings.target:
        new = state
    elif method == "multistart" and state.stalls >= settings.stall_iterations:
        position, velocity = _scatter(box, draws)
        unknown = np.full(len(position), np.inf)
        new = state._replace(position=position, velocity=velocity, own_best=position)
        new = _evaluate(f, new._replace(own_best_value=unknown))
        new = new._replace(restarts=state.restarts + 1, stalls=0)
    else:
        new = _evaluate(f, _fly(box, settings, np.asarray(draws), state))
        gained = new.value < state.value and state.value - new.value > state.tolerance
        new = new._replace(stalls=0 if gained else state.stalls + 1)
    return new._replace(iteration=state.iteration + 1)


def search(
    method: str,
    f: Cost,
    box: Box,
    settings: Settings,
    draws: Iterable[Draws],
    starts: Starts | None = None,
) -> tuple[Progress, Float[np.ndarray, "iterations"]]:
    """Return the progress at the end, and the best value after each iteration.

    The first of the draws scatters the swarm, and each of the others makes one iteration.
    """
    draws = iter(draws)
    state = init(f, box, settings, next(draws), starts)
    history = []
    for each in draws:
        state = step(method, f, box, settings, each, state)
        history.append(state.value)
    return state.progress, np.array(history)


def _scatter(box: Box, draws: Draws) -> tuple[Positions, Positions]:
    lower, upper = map(np.asarray, box)
    points = lower + (upper - lower) * np.asarray(draws).reshape(-1, len(lower))
    origin, aim = np.split(points, 2)
    return origin, (aim - origin) / 2


def _fly(box: Box, settings: Settings, lambdas: np.ndarray, state: HostState) -> HostState:
    lower, upper = map(np.asarray, box)
    decay = np.exp(-settings.inertia_shape * state.iteration / settings.iterations)
    inertia = settings.inertia_end + (settings.inertia_start - settings.inertia_end) * decay
    x = state.position
    v = (
        inertia * state.velocity
        + settings.cognitive * lambdas[:, 0] * (state.own_best - x)
        + settings.social * lambdas[:, 1] * (state.best - x)
    )
    outside = (x + v < lower) | (x + v > upper)
    velocity = np.where(outside, -v / 2, v)
    return state._replace(position=np.clip(x + v, lower, upper), velocity=velocity)


def _evaluate(f: Cost, state: HostState) -> HostState:
    """Evaluate the particles, and update every P_i and G."""
    values = np.array([f(x) for x in np.array(state.position)])  # a copy, which f may change
    values = np.where(np.isfinite(values), values, np.inf)
    is_better = values <= state.own_best_value
    own_best = np.where(is_better[:, None], state.position, state.own_best)
    own_best_value = np.minimum(values, state.own_best_value)
    leader = own_best_value.argmin()
    if own_best_value[leader] <= state.value:
        state = state._replace(best=own_best[leader], value=own_best_value[leader])
    evaluations = state.evaluations + len(values)
    return state._replace(own_best=own_best, own_best_value=own_best_value, evaluations=evaluations)
