"""The equations of a plant in state-space form, and their simulation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.runtime.programs import program

FAR = 1e30  # a diverging run stays here, so that its error is huge but finite
_BLOCK = 4  # states and latent GPs are padded to a multiple of this, to compile fewer programs


class System(NamedTuple):
    """[x(t + 1); y(t)] = linear s + injection g(projection s), where s = [x(t); u(t); 1].

    Each of the K latent GPs g is a function of one number, as a weighted sum of basis functions.
    """

    linear: Any  # (n + m, n + p + 1): [[A, B, a], [C, D, c]]
    injection: Any  # (n + m, K)
    projection: Any  # (K, n + p + 1)
    weights: Any  # (K, size)
    limits: Any  # (2, m) where the readings saturate

    @property
    def order(self) -> int:
        return self.linear.shape[-2] - self.limits.shape[-1]

    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.linear[: self.order, : self.order])

    def latent(self, z: Array) -> Array:
        """g at z (K,)."""
        return jnp.sum(self.weights * basis.values(z, self.weights.shape[1], jnp), axis=1)

    def with_states(self, count: int) -> "System":
        """The same plant with more states, which stay at zero."""
        if not count:
            return self
        return self._replace(
            linear=widen(self.linear, self.order, count, 0, 1),
            injection=widen(self.injection, self.order, count, 0),
            projection=widen(self.projection, self.order, count, 1),
        )

    def with_latents(self, count: int) -> "System":
        """The same plant with more latent GPs, which are zero."""
        total = len(self.weights) + count
        return self._replace(
            injection=pad(self.injection.T, total).T,
            projection=pad(self.projection, total),
            weights=pad(self.weights, total),
        )

    def blocked(self) -> "System":
        return self.with_states(-self.order % _BLOCK).with_latents(-len(self.weights) % _BLOCK)


class Run(NamedTuple):
    signals: np.ndarray  # (T, n + p + 1) s
    latent: np.ndarray  # (T, K) g
    outputs: np.ndarray  # (T, m) before saturation


def run(system: System, starts: np.ndarray, record: Record) -> Run:
    """A free run of each experiment from its row of `starts` (experiments, n)."""
    rows, n = len(record.y), system.order
    inputs = np.column_stack([record.u, np.ones(rows)])
    blocked, parts, length = system.blocked(), [], chunk_length(rows)
    series = inputs, record.first, pad(starts.T, blocked.order).T[np.cumsum(record.first) - 1]
    x = np.zeros(blocked.order)
    for first in range(0, rows, length):
        x, part = _run(blocked, x, *(pad(each[first : first + length], length) for each in series))
        parts.append(part)
    both = np.concatenate(parts)[:rows]
    states, latent = both[:, :n], both[:, blocked.order :][:, : len(system.weights)]
    signals = np.hstack([states, inputs])
    return Run(signals, latent, signals @ system.linear[n:].T + latent @ system.injection[n:].T)


@program()
def _run(system: System, x: Array, inputs: Array, first: Array, starts: Array) -> tuple[Array, ...]:
    n = len(x)

    def advance(x: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        driven, z, first, start = now
        x = jnp.where(first, start, x)
        g = system.latent(z + times(system.projection[:, :n], x))
        following = driven + times(system.linear[:n, :n], x) + times(system.injection[:n], g)
        return jnp.clip(following, -FAR, FAR), jnp.concatenate([x, g])

    driven, z = inputs @ system.linear[:n, n:].T, inputs @ system.projection[:, n:].T
    return lax.scan(advance, x, (driven, z, first, starts))


def times(matrix: Array, vector: Array) -> Array:
    """A product that XLA fuses into its loop, which for small sizes is several times as fast."""
    return jnp.sum(matrix * vector[None], axis=1)


def chunk_length(rows: int) -> int:
    """Records pass through compiled loops in chunks, so that any length shares two programs."""
    return 256 if rows <= 1536 else 1024


def widen(matrix: np.ndarray, place: int, count: int, *axes: int) -> np.ndarray:
    """With `count` rows or columns of zeros before `place`; `np.insert` is five times as slow."""
    for axis in axes:
        rows = matrix.swapaxes(0, axis)
        zeros = np.zeros((count, rows.shape[1]))
        matrix = np.concatenate([rows[:place], zeros, rows[place:]]).swapaxes(0, axis)
    return matrix


def pad(array: np.ndarray, length: int) -> np.ndarray:
    """With rows of zeros after it."""
    if len(array) == length:
        return array
    padded = np.zeros((length, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded
