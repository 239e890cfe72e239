"""The small products of one row of a filter. Written out they beat calls of BLAS and LAPACK."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_FEW_OUTPUTS, _FEW_STATES = 4, 6  # the states of one output
_FUSED = 4096  # terms, from which XLA no longer fuses a sum with its neighbours


def apply(decay: Array, states: Array, transposed: bool = False) -> Array:
    """A x or A^T x, for a vector or a matrix. A is block diagonal, with (p, p, m) blocks `decay`.

    Below its first row a block is tridiagonal, as `transition` makes it.
    """
    p, _, m = decay.shape
    x, blocks = states.reshape(p, m, -1), (decay.swapaxes(0, 1) if transposed else decay)[..., None]
    if states.ndim == 1 or p * states.size < _FUSED:
        return jnp.sum(blocks * x[None], axis=1).reshape(states.shape)
    if p > _FEW_STATES:
        return jnp.einsum("ijd,jdn->idn", blocks[..., 0], x).reshape(states.shape)

    def linked(i: int, j: int) -> bool:
        row, column = (j, i) if transposed else (i, j)
        return row == 0 or (column > 0 and abs(row - column) <= 1)

    rows = [sum(blocks[i, j] * x[j] for j in range(p) if linked(i, j)) for i in range(p)]
    return jnp.concatenate(rows).reshape(states.shape)


def congruence(decay: Array, matrix: Array, transposed: bool = False) -> Array:
    """A M A^T or A^T M A, for a symmetric M."""
    return apply(decay, apply(decay, matrix, transposed).T, transposed)


def over_outputs(left: Array, right: Array) -> Array:
    """The product of matrices (., m) and (m, .)."""
    if len(right) > _FEW_OUTPUTS:
        return left @ right
    return sum((left[:, d, None] * right[d][None] for d in range(len(right))), jnp.zeros(()))


def whiten(covariance: Array, right: Array) -> tuple[Array, Array]:
    """L^-1 `right` and the diagonal of the Cholesky factor L. NaN if there is none."""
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
