"""Linear algebra of y ~ N(0, K), with derivative rules that cost little more than the values.

Functions take the upper triangle of the bordered matrix [[K, y], [y^T, huge]]. Its transpose is
LAPACK's layout, so nothing is copied, and the last row of its Cholesky factor is L^-1 y, so the
likelihood needs no solve. The rules are JVPs, which serve both modes and Hessians.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.experimental.layout import Layout, with_layout_constraint
from jax.scipy.linalg import cho_solve, solve_triangular

HUGE = 1e300  # keeps the bordered matrix positive definite


@jax.custom_jvp
def cholesky(upper: Array) -> Array:
    """The lower factor of a symmetric matrix, from its upper triangle."""
    if jax.default_backend() != "cpu":
        return lax.linalg.cholesky(upper.T, symmetrize_input=False)
    # On jaxlib 0.10, two batched factorisations in flight at once can deadlock a CPU's threads.
    return sequential_vmap(_in_place)(upper)


def _in_place(upper: Array) -> Array:
    """Told that the transpose is column-major, XLA hands it to LAPACK without a copy."""
    lower = with_layout_constraint(upper.T, Layout(major_to_minor=(1, 0)))
    return lax.linalg.cholesky(lower, symmetrize_input=False)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    lower, (change,) = cholesky(*primals), tangents
    half = solve_triangular(lower, jnp.triu(change) + jnp.triu(change, 1).T, lower=True)
    inner = solve_triangular(lower, half.T, lower=True)
    return lower, lower @ (jnp.tril(inner) - 0.5 * jnp.diag(jnp.diagonal(inner)))


def border(matrix: Array, y: Array) -> Array:
    return jnp.block([[matrix, y[:, None]], [y[None], jnp.full((1, 1), HUGE)]])


def factor(bordered: Array) -> tuple[Array, Array]:
    """The Cholesky factor L of K, and L^-1 y. NaN if K will not factor."""
    lower = cholesky(bordered)
    return lower[:-1, :-1], lower[-1, :-1]


def _half_misfit(lower: Array, whitened: Array) -> Array:
    value = jnp.sum(0.5 * whitened**2 + jnp.log(jnp.diagonal(lower)))
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


@jax.custom_jvp
def energy(bordered: Array) -> Array:
    """(y^T K^-1 y + log |K|) / 2, or inf (with zero gradient) if K will not factor."""
    return _half_misfit(*factor(bordered))


@energy.defjvp
def _energy_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """d = <K^-1 - a a^T, dK> / 2 + a^T dy with a = K^-1 y, folded on to the upper triangle."""
    lower, whitened = factor(*primals)
    value = _half_misfit(lower, whitened)
    a = jnp.append(solve_triangular(lower, whitened, lower=True, trans=1), -1)
    slope = jnp.pad(inverse(lower), (0, 1)) - jnp.outer(a, a)
    row, column = jnp.indices(slope.shape)
    share = jnp.where(row == column, 0.5, 1.0)
    slope = jnp.where((row <= column) & jnp.isfinite(value), share * slope, 0)
    return value, jnp.sum(slope * tangents[0])


@jax.custom_jvp
def weights(bordered: Array) -> Array:
    """K^-1 y."""
    return solve_triangular(*factor(bordered), lower=True, trans=1)


@weights.defjvp
def _weights_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """d = K^-1 (dy - dK a): two solves, and no matrix product."""
    lower, whitened = factor(*primals)
    a = solve_triangular(lower, whitened, lower=True, trans=1)
    (change,), extended = tangents, jnp.append(a, -1)
    row, column = jnp.indices(change.shape)
    above = jnp.sum(jnp.where(row <= column, change * extended[None], 0), axis=1)
    below = jnp.sum(jnp.where(row < column, change * extended[:, None], 0), axis=0)
    return a, -cho_solve((lower, True), (above + below)[:-1])


def inverse(lower: Array, levels: int = 3) -> Array:
    """(L L^T)^-1 by halves, which takes under a third of the work of forming L^-T L^-1 densely."""
    half = len(lower) // 2
    if half < 48 or not levels:
        root = solve_triangular(lower, jnp.eye(len(lower)), lower=True)
        return root.T @ root
    first, coupling, second = lower[:half, :half], lower[half:, :half], lower[half:, half:]
    gain = solve_triangular(first, coupling.T, lower=True, trans=1)
    bottom = inverse(second, levels - 1)
    side = -gain @ bottom
    top = inverse(first, levels - 1) - side @ gain.T
    return jnp.block([[top, side], [side.T, bottom]])
