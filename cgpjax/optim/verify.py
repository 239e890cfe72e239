"""Checking a compiled search against its own cost, since XLA has compiled some costs wrongly."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from cgpjax.display.warn import warn
from cgpjax.optim.result import Result
from cgpjax.optim.task import Task

_AGREEMENT = 1e-5  # as a share of the value, which allows for a cost in float32
_NUDGE = 1e-7  # of the box's width
_NEIGHBOURS = 4
_MARGIN = 100  # times the change in the cost among those neighbours


def verify_value(task: Task, result: Result) -> None:
    """Warn if the value found is not what the cost gives when it is called without `jit`."""
    x = np.asarray(result.x)
    found = float(result.value)
    if not np.isfinite(found):  # the search failed, as its status says
        return
    plain = _plain_value(task, x)
    difference = abs(found - plain)
    if difference <= _AGREEMENT * abs(found):
        return
    # Rounding decides the value near zero, or where a matrix is all but singular. It then also
    # decides how the value changes under a tiny move.
    nearby = np.array([_plain_value(task, each) for each in _neighbours(task, x)])
    if not np.isfinite([plain, *nearby]).any():
        allowed = 0.0
    elif np.isfinite([plain, *nearby]).all():
        allowed = _MARGIN * np.abs(nearby - plain).max()
    else:
        return
    if not difference <= allowed:
        warn(
            f"Do not trust this result: the compiled search found the value {found:.6g}, but at "
            f"that point a plain call of f gives {plain:.6g}. Either f is not a pure function, or "
            "XLA has compiled it wrongly. Try another way of writing f, or another version of JAX."
        )


def _plain_value(task: Task, x: Float[np.ndarray, "D"]) -> float:
    return float(task.cost(jnp.asarray(x)))


def _neighbours(task: Task, x: Float[np.ndarray, "D"]) -> Float[np.ndarray, "neighbours D"]:
    width = np.asarray(task.box.upper) - np.asarray(task.box.lower)
    moves = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, (_NEIGHBOURS, len(x)))
    return task.box.clip(x + moves * width)
