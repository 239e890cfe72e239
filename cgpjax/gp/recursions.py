"""The forward and backward recursions of a linear state-space model, one row at a time.

The filter carries `explained`, the stationary covariance less the states' own. That simply decays
between rows, so no process noise is needed, whatever the spacing. The backward pass is that of
Durbin and Koopman (Time Series Analysis by State Space Methods, section 4.4), which never inverts
the covariance of the states. There are p states for each of m outputs, and the first m states are
the outputs themselves.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import ceil
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Scalar

from cgpjax.gp.data import as_matrix
from cgpjax.gp.products import apply, congruence, over_outputs, whiten
from cgpjax.gp.statespace import StateSpace, Transition, stationary, transition

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

KEPT_BYTES = 2**30  # for a backward pass. A longer record is filtered again, block by block
_BLOCKS_IN_KEPT = 16
_Found = TypeVar("_Found")


class SortedRows(NamedTuple):
    """A record in time order."""

    step: Float[Array, "*blocks T"]  # the time since the row before
    y: Float[Array, "*blocks T m"]  # zero at a gap
    seen: Bool[Array, "*blocks T m"]

    @classmethod
    def of(
        cls, times: Float[ArrayLike, "T"], Y: Float[ArrayLike, "T m"]
    ) -> tuple[SortedRows, Int[Array, "T"]]:
        """Sort the rows by time, and return the index that each had. NaN in Y is a gap."""
        times = jnp.asarray(times, float).ravel()
        Y = jnp.asarray(as_matrix(Y, "Y"))
        if len(times) != len(Y):
            raise ValueError(f"expected one time for each row of Y {Y.shape}, got {len(times)}")
        order = jnp.argsort(times)
        times, Y = times[order], Y[order]
        seen = ~jnp.isnan(Y)
        return cls(jnp.diff(times, prepend=times[:1]), jnp.where(seen, Y, 0), seen), order

    def blocks(self, bytes_per_row: int) -> SortedRows:
        """Split the rows into equal blocks that fit in memory, padding the last with empty rows."""
        rows = len(self.step)
        needed = rows * bytes_per_row
        count = 1 if needed <= KEPT_BYTES else ceil(needed * _BLOCKS_IN_KEPT / KEPT_BYTES)
        size = ceil(rows / count)

        def split(field: Array) -> Array:
            padding = jnp.zeros((count * size - rows, *field.shape[1:]), field.dtype)
            return jnp.concatenate([field, padding]).reshape(count, size, *field.shape[1:])

        return SortedRows(*map(split, self))


class FilterState(NamedTuple):
    """The Kalman filter's estimate of the states, given the rows so far."""

    mean: Float[Array, "states"]
    explained: Float[Array, "states states"]

    @classmethod
    def prior(cls, params: StateSpace) -> FilterState:
        states = params.states * len(params.noise)
        return cls(jnp.zeros(states), jnp.zeros((states, states)))


class Innovation(NamedTuple):
    """What one row adds to the rows before it."""

    predicted: Float[Array, "*rows m"]  # the outputs, from the rows before
    cross: Float[Array, "*rows states m"]  # covariance of the predicted states with the outputs
    whitener: Float[Array, "*rows m m"]  # inverse root of the innovation's covariance, 0 at gaps
    whitened: Float[Array, "*rows m"]  # the innovation times that
    root: Float[Array, "*rows m"]  # diagonal of that covariance's Cholesky factor, 1 at gaps

    def energy(self, seen: Bool[Array, "*rows m"]) -> Scalar:
        """Return the negative log density, summed over any rows."""
        return jnp.sum(0.5 * (self.whitened**2 + jnp.log(2 * jnp.pi) * seen) + jnp.log(self.root))


class FilteredRow(NamedTuple):
    """What the filter keeps of each row for a backward pass."""

    innovation: Innovation
    previous_mean: Float[Array, "*rows states"]  # before the row's transition A
    half_decayed: Float[Array, "*rows states states"]  # A times the `explained` before it


class Adjoint(NamedTuple):
    """The gradient and negative Hessian of the later rows' log likelihood in the states' mean.

    They are Durbin and Koopman's r and N.
    """

    score: Float[Array, "states"]
    information: Float[Array, "states states"]

    def before(self, decay: Transition) -> Adjoint:
        """Carry the adjoint back through a transition."""
        score = apply(decay, self.score, transposed=True)
        return Adjoint(score, congruence(decay, self.information, transposed=True))


class Absorbed(NamedTuple):
    """An adjoint with one more row in it, and two by-products of adding that row."""

    adjoint: Adjoint
    projected: Float[Array, "m m"]  # cross^T information cross
    lost: Float[Array, "states m"]  # the columns that the information loses


def filter_block(
    params: StateSpace, state: FilterState, rows: SortedRows
) -> tuple[FilterState, FilteredRow]:
    """Run the Kalman filter over the rows. Return its last state, and what it keeps of each row."""
    m = len(params.noise)
    if rows.y.shape[1] != m:
        raise ValueError(f"the parameters are for {m} outputs, but Y has {rows.y.shape[1]}")
    with_outputs = prior_cross(params)

    def step(
        state: FilterState, row: tuple[Array, Array, Array]
    ) -> tuple[FilterState, FilteredRow]:
        decay, y, seen = row
        half_decayed = apply(decay, state.explained)
        mean = apply(decay, state.mean)
        explained = apply(decay, half_decayed.T)

        cross = with_outputs.T - explained[:m]
        both = seen[:, None] & seen[None]
        covariance = jnp.where(both, cross[:, :m], 0) + jnp.diag(jnp.where(seen, params.noise, 1))
        whitener, root = whiten(covariance, jnp.diag(seen.astype(float)))
        whitened = jnp.sum(whitener * (y - mean[:m])[None], axis=1)
        gain = over_outputs(whitener, cross)
        innovation = Innovation(mean[:m], cross.T, whitener, whitened, root)

        updated = FilterState(
            mean=mean + jnp.sum(gain * whitened[:, None], axis=0),
            explained=explained + over_outputs(gain.T, gain),
        )
        return updated, FilteredRow(innovation, state.mean, half_decayed)

    return lax.scan(step, state, (transitions(params, rows.step), rows.y, rows.seen))


def backwards(
    params: StateSpace,
    blocks: SortedRows,
    through: Callable[[Adjoint, SortedRows, FilteredRow], tuple[Adjoint, _Found]],
) -> _Found:
    """Run a backward pass from the last block to the first, and stack what it finds in each.

    `through(adjoint, block, filtered)` carries the adjoint back through one block. Only the
    filter's state at the start of each block is kept, and the block is filtered again from there.
    """
    start = FilterState.prior(params)

    def forward(state: FilterState, block: SortedRows) -> tuple[FilterState, FilterState]:
        following, _ = filter_block(params, state, block)
        return following, state

    def backward(later: Adjoint, item: tuple[FilterState, SortedRows]) -> tuple[Adjoint, _Found]:
        state, block = item
        _, filtered = filter_block(params, state, block)
        return through(later, block, filtered)

    starts = jax.tree.map(lambda field: field[None], start)
    if len(blocks.step) > 1:
        _, starts = lax.scan(forward, start, blocks)
    zero = Adjoint(score=start.mean, information=start.explained)
    _, found = lax.scan(backward, zero, (starts, blocks), reverse=True)
    return found


def weights(later: Adjoint, row: Innovation) -> Float[Array, "m"]:
    """Return this row's part of K^-1 y."""
    return (row.whitened - row.whitener @ (later.score @ row.cross)) @ row.whitener


def absorb(later: Adjoint, row: Innovation) -> Absorbed:
    """Add one row to the adjoint of the rows after it."""
    m = len(row.whitened)
    precision = row.whitener.T @ row.whitener
    informed = later.information @ row.cross
    projected = row.cross.T @ informed
    lost = (informed @ precision).at[:m].add(-(precision @ projected @ precision + precision) / 2)
    side = jnp.pad(lost, ((0, 0), (0, len(lost) - m)))
    score = later.score.at[:m].add(weights(later, row))
    return Absorbed(Adjoint(score, later.information - side - side.T), projected, lost)


def prior_cross(params: StateSpace) -> Float[Array, "states m"]:
    """Return the covariance of the states with the outputs, before any reading."""
    return stationary(params)[:, :, 0].reshape(-1, len(params.noise))


def transitions(params: StateSpace, steps: Float[Array, "T"]) -> Float[Array, "T p p m"]:
    return jax.vmap(partial(transition, params))(steps)
