"""L-BFGS in NumPy, for `fit`, where importing SciPy's would add a tenth to a small fit's time.

It follows Nocedal and Wright, Numerical Optimization: the two-loop recursion of Algorithm 7.4, and
a line search that brackets a step which meets the weak Wolfe conditions.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cgpjax.optim.lbfgs import MEMORY, Minimum, ValueAndGradient, Vector

_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's two constants
_MOST_TRIES = 20  # in one line search


class _Iterate(NamedTuple):
    x: Vector
    value: float
    gradient: Vector


def descend(
    f: ValueAndGradient, start: Vector, gradients: int, *, value_tolerance: float
) -> Minimum:
    """Minimise f from `start` with at most so many gradients, but at least one.

    The descent ends sooner at a step that gains less than `value_tolerance` of the value.
    """
    evaluated: list[tuple[float, Vector]] = []

    def evaluate(x: Vector) -> _Iterate:
        found, gradient = f(x)
        value = np.asarray(found).item() if np.isfinite(found) else np.inf
        evaluated.append((value, x))
        return _Iterate(x, value, np.where(np.isfinite(gradient), gradient, 0))

    current = evaluate(start)
    pairs: deque[tuple[Vector, Vector]] = deque(maxlen=MEMORY)
    while current.value < np.inf:
        tries = min(_MOST_TRIES, gradients - len(evaluated))
        new = _line_search(evaluate, current, direction(pairs, current.gradient), tries)
        if new is None or current.value - new.value <= value_tolerance * abs(new.value):
            break
        s, y = new.x - current.x, new.gradient - current.gradient
        if s @ y > 0:  # or the update would not be positive definite
            pairs.append((s, y))
        current = new
    value, x = min(evaluated, key=lambda each: each[0])
    return Minimum(x, value, len(evaluated))


def direction(pairs: Sequence[tuple[Vector, Vector]], gradient: Vector) -> Vector:
    """Return -H g, from the steps s and the changes y in the gradient, oldest first.

    With no pairs yet it is down the gradient, and at most of length one.
    """
    if not pairs:
        return -gradient / max(float(np.linalg.norm(gradient)), 1)
    q = gradient
    alphas = []
    for s, y in reversed(pairs):
        alphas.append(s.dot(q) / s.dot(y))
        q = q - alphas[-1] * y
    s, y = pairs[-1]
    r = s.dot(y) / y.dot(y) * q
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        r = r + (alpha - y.dot(r) / s.dot(y)) * s
    return -r


def _line_search(
    evaluate: Callable[[Vector], _Iterate], start: _Iterate, along: Vector, tries: int
) -> _Iterate | None:
    """Return a point that meets both conditions, or on the last try only the first; else None."""
    derivative = start.gradient @ along
    step, too_short, too_long = 1.0, 0.0, np.inf
    for attempt in range(1, tries + 1):
        new = evaluate(start.x + step * along)
        rise = new.value - start.value
        if rise > _DECREASE * step * derivative:
            too_long = step
        elif new.gradient @ along < _CURVATURE * derivative and attempt < tries:
            too_short = step
        else:
            return new

        if too_long == np.inf:
            step *= 3
        elif too_short > 0:
            step = (too_short + too_long) / 2
        else:  # back off to the minimum of a parabola, within limits
            share = -derivative * step / (2 * (rise - derivative * step))
            step *= min(max(share, 0.1), 0.5)
    return None
