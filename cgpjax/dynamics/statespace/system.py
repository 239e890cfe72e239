"""The equations of a plant in state-space form, and their simulation."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.chunks import pad
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.runtime.programs import program

FAR = 1e30  # a diverging run stays here, so that its error is huge but finite
_BLOCK = 4  # states and latent GPs are padded to a multiple of this, to compile fewer programs


class System(NamedTuple):
    """[x(t + 1); y(t)] = linear s + injection g(projection s), where s = [x(t); u(t); 1].

    Each of the K latent GPs g is a function of one number, as a weighted sum of basis functions.
    """

    linear: Float[np.ndarray, "n+m n+p+1"]  # [[A, B, a], [C, D, c]]
    injection: Float[np.ndarray, "n+m K"]
    projection: Float[np.ndarray, "K n+p+1"]
    weights: Float[np.ndarray, "K size"]
    limits: Float[np.ndarray, "2 m"]  # where the readings saturate

    @property
    def order(self) -> int:
        return self.linear.shape[-2] - self.limits.shape[-1]

    @property
    def basis_size(self) -> int:
        return self.weights.shape[-1]

    def poles(self) -> Complex[np.ndarray, "n"]:
        return np.linalg.eigvals(self.linear[: self.order, : self.order])

    def latent(self, z: Float[Array, "K"]) -> Float[Array, "K"]:
        """Evaluate each latent GP at its input."""
        return jnp.sum(self.weights * basis.values(z, self.basis_size), axis=1)

    def latent_derivatives(self, signals: Float[np.ndarray, "T n+p+1"]) -> Float[np.ndarray, "T K"]:
        """Return the derivative of each latent GP along a run."""
        derivatives = basis.derivatives(signals @ self.projection.T, self.basis_size)
        return np.einsum("tkb,kb->tk", derivatives, self.weights)

    def transitions(self, derivatives: Float[np.ndarray, "*T K"]) -> Float[np.ndarray, "*T n+m n"]:
        """Return how the next state and the outputs depend on the state, given the GPs' slopes."""
        linear = self.linear[:, : self.order]
        loops = np.einsum("ik,kj->kij", self.injection, self.projection[:, : self.order])
        through_gps = derivatives @ loops.reshape(len(loops), linear.size)
        return linear + through_gps.reshape(*derivatives.shape[:-1], *linear.shape)

    def parameters(self) -> Float[np.ndarray, "P"]:
        """Return the entries of all the matrices but the limits, as one vector."""
        matrices = self.linear, self.injection, self.projection, self.weights
        return np.concatenate([matrix.ravel() for matrix in matrices])

    def with_parameters(self, parameters: Float[np.ndarray, "P"]) -> "System":
        ends = np.cumsum([self.linear.size, self.injection.size, self.projection.size])
        linear, injection, projection, weights = np.split(parameters, ends)
        return System(
            linear.reshape(self.linear.shape),
            injection.reshape(self.injection.shape),
            projection.reshape(self.projection.shape),
            weights.reshape(self.weights.shape),
            self.limits,
        )

    def with_states(self, count: int) -> "System":
        """Return the same plant with so many more states, which stay at zero."""
        if not count:
            return self
        return self._replace(
            linear=insert_zeros(self.linear, self.order, count, axes=(0, 1)),
            injection=insert_zeros(self.injection, self.order, count, axes=(0,)),
            projection=insert_zeros(self.projection, self.order, count, axes=(1,)),
        )

    def with_latents(self, count: int) -> "System":
        """Return the same plant with so many more latent GPs, which are zero."""
        total = len(self.weights) + count
        return self._replace(
            injection=pad(self.injection.T, total).T,
            projection=pad(self.projection, total),
            weights=pad(self.weights, total),
        )

    def padded_to_blocks(self) -> "System":
        return self.with_states(-self.order % _BLOCK).with_latents(-len(self.weights) % _BLOCK)


class Run(NamedTuple):
    signals: Float[np.ndarray, "T n+p+1"]  # s
    latent: Float[np.ndarray, "T K"]  # g
    outputs: Float[np.ndarray, "T m"]  # before saturation


def run(system: System, starts: Float[np.ndarray, "experiments n"], record: Record) -> Run:
    """Simulate each experiment freely from its own starting state."""
    rows, n = len(record.y), system.order
    padded = system.padded_to_blocks()
    inputs = np.column_stack([record.u, np.ones(rows)])
    start_of_row = pad(starts.T, padded.order).T[record.experiment]
    series = inputs, record.first, start_of_row

    length = chunk_length(rows)
    x = np.zeros(padded.order)
    parts = []
    for first in range(0, rows, length):
        chunk = [pad(each[first : first + length], length) for each in series]
        x, part = _run_chunk(padded, x, *chunk)
        parts.append(part)
    states_and_latent = np.concatenate(parts)[:rows]

    signals = np.hstack([states_and_latent[:, :n], inputs])
    latent = states_and_latent[:, padded.order : padded.order + len(system.weights)]
    return Run(signals, latent, signals @ system.linear[n:].T + latent @ system.injection[n:].T)


@program()
def _run_chunk(
    system: System,
    x: Float[Array, "n"],
    inputs: Float[Array, "T p+1"],
    first: Bool[Array, "T"],
    starts: Float[Array, "T n"],
) -> tuple[Float[Array, "n"], Float[Array, "T n+K"]]:
    """Return the state after the chunk, and [x, g] at each row."""
    n = len(x)

    def advance(x: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        x_from_inputs, z_from_inputs, is_first, start = row
        x = jnp.where(is_first, start, x)
        g = system.latent(z_from_inputs + matvec(system.projection[:, :n], x))
        next_x = x_from_inputs + matvec(system.linear[:n, :n], x) + matvec(system.injection[:n], g)
        return jnp.clip(next_x, -FAR, FAR), jnp.concatenate([x, g])

    x_from_inputs = inputs @ system.linear[:n, n:].T
    z_from_inputs = inputs @ system.projection[:, n:].T
    return lax.scan(advance, x, (x_from_inputs, z_from_inputs, first, starts))


def matvec(matrix: Float[AnyArray, "a b"], vector: Float[AnyArray, "b"]) -> Float[Array, "a"]:
    """Multiply in a way that XLA fuses into its loop, which is several times as fast if small."""
    return jnp.sum(matrix * vector[None], axis=1)


def chunk_length(rows: int) -> int:
    """Records pass through compiled loops in chunks, so that all lengths share two programs."""
    return 256 if rows <= 1536 else 1024


def insert_zeros(matrix: np.ndarray, place: int, count: int, axes: tuple[int, ...]) -> np.ndarray:
    """Insert rows or columns of zeros before `place`. `np.insert` is five times as slow."""
    for axis in axes:
        rows = matrix.swapaxes(0, axis)
        zeros = np.zeros((count, rows.shape[1]))
        matrix = np.concatenate([rows[:place], zeros, rows[place:]]).swapaxes(0, axis)
    return matrix
