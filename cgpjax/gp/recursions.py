"""The forward and backward recursions of a linear state-space model, one row at a time.

The filter carries `explained`, the stationary covariance less the states' own. That simply decays
between rows, so no process noise is needed, whatever the spacing. The backward pass is that of
Durbin and Koopman (Time Series Analysis by State Space Methods, section 4.4), which never inverts
the covariance of the states.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp.data import as_matrix
from cgpjax.gp.products import apply, congruence, over_outputs, whiten
from cgpjax.gp.statespace import StateSpace, stationary, transition

KEPT_BYTES = 2**30  # for a backward pass. A longer record is filtered again, block by block
_BLOCKS_IN_KEPT = 16


class Rows(NamedTuple):
    """A record in time order."""

    step: Array  # (T,) time since the row before
    y: Array  # (T, m), zero at a gap
    seen: Array  # (T, m)

    @classmethod
    def of(cls, times: Any, Y: Any) -> tuple["Rows", Array]:
        """The rows, and the place that each had. Times are in any order, and NaN in Y is a gap."""
        times, Y = jnp.asarray(times, float).ravel(), jnp.asarray(as_matrix(Y, "Y"))
        if len(times) != len(Y):
            raise ValueError(f"expected one time for each row of Y {Y.shape}, got {len(times)}")
        order = jnp.argsort(times)
        times, Y = times[order], Y[order]
        seen = ~jnp.isnan(Y)
        return cls(jnp.diff(times, prepend=times[:1]), jnp.where(seen, Y, 0), seen), order

    def blocks(self, bytes_per_row: int) -> "Rows":
        """(blocks, rows, ...), ending in empty rows, which change nothing."""
        rows = len(self.step)
        whole = rows * bytes_per_row <= KEPT_BYTES
        count = 1 if whole else -(-rows * bytes_per_row * _BLOCKS_IN_KEPT // KEPT_BYTES)
        size = -(-rows // count)

        def split(field: Array) -> Array:
            padding = jnp.zeros((count * size - rows, *field.shape[1:]), field.dtype)
            return jnp.concatenate([field, padding]).reshape(count, size, *field.shape[1:])

        return Rows(*map(split, self))


class Belief(NamedTuple):
    """About the n states, whose first m are the outputs."""

    mean: Array  # (n,)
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
    root: Array  # (m,) diagonal of that covariance's Cholesky factor, one at the gaps

    def energy(self, seen: Array) -> Array:
        """Minus the log density, summed over any rows."""
        return jnp.sum(0.5 * (self.whitened**2 + jnp.log(2 * jnp.pi) * seen) + jnp.log(self.root))


class Hindsight(NamedTuple):
    """Slope and curvature of the later rows' log likelihood, in the mean of the states."""

    score: Array  # (n,)
    information: Array  # (n, n)

    def before(self, decay: Array) -> "Hindsight":
        score = apply(decay, self.score, transposed=True)
        return Hindsight(score, congruence(decay, self.information, transposed=True))


def filter_block(
    params: StateSpace, belief: Belief, rows: Rows
) -> tuple[Belief, tuple[Innovation, Belief]]:
    """The last belief; and each row's innovation, with the mean and A `explained` before it."""
    m = len(params.noise)
    if rows.y.shape[1] != m:
        raise ValueError(f"the parameters are for {m} outputs, but Y has {rows.y.shape[1]}")
    with_outputs = prior_cross(params)

    def step(belief: Belief, row: tuple[Array, Array, Array]) -> tuple[Belief, Any]:
        decay, y, seen = row
        half = apply(decay, belief.explained)
        mean, explained = apply(decay, belief.mean), apply(decay, half.T)
        cross = with_outputs.T - explained[:m]
        both = seen[:, None] & seen[None]
        covariance = jnp.where(both, cross[:, :m], 0) + jnp.diag(jnp.where(seen, params.noise, 1))
        whitener, root = whiten(covariance, jnp.diag(seen.astype(float)))
        whitened = jnp.sum(whitener * (y - mean[:m])[None], axis=1)
        gain = over_outputs(whitener, cross)
        innovation = Innovation(mean[:m], cross.T, whitener, whitened, root)
        moved = mean + jnp.sum(gain * whitened[:, None], axis=0)
        updated = Belief(moved, explained + over_outputs(gain.T, gain))
        return updated, (innovation, Belief(belief.mean, half))

    return lax.scan(step, belief, (transitions(params, rows), rows.y, rows.seen))


def backwards(params: StateSpace, blocks: Rows, through: Callable[..., Any]) -> Any:
    """Stacks what `through(hindsight, block, filtered)` returns beside its new hindsight."""
    start = Belief.prior(params)

    def forward(belief: Belief, block: Rows) -> tuple[Belief, Belief]:
        return filter_block(params, belief, block)[0], belief

    def backward(later: Hindsight, item: tuple[Belief, Rows]) -> tuple[Hindsight, Any]:
        return through(later, item[1], filter_block(params, *item)[1])

    starts = jax.tree.map(lambda field: field[None], start)
    if len(blocks.step) > 1:
        starts = lax.scan(forward, start, blocks)[1]
    return lax.scan(backward, Hindsight(*start), (starts, blocks), reverse=True)[1]


def weights(later: Hindsight, row: Innovation) -> Array:
    """(m,) this row's part of K^-1 y."""
    return (row.whitened - row.whitener @ (later.score @ row.cross)) @ row.whitener


def absorb(later: Hindsight, row: Innovation) -> tuple[Hindsight, Array, Array]:
    """The hindsight with this row in it, and two by-products.

    They are cross^T information cross, and the (n, m) columns that the information loses.
    """
    m, precision = len(row.whitened), row.whitener.T @ row.whitener
    informed = later.information @ row.cross
    inner = row.cross.T @ informed
    lost = (informed @ precision).at[:m].add(-(precision @ inner @ precision + precision) / 2)
    side = jnp.pad(lost, ((0, 0), (0, len(lost) - m)))
    score = later.score.at[:m].add(weights(later, row))
    return Hindsight(score, later.information - side - side.T), inner, lost


def prior_cross(params: StateSpace) -> Array:
    """(n, m) covariance of the states with the outputs, before any reading."""
    return stationary(params)[:, :, 0].reshape(-1, len(params.noise))


def transitions(params: StateSpace, rows: Rows) -> Array:
    return jax.vmap(partial(transition, params))(rows.step)
