"""The Kalman filter of a `StateSpace`: the exact likelihood, in time linear in the rows.

The filter carries `explained`, the stationary covariance less the states' own. That simply decays
between rows, so no process noise is needed, whatever the spacing.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from cgpjax.gp import gaussian
from cgpjax.gp.statespace import StateSpace, stationary, transition

BLOCK_BYTES = 2**26  # kept for a backward pass; beyond this, blocks are filtered again


class Rows(NamedTuple):
    """A record in time order."""

    step: Array  # (T,) time since the row before
    y: Array  # (T, m), zero at a gap
    seen: Array  # (T, m)

    @classmethod
    def of(cls, times: Any, Y: Any) -> tuple["Rows", Array]:
        """The rows, and the place that each had. Times are in any order, and NaN in Y is a gap."""
        times, Y = jnp.asarray(times, float).ravel(), jnp.asarray(Y, float)
        Y = Y[:, None] if Y.ndim == 1 else Y
        if len(times) != len(Y) or Y.ndim != 2:
            raise ValueError(f"expected one time for each row of Y {Y.shape}, got {len(times)}")
        order = jnp.argsort(times)
        times, Y = times[order], Y[order]
        seen = ~jnp.isnan(Y)
        return cls(jnp.diff(times, prepend=times[:1]), jnp.where(seen, Y, 0), seen), order

    def blocks(self, bytes_per_row: int) -> "Rows":
        """(blocks, rows, ...), ending in empty rows, which change nothing."""
        rows = len(self.step)
        count = -(-rows * bytes_per_row // BLOCK_BYTES)
        size = -(-rows // count)

        def split(field: Array) -> Array:
            padding = jnp.zeros((count * size - rows, *field.shape[1:]), field.dtype)
            return jnp.concatenate([field, padding]).reshape(count, size, *field.shape[1:])

        return Rows(*map(split, self))


class Belief(NamedTuple):
    mean: Array  # (n,) of the states, whose first m are the outputs
    explained: Array  # (n, n)

    @classmethod
    def prior(cls, params: StateSpace) -> "Belief":
        n = params.states * len(params.noise)
        return cls(jnp.zeros(n), jnp.zeros((n, n)))


class Innovation(NamedTuple):
    """What one row adds to the rows before it."""

    predicted: Array  # (m,) outputs
    cross: Array  # (n, m) covariance of the predicted states with the outputs
    whitener: Array  # (m, m) inverse root of the innovation's covariance, zero at the gaps
    whitened: Array  # (m,) the innovation times that
    energy: Array  # minus its log density


@jax.jit
def kalman_nll(params: StateSpace, times: Any, Y: Any) -> Array:
    """Minus the log likelihood of Y (T, m) at `times` (T,); inf, never NaN, if it will not factor.

    NaN in Y is a gap. Times may repeat, and come in any order and at any spacing.
    """
    rows, start = Rows.of(times, Y)[0], Belief.prior(params)
    blocks = rows.blocks(start.explained.nbytes)

    def advance(belief: Belief, block: Rows) -> tuple[Belief, Array]:
        belief, innovations = filter_block(params, belief, block)
        return belief, jnp.sum(innovations.energy)

    several = len(blocks.step) > 1
    value = jnp.sum(lax.scan(jax.checkpoint(advance) if several else advance, start, blocks)[1])
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


def filter_block(params: StateSpace, belief: Belief, rows: Rows) -> tuple[Belief, Innovation]:
    m = len(params.noise)
    if rows.y.shape[1] != m:
        raise ValueError(f"the parameters are for {m} outputs, but Y has {rows.y.shape[1]}")
    with_outputs = stationary(params)[:, :, 0].reshape(-1, m)

    def step(belief: Belief, row: tuple[Array, Array, Array]) -> tuple[Belief, Innovation]:
        decay, y, seen = row
        mean, explained = apply(decay, belief.mean), congruence(decay, belief.explained)
        cross = with_outputs - explained[:, :m]
        both = seen[:, None] & seen[None]
        covariance = jnp.where(both, cross[:m], 0) + jnp.diag(jnp.where(seen, params.noise, 1))
        lower = gaussian.cholesky(covariance)
        whitener = solve_triangular(lower, jnp.diag(seen.astype(float)), lower=True)
        whitened, gain = whitener @ (y - mean[:m]), cross @ whitener.T
        constant = 0.5 * jnp.log(2 * jnp.pi) * seen
        energy = jnp.sum(0.5 * whitened**2 + jnp.log(jnp.diagonal(lower)) + constant)
        updated = Belief(mean + gain @ whitened, explained + gain @ gain.T)
        return updated, Innovation(mean[:m], cross, whitener, whitened, energy)

    return lax.scan(step, belief, (transitions(params, rows), rows.y, rows.seen))


def transitions(params: StateSpace, rows: Rows) -> Array:
    return jax.vmap(partial(transition, params))(rows.step)


def apply(decay: Array, states: Array) -> Array:
    """A x, where A is block diagonal with the (p, p, m) blocks `decay`."""
    p, _, m = decay.shape
    return jnp.sum(decay * states.reshape(1, p, m), axis=1).ravel()


def congruence(decay: Array, matrix: Array) -> Array:
    """A M A^T for a symmetric M, likewise."""
    p, _, m = decay.shape

    def left(matrix: Array) -> Array:
        return jnp.einsum("ijd,jdn->idn", decay, matrix.reshape(p, m, -1)).reshape(matrix.shape)

    return left(left(matrix).T)
