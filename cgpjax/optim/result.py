"""What a search has found and spent."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Status(IntEnum):
    BUDGET_SPENT = 0
    TARGET_REACHED = 1
    FAILED = 2


_MESSAGES = {
    Status.BUDGET_SPENT: "the budget is spent; raise it if the history was still falling",
    Status.TARGET_REACHED: "the target was reached",
    Status.FAILED: "the function was not finite at any point tried; check it and the box",
}


class Progress(NamedTuple):
    """The best point so far (the paper's G) and the counts that `Result` describes."""

    x: Any  # in JAX or NumPy
    value: Any
    evaluations: Any
    gradients: Any
    restarts: Any
    refinements: Any

    @classmethod
    def before(cls, x: Any) -> "Progress":
        xp = x.__array_namespace__()
        return cls(x, xp.array(xp.inf, x.dtype), *xp.zeros(4, int))

    def offer(self, x: Any, value: Any) -> "Progress":
        """Keep the better point. NaN is never better."""
        xp, better = x.__array_namespace__(), value <= self.value
        return self._replace(
            x=xp.where(better, x, self.x), value=xp.where(better, value, self.value)
        )

    def spend(self, evaluations: Array | int, gradients: Array | int = 0) -> "Progress":
        return self._replace(
            evaluations=self.evaluations + evaluations, gradients=self.gradients + gradients
        )

    def cost(self, gradient_cost: float) -> Any:
        """All that was spent, in plain evaluations."""
        return self.evaluations + (gradient_cost - 1) * self.gradients


class Result(NamedTuple):
    """The outcome of `minimize`. Under `vmap` every field gains a leading axis.

    Attributes:
        x: (D,) the best point.
        value: the function there; inf if the search failed.
        evaluations: calls of the function.
        gradients: how many of those calls also took the gradient.
        restarts: how often the swarm was scattered, or a descent begun anew.
        refinements: how often the swarm's best point was refined by descent.
        history: (iterations,) the best value after each iteration.
        status: a `Status`, as an integer.
    """

    x: Array
    value: Array
    evaluations: Array
    gradients: Array
    restarts: Array
    refinements: Array
    history: Array
    status: Array

    @property
    def message(self) -> str:
        """The status of a single run, in words."""
        return _MESSAGES[Status(int(self.status))]


def finish(progress: Progress, history: Array, target: float) -> Result:
    status = jnp.where(progress.value <= target, Status.TARGET_REACHED, Status.BUDGET_SPENT)
    return Result(*progress, history, jnp.where(progress.value < jnp.inf, status, Status.FAILED))
