"""Descent directions as optax transformations, scaled so that a step of one is a fair first try.

Chain one with a line search: `optax.chain(scale_by_cg(), line_search("cg"))`. optax is
imported on first use, since `fit` needs none of this and would wait for it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, PyTree

from cgpjax.optim.lbfgs import MEMORY

if TYPE_CHECKING:
    import optax


class CGState(NamedTuple):
    """The number of steps so far, and the last point, gradient and direction."""

    steps: Int[Array, ""]
    x: Float[Array, "D"]
    gradient: Float[Array, "D"]
    direction: Float[Array, "D"]


class BFGSState(NamedTuple):
    """The number of steps so far, and the last point, gradient and inverse Hessian."""

    steps: Int[Array, ""]
    x: Float[Array, "D"]
    gradient: Float[Array, "D"]
    inverse_hessian: Float[Array, "D D"]


def scale_by_cg() -> optax.GradientTransformation:
    """Polak and Ribiere's conjugate gradients: d = -g + max(0, g.(g - g') / g'.g') d'."""
    import optax

    def init(x: PyTree) -> CGState:
        return CGState(jnp.zeros((), int), x, jnp.zeros_like(x), jnp.zeros_like(x))

    def update(gradient: PyTree, last: PyTree, params: PyTree = None) -> tuple[Array, CGState]:
        beta = gradient @ (gradient - last.gradient) / (last.gradient @ last.gradient)
        beta = jnp.where(last.steps > 0, jnp.maximum(beta, 0), 0)
        direction = beta * last.direction - gradient
        direction = jnp.where(direction @ gradient < 0, direction, -gradient)
        # Expect the first-order gain of the last step again.
        step = last.gradient @ (params - last.x) / (direction @ gradient)
        step = jnp.where(last.steps > 0, step, 1 / jnp.linalg.norm(direction))
        return step * direction, CGState(last.steps + 1, params, gradient, direction)

    return optax.GradientTransformation(init, update)


def scale_by_bfgs() -> optax.GradientTransformation:
    """BFGS: d = -H g, with H <- (I - s y^T / s.y) H (I - y s^T / s.y) + s s^T / s.y."""
    import optax

    def init(x: PyTree) -> BFGSState:
        return BFGSState(jnp.zeros((), int), x, jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype))

    def update(gradient: PyTree, last: PyTree, params: PyTree = None) -> tuple[Array, BFGSState]:
        s = params - last.x
        y = gradient - last.gradient
        identity = jnp.eye(len(params))
        convex = s @ y > 0  # or the update would not be positive definite
        # The first step has unit length, and the second has the scale that the first has shown.
        H = jnp.where(last.steps == 0, identity / jnp.linalg.norm(gradient), last.inverse_hessian)
        H = jnp.where((last.steps == 1) & convex, identity * (s @ y) / (y @ y), H)
        left_product = H - jnp.outer(s, y @ H) / (s @ y)
        updated = left_product + jnp.outer(s - left_product @ y, s) / (s @ y)
        H = jnp.where(convex, updated, H)
        return -H @ gradient, BFGSState(last.steps + 1, params, gradient, H)

    return optax.GradientTransformation(init, update)


def scale_by_lbfgs() -> optax.GradientTransformation:
    """optax's limited-memory BFGS."""
    import optax

    return optax.chain(optax.scale_by_lbfgs(memory_size=MEMORY), optax.scale(-1))


def line_search(method: str) -> optax.GradientTransformationExtraArgs:
    """A strong Wolfe search; conjugacy needs a more exact one than the quasi-Newton methods do."""
    import optax

    return optax.scale_by_zoom_linesearch(
        max_linesearch_steps=20,
        curv_rtol=0.1 if method == "cg" else 0.9,
        initial_guess_strategy="one",
    )


DIRECTIONS = {"cg": scale_by_cg, "bfgs": scale_by_bfgs, "lbfgs": scale_by_lbfgs}
