"""L-BFGS inside a box, one gradient at a time, in NumPy or JAX (see `loops`).

The direction is the compact form of Byrd, Nocedal and Schnabel (1994). The line search brackets a
step that meets the weak Wolfe conditions. As in `descent`, it moves freely in the box's angles.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cgpjax.optim import loops
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box

ValueAndGradient = Callable[[Any], tuple[Any, Any]]
_MEMORY = 30  # pairs of moves and changes in the gradient
_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's two constants
_MOST_TRIES = 20  # in one line search
_TOLERANCE = 1e-7  # a descent ends at a step that gains less than this share of the value


class Point(NamedTuple):
    z: Any
    value: Any
    gradient: Any


class Line(NamedTuple):
    direction: Any
    step: Any  # to try next
    too_short: Any
    too_long: Any
    tries: Any


class State(NamedTuple):
    point: Point
    line: Line
    moves: Any  # (memory, D), the newest last; zero where there is none yet
    changes: Any  # likewise, of the gradient
    progress: Progress
    done: Any


def descend(f: ValueAndGradient, box: Box, progress: Progress, gradients: Any) -> Progress:
    """From the best point, with at most that many gradients, but at least one."""
    xp, last = progress.x.__array_namespace__(), progress.gradients + gradients
    z, memory = box.angle(progress.x), xp.zeros((_MEMORY, len(progress.x)))
    unknown = Point(z, xp.asarray(np.inf, dtype=z.dtype), xp.zeros_like(z))
    start = State(unknown, _line(xp.zeros_like(z)), memory, memory, progress, xp.asarray(False))

    def going(state: State) -> Any:
        return ~state.done & ((state.progress.gradients < last) | (state.point.value == np.inf))

    return loops.while_loop(going, lambda state: _try(f, box, state), start).progress


def _try(f: ValueAndGradient, box: Box, state: State) -> State:
    """Evaluate the line's next point. Move there, or else narrow the bracket."""
    old, line = state.point, state.line
    xp, z = old.z.__array_namespace__(), old.z + line.step * line.direction
    x = box.point(z)
    value, gradient = f(x)
    gradient = gradient * box.slope(z)
    new = Point(
        z, xp.where(xp.isfinite(value), value, np.inf), xp.where(xp.isfinite(gradient), gradient, 0)
    )
    state = state._replace(progress=state.progress.offer(x, new.value).spend(1, 1))
    slope, exhausted = old.gradient @ line.direction, line.tries + 1 >= _MOST_TRIES
    lower = (new.value < np.inf) & (new.value <= old.value + _DECREASE * line.step * slope)
    flatter = new.gradient @ line.direction >= _CURVATURE * slope

    def search_on() -> State:
        narrowed = _narrow(line, lower, new.value - old.value, slope)
        return state._replace(line=narrowed, done=exhausted | (old.value == np.inf))

    return loops.cond(lower & (flatter | exhausted), lambda: _move(state, new), search_on)


def _narrow(line: Line, lower: Any, rise: Any, slope: Any) -> Line:
    """Lengthen the step, back off to a parabola's minimum, or halve a bracket with two ends."""
    xp, step = line.direction.__array_namespace__(), line.step
    short, long = xp.where(lower, step, line.too_short), xp.where(lower, line.too_long, step)
    parabola = step * xp.clip(xp.nan_to_num(-slope * step / (2 * (rise - slope * step))), 0.1, 0.5)
    step = xp.where(long == np.inf, 3 * step, xp.where(short > 0, (short + long) / 2, parabola))
    return Line(line.direction, step, short, long, line.tries + 1)


def _move(state: State, new: Point) -> State:
    xp, old = new.z.__array_namespace__(), state.point
    pair = new.z - old.z, new.gradient - old.gradient
    moves, changes = (
        xp.where(pair[0] @ pair[1] > 0, xp.concatenate([kept[1:], newest[None]]), kept)
        for kept, newest in zip((state.moves, state.changes), pair, strict=True)
    )
    done = old.value - new.value <= _TOLERANCE * xp.abs(new.value)
    line = _line(_direction(moves, changes, new.gradient))
    return State(new, line, moves, changes, state.progress, done)


def _direction(moves: Any, changes: Any, gradient: Any) -> Any:
    """-H g. With no pairs yet it is down the gradient, and at most of length one."""
    xp, products = gradient.__array_namespace__(), moves @ changes.T
    curvatures = xp.diagonal(products)
    known, upper = curvatures[-1] > 0, xp.triu(products) + xp.diag(1.0 * (curvatures == 0))
    sizes = changes[-1] @ changes[-1], xp.maximum(xp.linalg.norm(gradient), 1)
    scale = xp.where(known, curvatures[-1], 1) / xp.where(known, *sizes)
    inverse = xp.linalg.inv(upper)
    first = inverse @ (moves @ gradient)
    rest = scale * (gradient - first @ changes)
    return -(rest + ((curvatures * first - changes @ rest) @ inverse) @ moves)


def _line(direction: Any) -> Line:
    xp = direction.__array_namespace__()
    step, too_short, too_long = xp.asarray([1.0, 0.0, np.inf])
    return Line(direction, step, too_short, too_long, xp.zeros((), int))
