"""Descent directions as optax transformations, scaled so that a step of one is a fair first try.

Chain one with a line search: `optax.chain(scale_by_cg(), line_search("cg"))`. optax is
imported on first use, since `fit` needs none of this and would wait for it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

if TYPE_CHECKING:
    import optax


class Memory(NamedTuple):
    """The last point and gradient, and the last direction (CG) or inverse Hessian (BFGS)."""

    steps: Array
    x: Array
    gradient: Array
    model: Array


def scale_by_cg() -> optax.GradientTransformation:
    """Polak-Ribiere conjugate gradients: d = -g + max(0, g.(g - g') / g'.g') d'."""
    import optax

    def init(x: Any) -> Memory:
        return Memory(jnp.zeros((), int), x, jnp.zeros_like(x), jnp.zeros_like(x))

    def update(gradient: Any, last: Any, params: Any = None) -> tuple[Array, Memory]:
        beta = gradient @ (gradient - last.gradient) / (last.gradient @ last.gradient)
        direction = jnp.where(last.steps > 0, jnp.maximum(beta, 0), 0) * last.model - gradient
        direction = jnp.where(direction @ gradient < 0, direction, -gradient)
        # Expect the first-order gain of the last step again.
        step = last.gradient @ (params - last.x) / (direction @ gradient)
        step = jnp.where(last.steps > 0, step, 1 / jnp.linalg.norm(direction))
        return step * direction, Memory(last.steps + 1, params, gradient, direction)

    return optax.GradientTransformation(init, update)


def scale_by_bfgs() -> optax.GradientTransformation:
    """BFGS: d = -H g, with H <- (I - s y^T / s.y) H (I - y s^T / s.y) + s s^T / s.y."""
    import optax

    def init(x: Any) -> Memory:
        return Memory(jnp.zeros((), int), x, jnp.zeros_like(x), jnp.eye(len(x), dtype=x.dtype))

    def update(gradient: Any, last: Any, params: Any = None) -> tuple[Array, Memory]:
        s, y, identity = params - last.x, gradient - last.gradient, jnp.eye(len(params))
        curved = s @ y > 0
        inverse = jnp.where(last.steps == 0, identity / jnp.linalg.norm(gradient), last.model)
        inverse = jnp.where((last.steps == 1) & curved, identity * (s @ y) / (y @ y), inverse)
        half = inverse - jnp.outer(s, y @ inverse) / (s @ y)
        updated = half + jnp.outer(s - half @ y, s) / (s @ y)
        inverse = jnp.where(curved, updated, inverse)
        return -inverse @ gradient, Memory(last.steps + 1, params, gradient, inverse)

    return optax.GradientTransformation(init, update)


def scale_by_lbfgs() -> optax.GradientTransformation:
    """optax's limited-memory BFGS."""
    import optax

    return optax.chain(optax.scale_by_lbfgs(memory_size=30), optax.scale(-1))


def line_search(method: str) -> optax.GradientTransformationExtraArgs:
    """A strong Wolfe search; conjugacy needs a more exact one than the quasi-Newton methods do."""
    import optax

    return optax.scale_by_zoom_linesearch(
        max_linesearch_steps=20,
        curv_rtol=0.1 if method == "cg" else 0.9,
        initial_guess_strategy="one",
    )


DIRECTIONS = {"cg": scale_by_cg, "bfgs": scale_by_bfgs, "lbfgs": scale_by_lbfgs}
