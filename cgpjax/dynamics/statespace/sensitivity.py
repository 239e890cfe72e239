"""The normal equations of a free run, from one forward recursion of its sensitivities.

Every parameter acts as a signal in time that enters the next state and the output along a fixed
direction. A column of the Jacobian is that signal filtered by the plant, linearised along the run.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.linalg.lapack import dposv

from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.system import Run, System, chunk_length, pad
from cgpjax.runtime.programs import program

_MOST_UNROLLED = 8  # states up to which a written-out product beats a matrix one
_WIDTH = 96  # columns filtered at once; fixed, to compile once


class Residuals(NamedTuple):
    """Row t of the least-squares problem is weights[t] (error[t] - memory[t] error[t - 1])."""

    whitened: np.ndarray  # (T, m) before the weights
    memory: np.ndarray
    weights: np.ndarray


class Probes(NamedTuple):
    """Columns for parameters that the plant does not have yet."""

    directions: np.ndarray  # (n + m, columns)
    signals: np.ndarray  # (T, .)
    which: np.ndarray  # (columns,) of the signals


class Normal(NamedTuple):
    """[J, e]^T [J, e], with the rows for each experiment's starting state kept apart."""

    shared: np.ndarray  # (P + 1, P + 1)
    starts: np.ndarray  # (experiments, n, n + P + 1)

    def eliminate(self, damping: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """`shared` with the starting states solved for, and their regression on [J, e]."""
        (cross, solved), size = self._regress(damping), len(self.shared)
        return self.shared - cross.reshape(-1, size).T @ solved.reshape(-1, size), solved

    def diagonal(self) -> np.ndarray:
        """Of `shared` with the starting states solved for."""
        return np.diag(self.shared) - np.einsum("eip,eip->p", *self._regress(0))

    def _regress(self, damping: float) -> tuple[np.ndarray, np.ndarray]:
        n = self.starts.shape[1]
        own, cross = self.starts[..., :n], self.starts[..., n:]
        return cross, np.linalg.solve(own * (1 + (damping + 1e-12) * np.eye(n)), cross)


def solve_positive(gram: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
    """With `ridge` on the diagonal. SciPy's own checks would take as long as LAPACK."""
    if not len(gram):
        return right
    matrix = gram.copy()
    matrix.flat[:: len(matrix) + 1] += ridge
    _, solution, failed = dposv(matrix.T, right, lower=True, overwrite_a=True)
    if failed or not np.isfinite(solution).all():
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return solution


def latent_slopes(system: System, signals: np.ndarray) -> np.ndarray:
    """(T, K) g' along a run."""
    slopes = basis.slopes(signals @ system.projection.T, system.weights.shape[1])
    return np.einsum("tkb,kb->tk", slopes, system.weights)


def normal_equations(
    system: System,
    run: Run,
    record: Record,
    residuals: Residuals,
    free: np.ndarray,
    probes: Probes | None = None,
) -> Normal:
    """For the `free` entries of the system's flattened matrices, and then any probes."""
    (rows, m), n = record.y.shape, system.order
    directions, which = _columns(system, free, probes)
    columns = len(which)
    blocks = [slice(first, first + _WIDTH) for first in range(0, columns, _WIDTH)]
    directions, which = (pad(each.T, len(blocks) * _WIDTH).T for each in (directions, which))
    loops = np.einsum("ik,kj->kij", system.injection, system.projection[:, :n])
    loops = loops.reshape(-1, (n + m) * n)
    experiment, length = np.cumsum(record.first) - 1, chunk_length(rows)
    shared, starts = np.zeros((columns + 1,) * 2), np.zeros((experiment[-1] + 1, n, columns + 1))
    carries = [np.zeros((n + m, _WIDTH))] * len(blocks)
    for first in range(0, rows, length):
        now = slice(first, first + length)
        s = run.signals[now]
        slopes = latent_slopes(system, s)
        signals = [
            s,
            run.latent[now],
            (slopes[:, :, None] * s[:, None]).reshape(len(s), -1),
            basis.values(s @ system.projection.T, system.weights.shape[1]).reshape(len(s), -1),
            *([probes.signals[now]] if probes else []),
        ]
        transitions = system.linear[:, :n] + (slopes @ loops).reshape(len(s), n + m, n)
        series = transitions, record.first[now], residuals.memory[now], residuals.weights[now]
        table, *rest = (pad(each, length) for each in (np.hstack(signals), *series))
        both = np.empty((len(s), m, len(which) + 1))
        for k, block in enumerate(blocks):
            reset = np.eye(n, _WIDTH) * (k == 0)
            carries[k], part = _filter(
                carries[k], reset, directions[:, block], table.take(which[block], axis=1), *rest
            )
            both[..., block] = part[: len(s)]
        both[..., columns] = residuals.whitened[now] * residuals.weights[now]
        both = both[..., : columns + 1]
        labels, places = np.unique(experiment[now], return_index=True)
        for label, part in zip(labels, np.split(both, places[1:]), strict=True):
            flat = part.reshape(-1, columns + 1)
            gram = flat.T @ flat
            shared += gram
            starts[label] += gram[:n]
    return Normal(shared[n:, n:], starts)


def _columns(system: System, free: np.ndarray, probes: Probes | None) -> tuple[np.ndarray, ...]:
    """Each column's direction and the number of its signal. The starting state has the first n."""
    (rows, s), (latents, size) = system.linear.shape, system.weights.shape
    direct, through = np.eye(rows), system.injection
    blocks = [(direct, s), (direct, latents), (through, s), (through, size)]
    directions = np.hstack([np.repeat(block, count, axis=1) for block, count in blocks])[:, free]
    ends = np.cumsum([s, latents, latents * (s + size)])
    which = np.concatenate(
        [np.tile(np.arange(s), rows), np.tile(np.arange(*ends[:2]), rows), np.arange(*ends[1:])]
    )[free]
    if probes:
        directions = np.hstack([directions, probes.directions])
        which = np.append(which, ends[-1] + probes.which)
    n = system.order
    return np.hstack([np.zeros((rows, n)), directions]), np.append(np.zeros(n, int), which)


@program()
def _filter(carry: Array, reset: Array, directions: Array, *series: Array) -> tuple[Array, Array]:
    """The rows of the weighted Jacobian. The carry is the state's sensitivity and the output's."""
    n = len(reset)

    def advance(state: Array, now: tuple[Array, ...]) -> tuple[Array, Array]:
        signals, transition, first = now
        state = jnp.where(first, reset, state)
        both = directions * signals[None]
        if n > _MOST_UNROLLED:
            both += transition @ state
        else:
            both += sum(transition[:, i, None] * state[i][None] for i in range(n))
        return both[:n], both[n:]

    state, outputs = lax.scan(advance, carry[:n], series[:3])
    memory, weights = (each[..., None] for each in series[3:])
    earlier = jnp.concatenate([carry[None, n:], outputs[:-1]])
    return jnp.vstack([state, outputs[-1]]), weights * (outputs - memory * earlier)
