"""The exact likelihood of a `StateSpace`, and its gradient, in time linear in the rows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.gp import recursions
from cgpjax.gp.recursions import Belief, Hindsight, Rows
from cgpjax.gp.statespace import StateSpace


@jax.jit
def kalman_nll(params: StateSpace, times: Any, Y: Any) -> Array:
    """Minus the log likelihood of Y (T, m) at `times` (T,); inf, never NaN, if it will not factor.

    NaN in Y is a gap. Times may repeat, and come in any order and at any spacing.
    """
    rows = Rows.of(times, Y)[0]
    return _energy(params, rows.blocks(2 * Belief.prior(params).explained.nbytes))


@jax.custom_jvp
def _energy(params: StateSpace, blocks: Rows) -> Array:
    def advance(belief: Belief, block: Rows) -> tuple[Belief, Array]:
        belief, (innovations, _) = recursions.filter_block(params, belief, block)
        return belief, innovations.energy(block.seen)

    value = jnp.sum(lax.scan(advance, Belief.prior(params), blocks)[1])
    return jnp.where(jnp.isfinite(value), value, jnp.inf)


@_energy.defjvp
def _energy_jvp(primals: tuple[StateSpace, Rows], tangents: tuple[StateSpace, Rows]) -> Any:
    """The smoother's score, which is quicker than differentiating the filter and keeps less."""
    params, blocks = primals
    m = len(params.noise)

    def through(later: Hindsight, block: Rows, filtered: Any) -> tuple[Hindsight, Any]:
        def parts(params: StateSpace, step: Array) -> tuple[Array, Array, Array]:
            decays = recursions.transitions(params, block._replace(step=step))
            return decays, recursions.prior_cross(params), params.noise

        (decays, with_outputs, _), pull_back = jax.vjp(parts, params, block.step)
        start = later, jnp.zeros_like(with_outputs), jnp.zeros(m)
        (later, *totals), (in_decays, in_y) = lax.scan(
            _step_back, start, (*filtered, decays), reverse=True
        )
        return later, (filtered[0].energy(block.seen), *pull_back((in_decays, *totals)), in_y)

    energies, *slopes = recursions.backwards(params, blocks, through)
    value, changes = jnp.sum(energies), (tangents[0], tangents[1].step, tangents[1].y)
    slopes[0] = jax.tree.map(lambda each: each.sum(axis=0), slopes[0])
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(changes), strict=True)
    finite = jnp.isfinite(value)
    change = sum(jnp.sum(jnp.where(finite, slope, 0) * tangent) for slope, tangent in pairs)
    return jnp.where(finite, value, jnp.inf), change


def _step_back(carry: tuple, item: tuple) -> tuple[tuple, tuple[Array, Array]]:
    """Slopes in a row's transition and values, and summed ones in the covariance and the noise."""
    (later, in_cross, in_noise), (row, (mean, half), decay) = carry, item
    (p, _, m), weights = decay.shape, recursions.weights(later, row)
    now, inner, lost = recursions.absorb(later, row)
    precision = row.whitener.T @ row.whitener
    in_cross -= lost + jnp.outer(later.score + now.score, weights) / 2
    in_noise += (jnp.diagonal(precision @ inner @ precision + precision) - weights**2) / 2
    smoothed = (mean - now.score @ half).reshape(1, p, m)
    in_decay = -now.score.reshape(p, 1, m) * smoothed - jnp.einsum(
        "idn,njd->ijd", now.information.reshape(p, m, -1), half.reshape(-1, p, m)
    )
    return (now.before(decay), in_cross, in_noise), (in_decay, weights)
