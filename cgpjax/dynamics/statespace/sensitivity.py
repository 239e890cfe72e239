"""The normal equations of a free run, from one forward recursion of its sensitivities.

Every parameter acts as a signal in time that enters the next state and the output along a fixed
direction. A column of the Jacobian is that signal filtered by the plant, linearised along the run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from cgpjax.dynamics.chunks import pad
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.fit import Free
from cgpjax.dynamics.statespace.system import Run, System, chunk_length
from cgpjax.runtime.programs import program

_MOST_UNROLLED = 8  # states up to which a written-out product beats a matrix one
_WIDTH = 96  # columns filtered at once; fixed, to compile once


class Residuals(NamedTuple):
    """Row t of the least-squares problem is weights[t] (error[t] - memory[t] error[t - 1])."""

    whitened: Float[np.ndarray, "T m"]  # before the weights
    memory: Float[np.ndarray, "T m"]
    weights: Float[np.ndarray, "T m"]


class TrialColumns(NamedTuple):
    """Columns of the Jacobian for parameters that the plant does not have yet."""

    directions: Float[np.ndarray, "n+m columns"]
    signals: Float[np.ndarray, "T signals"]
    signal_numbers: Int[np.ndarray, "columns"]


class Jacobian(NamedTuple):
    """The derivatives of a run's residuals, by what defines them. They are too many to store."""

    system: System
    run: Run
    record: Record
    residuals: Residuals
    free: Free
    trial_columns: TrialColumns | None = None


class GaussNewtonEquations(NamedTuple):
    """[J, e]^T [J, e], with the rows for each experiment's starting state kept apart."""

    shared: Float[np.ndarray, "P+1 P+1"]
    starts: Float[np.ndarray, "experiments n n+P+1"]

    def eliminate_starts(
        self, damping: float = 0.0
    ) -> tuple[Float[np.ndarray, "P+1 P+1"], Float[np.ndarray, "experiments n P+1"]]:
        """Return the Schur complement of the starting states, and their regression on [J, e]."""
        cross, regression = self._regress_starts(damping)
        size = len(self.shared)
        return self.shared - cross.reshape(-1, size).T @ regression.reshape(-1, size), regression

    def diagonal(self) -> Float[np.ndarray, "P+1"]:
        """Return the diagonal of that Schur complement."""
        cross, regression = self._regress_starts(0)
        return np.diag(self.shared) - np.einsum("eip,eip->p", cross, regression)

    def _regress_starts(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        n = self.starts.shape[1]
        own, cross = self.starts[..., :n], self.starts[..., n:]
        return cross, np.linalg.solve(own * (1 + (damping + 1e-12) * np.eye(n)), cross)


def normal_equations(jacobian: Jacobian) -> GaussNewtonEquations:
    """Return the equations for the free parameters, and then for any trial columns."""
    n = jacobian.system.order
    size = n + int(jacobian.free.sum()) + 1
    if jacobian.trial_columns:
        size += len(jacobian.trial_columns.signal_numbers)
    experiment = jacobian.record.experiment
    shared = np.zeros((size, size))
    starts = np.zeros((experiment[-1] + 1, n, size))
    for rows, augmented in _jacobian_chunks(jacobian):
        numbers, firsts = np.unique(experiment[rows], return_index=True)
        for number, part in zip(numbers, np.split(augmented, firsts[1:]), strict=True):
            flat = part.reshape(-1, size)
            gram = flat.T @ flat
            shared += gram
            starts[number] += gram[:n]
    return GaussNewtonEquations(shared[n:, n:], starts)


def _jacobian_chunks(
    jacobian: Jacobian,
) -> Iterator[tuple[slice, Float[np.ndarray, "rows m n+P+1"]]]:
    """Yield each chunk's rows and its weighted [J, e], with the starting state's columns first."""
    system, run, record, residuals, free, trial_columns = jacobian
    m, n = record.y.shape[1], system.order
    directions, signal_numbers = jacobian_columns(system, free, trial_columns)
    columns = len(signal_numbers)
    blocks = [slice(first, first + _WIDTH) for first in range(0, columns, _WIDTH)]
    directions = pad(directions.T, len(blocks) * _WIDTH).T
    signal_numbers = pad(signal_numbers, len(blocks) * _WIDTH)

    length = chunk_length(len(record.y))
    carries = [np.zeros((n + m, _WIDTH))] * len(blocks)
    for first in range(0, len(record.y), length):
        rows = slice(first, first + length)
        count = len(record.y[rows])
        derivatives = system.latent_derivatives(run.signals[rows])
        signals = _signals(system, run.signals[rows], run.latent[rows], derivatives)
        if trial_columns:
            signals.append(trial_columns.signals[rows])
        table = pad(np.hstack(signals), length)
        transitions = system.transitions(derivatives)
        series = transitions, record.first[rows], residuals.memory[rows], residuals.weights[rows]
        padded_series = [pad(each, length) for each in series]

        augmented = np.empty((count, m, len(signal_numbers) + 1))
        for k, block in enumerate(blocks):
            at_start = np.eye(n, _WIDTH) if k == 0 else np.zeros((n, _WIDTH))
            block_signals = table.take(signal_numbers[block], axis=1)
            carries[k], filtered = _filter_signals(
                carries[k], at_start, directions[:, block], block_signals, *padded_series
            )
            augmented[..., block] = filtered[:count]
        augmented[..., columns] = residuals.whitened[rows] * residuals.weights[rows]
        yield rows, augmented[..., : columns + 1]


def _signals(
    system: System,
    s: Float[np.ndarray, "T n+p+1"],
    latent: Float[np.ndarray, "T K"],
    derivatives: Float[np.ndarray, "T K"],
) -> list[Float[np.ndarray, "T _"]]:
    """Return the signals of the linear part, the injection, the projection and the weights."""
    of_projection = derivatives[:, :, None] * s[:, None]
    of_weights = basis.values(s @ system.projection.T, system.basis_size)
    return [s, latent, of_projection.reshape(len(s), -1), of_weights.reshape(len(s), -1)]


def jacobian_columns(
    system: System, free: Free, trial_columns: TrialColumns | None
) -> tuple[Float[np.ndarray, "n+m columns"], Int[np.ndarray, "columns"]]:
    """Return each column's direction, and the number of its signal among the `_signals`.

    The first n columns are those of the starting state, which has no signal.
    """
    n = system.order
    rows, width = system.linear.shape
    latents = len(system.weights)
    directions = np.hstack(
        [
            np.repeat(np.eye(rows), width, axis=1),
            np.repeat(np.eye(rows), latents, axis=1),
            np.repeat(system.injection, width, axis=1),
            np.repeat(system.injection, system.basis_size, axis=1),
        ]
    )
    # All the rows of the linear part share their signals, and so do those of the injection.
    shared = width + latents
    total = shared + system.projection.size + system.weights.size
    signal_numbers = np.concatenate(
        [
            np.tile(np.arange(width), rows),
            np.tile(np.arange(width, shared), rows),
            np.arange(shared, total),
        ]
    )
    directions = np.hstack([np.zeros((rows, n)), directions[:, free]])
    signal_numbers = np.append(np.zeros(n, int), signal_numbers[free])
    if trial_columns:
        directions = np.hstack([directions, trial_columns.directions])
        signal_numbers = np.append(signal_numbers, total + trial_columns.signal_numbers)
    return directions, signal_numbers


@program()
def _filter_signals(
    carry: Float[Array, "n+m columns"],
    at_start: Float[Array, "n columns"],
    directions: Float[Array, "n+m columns"],
    signals: Float[Array, "T columns"],
    transitions: Float[Array, "T n+m n"],
    first: Bool[Array, "T"],
    memory: Float[Array, "T m"],
    weights: Float[Array, "T m"],
) -> tuple[Float[Array, "n+m columns"], Float[Array, "T m columns"]]:
    """Return the next carry and the rows of the weighted Jacobian.

    The carry is the sensitivity of the state, and that of the last output. At the first row of an
    experiment the state's sensitivity is `at_start`.
    """
    n = len(at_start)

    def advance(state: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        signal, transition, is_first = row
        state = jnp.where(is_first, at_start, state)
        state_and_output = directions * signal[None]
        if n > _MOST_UNROLLED:
            state_and_output += transition @ state
        else:
            state_and_output += sum(transition[:, i, None] * state[i][None] for i in range(n))
        return state_and_output[:n], state_and_output[n:]

    state, outputs = lax.scan(advance, carry[:n], (signals, transitions, first))
    previous = jnp.concatenate([carry[None, n:], outputs[:-1]])
    whitened = outputs - memory[..., None] * previous
    return jnp.vstack([state, outputs[-1]]), weights[..., None] * whitened
