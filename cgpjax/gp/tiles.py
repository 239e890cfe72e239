"""Matrices whose blocks are sums of Gaussians, built tile by tile: the one numerical kernel.

One loop runs over tiles of one shape, so the program does not grow with the number of outputs,
only the wanted triangle is computed, and each tile is one vectorised pass that stays in cache.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from cgpjax.gp.decay import decay
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.gp.tiling import Tiling, tiling


class _Tiles(NamedTuple):
    """What each tile is made from, with one tile on each index of the leading axis."""

    x: Array  # (tiles, n, height)
    z: Array  # (tiles, n, width)
    amplitude: Array  # (tiles, terms)
    rate: Array  # (tiles, terms, n)


def block_matrix(
    gaussians: Gaussians,
    row_x: Array,
    row_sizes: tuple[int, ...],
    column_x: Array,
    column_sizes: tuple[int, ...],
    *,
    upper: bool = False,
    border: int = 0,
) -> Array:
    """The matrix between two sets of points, each sorted into blocks of the given sizes.

    With `upper`, entries below the diagonal hold no meaning. `border` more rows and columns are
    left for the caller to fill, which spares a copy.
    """
    shape = (len(row_x) + border, len(column_x) + border)
    if not len(row_x) or not len(column_x):
        return jnp.zeros(shape)
    plan = tiling(row_sizes, column_sizes, upper)
    rows, columns = plan
    points = row_x[rows.points].mT, column_x[columns.points].mT
    assemble = jax.custom_jvp(partial(_write, plan, shape, _sum_of_terms))
    assemble.defjvp(partial(_assemble_jvp, plan, shape), symbolic_zeros=True)
    return assemble(_Tiles(*points, *(table[rows.block, columns.block] for table in gaussians)))


def _bells(tile: _Tiles) -> Array:
    """(terms, height, width) the Gaussians without their amplitudes."""

    def bell(_: None, rate: Array) -> tuple[None, Array]:
        exponent = jnp.zeros(())
        for k in range(len(rate)):  # a sum over an axis would need a height x width x n tensor
            exponent += rate[k] * (tile.x[k][:, None] - tile.z[k][None]) ** 2
        return None, decay(exponent)

    return _scan(bell, None, tile.rate)[1]


def _sum_of_terms(tile: _Tiles) -> Any:
    return sum(
        amplitude * bell for amplitude, bell in zip(tile.amplitude, _bells(tile), strict=True)
    )


def _write(
    plan: Tiling, shape: tuple[int, int], make: Callable[[Any], Array], sources: Any
) -> Array:
    def put(matrix: Array, item: tuple[Array, Any]) -> tuple[Array, None]:
        corner, tile = list(item[0]), make(item[1])
        return lax.dynamic_update_slice(matrix, tile, corner, allow_negative_indices=False), None

    # A constant fill would be hoisted out of a swarm's loop and then copied, which is slower.
    blank = jnp.full(shape, 0 * jax.tree.leaves(sources)[-1].ravel()[0])
    return _scan(put, blank, (jnp.asarray(plan.corners), sources))[0]


def _scan(step: Callable[[Any, Any], tuple[Any, Any]], start: Any, items: Any) -> tuple[Any, Any]:
    """`lax.scan` that fetches each item a step early.

    XLA otherwise fuses the fetch into the arithmetic, which then runs unvectorised, 4 times slower.
    """
    first = jax.tree.map(lambda array: array[0], items)
    later = jax.tree.map(lambda array: jnp.roll(array, -1, axis=0), items)

    def ahead(carry: tuple[Any, Any], following: Any) -> tuple[tuple[Any, Any], Any]:
        state, out = step(*carry)
        return (state, following), out

    (state, _), outs = lax.scan(ahead, (start, first), later)
    return state, outs


def _assemble_jvp(
    plan: Tiling, shape: tuple[int, int], primals: tuple[_Tiles], tangents: tuple[_Tiles]
) -> tuple[Array, Array]:
    """Each term's tangent is its bell times a quadratic in x: one matrix product in either mode.

    Reverse mode keeps a single term's bells. With several it is quicker to compute them again.
    """
    (tiles,), (change,) = primals, tangents
    quadratics = [
        (powers * plan.rows.owned[:, None], weights * plan.columns.owned[:, None, None])
        for powers, weights in _quadratic(tiles, change)
    ]

    def tile_tangent(bells: Array, quadratics: list[tuple[Array, Array]]) -> Array:
        return jnp.sum(bells * sum(jnp.einsum("ph,cpw->chw", *pair) for pair in quadratics), axis=0)

    if tiles.amplitude.shape[1] == 1:
        _, bells = _scan(lambda _, tile: (None, _bells(tile)), None, tiles)
        matrix = _write(plan, shape, lambda tile: tile, tiles.amplitude[:, None] * bells[:, 0])
        parts = jax.vmap(tile_tangent)(bells, quadratics)
    else:
        again = jax.checkpoint(lambda tile, own: tile_tangent(_bells(tile), own), prevent_cse=False)
        matrix = _write(plan, shape, _sum_of_terms, tiles)
        parts = lax.map(lambda item: again(*item), (tiles, quadratics))
    windows = lax.ScatterDimensionNumbers((1, 2), (), (0, 1))
    blank = jnp.zeros(shape)
    return matrix, lax.scatter_add(blank, plan.corners, parts, windows, mode="promise_in_bounds")


def _quadratic(tiles: _Tiles, change: _Tiles) -> Iterator[tuple[Array, Array]]:
    """d(amplitude bell) / bell: powers (tiles, p, height) and weights (tiles, terms, p, width)."""
    d_amplitude, d_rate = (
        jnp.zeros(part.shape) if isinstance(part, SymbolicZero) else part for part in change[2:]
    )
    origin = tiles.x[:, :, :1]  # expanding (x - z)^2 far from the origin would lose digits
    x, z = tiles.x - origin, (tiles.z - origin)[:, None]
    across = jnp.ones_like(z)
    square = -(tiles.amplitude[..., None] * d_rate)[..., None] * across
    pull = 2 * (tiles.amplitude[..., None] * tiles.rate)[..., None] * across
    linear, constant = -2 * square * z, square * z**2
    if not isinstance(change.z, SymbolicZero):
        linear += pull * change.z[:, None]
        constant -= pull * change.z[:, None] * z
    constant = (d_amplitude[..., None] + jnp.sum(constant, axis=2))[:, :, None]
    yield jnp.hstack([jnp.ones_like(x[:, :1]), x, x**2]), jnp.dstack([constant, linear, square])
    if not isinstance(change.x, SymbolicZero):
        yield jnp.hstack([change.x, change.x * x]), jnp.dstack([pull * z, -pull])
