"""Sample paths of NARX models, for the error bars of files of format version 1."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from cgpjax.dynamics.narx.simulate import Narx, run
from cgpjax.dynamics.records import Record


class Committee(NamedTuple):
    """Every array has one member on each index of its leading axis."""

    members: Narx
    explaining: Array  # C, where the GP's variance is the prior's less |C k|^2
    shares: Array

    def run(self, record: Record, gain: Any, pasts: Array | None = None) -> tuple[Array, Array]:
        """The average run (T, m), and each member's regressor vectors (members, T, n)."""
        runs, x, _ = jax.vmap(run, (0, None, None, 0))(self.members, record, gain, pasts)
        return jnp.tensordot(self.shares, jax.vmap(Narx.readings)(self.members, runs), 1), x


class Noise(NamedTuple):
    """What makes one path of a member differ from another. Variances are (m,), in scaled units."""

    doubt: Array  # share of the GP's own variance that is used
    drift: Array  # a push on every step, the same all along a path
    process: Array  # white noise that is fed back
    sensor: Array  # white noise that is not


def _unexplained(member: tuple[Narx, Array, Array]) -> Array:
    """(T, m) the GP's variance along a run."""
    narx, explaining, x = member

    def explained(x: Array) -> Array:
        return jnp.sum((narx.cross(x @ narx.view) @ explaining.T) ** 2, axis=1)

    prior = jnp.einsum("ddc->d", narx.gaussians.amplitude)
    return jnp.maximum(prior[None] - lax.map(explained, x, batch_size=512), 0)


@partial(jax.jit, static_argnames="count")
def draw(
    committee: Committee,
    noise: Noise,
    record: Record,
    gain: Any,
    key: Array,
    count: int,
    pasts: Array | None = None,
) -> tuple[Array, Array, Array]:
    """The average run (T, m); (count, T, m) paths before each step's own noise; and that noise.

    A path follows one member. It keeps one draw of the GP's error, which grows away from the data.
    """
    mean, x = committee.run(record, gain, pasts)
    unexplained = lax.map(_unexplained, (committee.members, committee.explaining, x))
    pushes = jnp.sqrt(noise.drift[None, None] + noise.doubt * unexplained)

    def one(chosen: Array, key: Array) -> tuple[Array, Array]:
        narx, push, past = jax.tree.map(
            lambda leaf: leaf[chosen], (committee.members, pushes, pasts)
        )
        sign, white = map(jax.random.normal, jax.random.split(key), (mean[:1].shape, mean.shape))
        white *= jnp.sqrt(noise.process)[None]
        return narx.readings(run(narx, record, gain, past, push * sign + white)[0] - white), white

    keys = jax.random.split(key, count + 1)
    lots = (jnp.arange(count) + jax.random.uniform(keys[0])) / count
    chosen = jnp.searchsorted(jnp.cumsum(committee.shares)[:-1], lots, method="compare_all")
    return mean, *jax.vmap(one)(chosen, keys[1:])


@partial(jax.jit, static_argnames="count")
def moments(
    committee: Committee,
    noise: Noise,
    record: Record,
    gain: Any,
    key: Array,
    count: int,
    pasts: Array | None = None,
) -> tuple[Array, Array]:
    """The average run, and the mean squared distance of a new measurement from it."""
    mean, drawn, _ = draw(committee, noise, record, gain, key, count, pasts)
    return mean, jnp.mean((drawn - mean[None]) ** 2, axis=0) + (noise.process + noise.sensor)[None]


@partial(jax.jit, static_argnames=("count", "steps"))
def ahead(
    committee: Committee, noise: Noise, record: Record, key: Array, count: int, steps: int
) -> tuple[Array, Array]:
    """`moments` of each row, from the measurements up to `steps` rows before it."""
    (rows, outputs), depth = record.y.shape, max(committee.members.lags.y)
    pasts = committee.run(record, 1.0)[1][..., : depth * outputs].reshape(-1, rows, depth, outputs)

    def one(last: Array) -> tuple[Array, Array]:
        rows = jnp.maximum(last - jnp.arange(steps)[::-1], 0)
        part = jax.tree.map(lambda series: series[rows], record)
        mean, variance = moments(committee, noise, part, 0.0, key, count, pasts[:, rows[0]])
        return mean[-1], variance[-1]

    return lax.map(one, jnp.arange(rows))
