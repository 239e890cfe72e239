"""SciPy's L-BFGS, for a search that Python drives around a compiled cost.

Nothing but the cost is compiled. It serves records in time and plants, whose fits last long beside
SciPy's import.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, ScalarLike

from cgpjax.optim.box import Box

Vector = Float[np.ndarray, "D"]
ValueAndGradient = Callable[[Vector], tuple[ScalarLike, Vector]]
MEMORY = 30  # pairs of steps and changes in the gradient
_BACK_OFF = 1e3  # above the best value, in place of one that is not finite


class Minimum(NamedTuple):
    """The best point that a descent evaluated. Its value is inf if none was finite."""

    x: Vector
    value: float
    gradients: int


def descend(
    f: ValueAndGradient,
    start: Vector,
    gradients: int,
    *,
    value_tolerance: float,
    gradient_tolerance: float = 0.0,
    memory: int = MEMORY,
    bounds: Box | None = None,
) -> Minimum:
    """Minimise f from `start`, until the line search in which so many `gradients` are exceeded.

    The descent ends sooner at a step that gains less than `value_tolerance` of the value, or where
    no entry of the gradient is larger than `gradient_tolerance`.
    """
    best_x, best_value = start, np.inf

    def evaluate(x: Vector) -> tuple[float, Vector]:
        nonlocal best_x, best_value
        found, gradient = f(x)
        value = np.asarray(found).item()
        if not np.isfinite(value + gradient.sum()):
            return best_value + _BACK_OFF, np.zeros_like(x)
        if value < best_value:
            best_x, best_value = x.copy(), value
        return value, gradient

    result = scipy.optimize.minimize(
        evaluate,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if bounds is None else scipy.optimize.Bounds(*bounds),
        options={
            "maxfun": gradients,
            "maxcor": memory,
            "ftol": value_tolerance,
            "gtol": gradient_tolerance,
        },
    )
    return Minimum(best_x, best_value, result.nfev)
