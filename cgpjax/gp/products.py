"""The small products of one row of a filter. Written out they beat calls of BLAS and LAPACK."""

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from cgpjax.gp.statespace import Transition

_FEW_OUTPUTS = 4
_FEW_STATES = 6  # of one output
_FUSED = 4096  # terms, from which XLA no longer fuses a sum with its neighbours


def apply(
    decay: Transition, states: Float[Array, "states ..."], transposed: bool = False
) -> Float[Array, "states ..."]:
    """Return A x or A^T x, for a vector or a matrix x. A is block diagonal, with blocks `decay`.

    Below its first row a block is tridiagonal, as `transition` makes it.
    """
    p, _, m = decay.shape
    x = states.reshape(p, m, -1)
    blocks = (decay.swapaxes(0, 1) if transposed else decay)[..., None]
    if states.ndim == 1 or p * states.size < _FUSED:
        return jnp.sum(blocks * x[None], axis=1).reshape(states.shape)
    if p > _FEW_STATES:
        return jnp.einsum("ijd,jdn->idn", blocks[..., 0], x).reshape(states.shape)

    def linked(i: int, j: int) -> bool:
        row, column = (j, i) if transposed else (i, j)
        return row == 0 or (column > 0 and abs(row - column) <= 1)

    rows = [sum(blocks[i, j] * x[j] for j in range(p) if linked(i, j)) for i in range(p)]
    return jnp.concatenate(rows).reshape(states.shape)


def congruence(
    decay: Transition, matrix: Float[Array, "states states"], transposed: bool = False
) -> Float[Array, "states states"]:
    """Return A M A^T or A^T M A, for a symmetric M."""
    return apply(decay, apply(decay, matrix, transposed).T, transposed)


def over_outputs(left: Float[Array, "a m"], right: Float[Array, "m b"]) -> Float[Array, "a b"]:
    """Multiply two matrices whose shared axis runs over the outputs."""
    if len(right) > _FEW_OUTPUTS:
        return left @ right
    return sum((left[:, d, None] * right[d][None] for d in range(len(right))), jnp.zeros(()))


def whiten(
    covariance: Float[Array, "m m"], right: Float[Array, "m b"]
) -> tuple[Float[Array, "m b"], Float[Array, "m"]]:
    """Return L^-1 `right` and the diagonal of the Cholesky factor L, or NaN if there is none."""
    if len(covariance) > _FEW_OUTPUTS:
        lower = lax.linalg.cholesky(covariance, symmetrize_input=False)
        return solve_triangular(lower, right, lower=True), jnp.diagonal(lower)
    rows: list[Array] = []  # of [L^T, L^-1 right]
    for d, row in enumerate(jnp.hstack([covariance, right])):
        for earlier in rows:
            row -= earlier[d] * earlier
        rows.append(row * lax.rsqrt(row[d]))
    both = jnp.stack(rows)
    return both[:, len(rows) :], jnp.diagonal(both)
