"""What a search has found and spent."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PyTree, Scalar

from cgpjax.arrays import AnyArray

Count = Int[Array, ""]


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

    x: Float[Array, "D"]
    value: Scalar
    evaluations: Count
    gradients: Count
    restarts: Count
    refinements: Count

    @classmethod
    def before(cls, x: Float[Array, "D"]) -> Self:
        """Return the progress of a search that has evaluated nothing yet."""
        return cls(x, jnp.array(jnp.inf, x.dtype), *jnp.zeros(4, int))

    def offer(self, x: Float[Array, "D"], value: Scalar) -> Self:
        """Keep the better point. NaN is never better."""
        better = value <= self.value
        return self._replace(
            x=jnp.where(better, x, self.x), value=jnp.where(better, value, self.value)
        )

    def spend(self, evaluations: Count | int, gradients: Count | int = 0) -> Self:
        return self._replace(
            evaluations=self.evaluations + evaluations, gradients=self.gradients + gradients
        )

    def cost(self, gradient_cost: float) -> Scalar:
        """Return all that was spent, in plain evaluations."""
        return self.evaluations + (gradient_cost - 1) * self.gradients


class Result(NamedTuple):
    """The outcome of `minimize`. Under `vmap` every field gains a leading axis.

    Attributes:
        x: the best point: a vector, or a pytree like the bounds.
        value: the function there; inf if the search failed.
        evaluations: calls of the function.
        gradients: how many of those calls also took the gradient.
        restarts: how often the swarm was scattered, or a descent begun anew.
        refinements: how often the swarm's best point was refined by descent.
        history: the best value after each iteration.
        status: a `Status`, as an integer.
    """

    x: PyTree[Array]
    value: Scalar
    evaluations: Count
    gradients: Count
    restarts: Count
    refinements: Count
    history: Float[Array, "iterations"]
    status: Int[Array, ""]

    @property
    def message(self) -> str:
        """The status of a single run, in words."""
        return _MESSAGES[Status(int(self.status))]


def finish(progress: Progress, history: Float[AnyArray, "iterations"], target: float) -> Result:
    status = jnp.where(progress.value <= target, Status.TARGET_REACHED, Status.BUDGET_SPENT)
    status = jnp.where(progress.value < jnp.inf, status, Status.FAILED)
    return Result._make(map(jnp.asarray, (*progress, history, status)))
