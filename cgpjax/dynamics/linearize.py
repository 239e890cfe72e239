"""An ensemble's linear model at an operating point, of the least order that matches it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.linalg import block_diag

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.ensemble import Ensemble, States, run_filters
from cgpjax.dynamics.member import Member
from cgpjax.dynamics.records import Record
from cgpjax.runtime.programs import program

_SETTLING = 100  # rows at the operating point, from which each member finds its state
_MOST_DOUBLINGS = 12  # responses are matched for 2^12 rows
_LEAST_DOUBLINGS = 3
_EARLY_DOUBLINGS = 6  # an early error is measured against the response up to row 2^5
_MOST_LOG_GROWTH = 5  # of an unstable response over the rows that are matched
_TOLERANCE = 1e-3


class Linear(NamedTuple):
    """x(t + 1) = A x(t) + B u(t) and y(t) = C x(t) + D u(t), about an operating point."""

    A: Float[np.ndarray, "n n"]
    B: Float[np.ndarray, "n p"]
    C: Float[np.ndarray, "m n"]
    D: Float[np.ndarray, "m p"]


def linearize(
    ensemble: Ensemble,
    u: Float[np.ndarray, "1 p"],
    y: Float[np.ndarray, "1 m"],
    delays: Sequence[int],
) -> Linear:
    """Linearise the members about steady inputs and outputs, in scaled units, and join them."""
    steady = Record.of([(np.tile(u, (_SETTLING, 1)), np.tile(y, (_SETTLING, 1)))], _SETTLING)
    states = run_filters(ensemble.groups, steady).final_states
    groups, weights = _linearize_members(ensemble, states, u[0])
    members = [Linear(*matrices) for group in groups for matrices in zip(*group, strict=True)]
    return _with_dead_times(_reduced(_in_parallel(members, weights)), delays)


@program()
def _linearize_members(
    ensemble: Ensemble, states: States, u: Float[Array, "p"]
) -> tuple[list[Linear], Float[Array, "members m"]]:
    """Return each group's stacked matrices, and each member's weight in the average there."""

    def linearize_one(member: Member, state: AnyArray) -> tuple[Linear, Array]:
        (A, B), (C, D) = jax.jacfwd(member.advance, (0, 1))(state, u)
        _, reading = member.advance(state, u)
        return Linear(A, B, C, D), reading

    def summed_average(readings: Float[Array, "members m"]) -> Array:
        return jnp.sum(ensemble.average(readings[None]).mean)

    groups, readings = zip(*map(jax.vmap(linearize_one), ensemble.groups, states), strict=True)
    return list(groups), jax.grad(summed_average)(jnp.concatenate(readings))


def _in_parallel(members: Sequence[Linear], weights: Float[np.ndarray, "members m"]) -> Linear:
    """Return the system whose output is the weighted sum of the members' outputs."""
    weighted = list(zip(weights[..., None], members, strict=True))
    return Linear(
        A=block_diag(*(member.A for member in members)),
        B=np.vstack([member.B for member in members]),
        C=np.hstack([weight * member.C for weight, member in weighted]),
        D=np.sum([weight * member.D for weight, member in weighted], axis=0),
    )


def _reduced(whole: Linear) -> Linear:
    """Return the fewest states of a balanced realisation that match the step response.

    This is balanced truncation (Moore, 1981) over a finite horizon, which also suits integrators.
    """
    # Around an unstable point, the horizon ends before the growth drowns all else.
    radius = np.abs(np.linalg.eigvals(whole.A)).max()
    horizon = _MOST_LOG_GROWTH / np.log(max(radius, 1 + 1e-9))
    doublings = int(np.clip(np.log2(horizon), _LEAST_DOUBLINGS, _MOST_DOUBLINGS))

    wanted = _step_responses(whole, doublings)
    size = np.abs(wanted).max(axis=2, keepdims=True)
    early_size = size[:_EARLY_DOUBLINGS].max(axis=0)
    allowed = _TOLERANCE * np.maximum(np.maximum.accumulate(size), early_size) + 1e-12

    A, B, C, D = _balanced(whole, doublings)
    for n in range(len(A) + 1):
        truncated = Linear(A[:n, :n], B[:n], C[:, :n], D)
        if np.all(np.abs(_step_responses(truncated, doublings) - wanted) <= allowed):
            break
    return truncated


def _balanced(linear: Linear, doublings: int) -> Linear:
    """Return the system with its states in the order of their Hankel singular values."""
    A, B, C, D = linear
    controllable = _gramian_root(A, B, doublings)
    observable = _gramian_root(A.T, C.T, doublings)
    left, hankel_values, right = np.linalg.svd(observable.T @ controllable, full_matrices=False)
    kept = hankel_values > 1e-12 * hankel_values[0]
    roots = np.sqrt(hankel_values[kept])
    to_balanced = (observable @ left[:, kept] / roots).T
    from_balanced = controllable @ right[kept].T / roots
    return Linear(to_balanced @ A @ from_balanced, to_balanced @ B, C @ from_balanced, D)


def _gramian_root(A: np.ndarray, B: np.ndarray, doublings: int) -> np.ndarray:
    """Return L such that L L^T is the sum of A^t B B^T (A^t)^T over t < 2^doublings."""
    for _ in range(doublings):
        B = np.linalg.qr(np.hstack([B, A @ B]).T).R.T
        A = A @ A
    return B


def _step_responses(linear: Linear, doublings: int) -> Float[np.ndarray, "doublings+1 m p"]:
    """Return the step responses at rows 1, 2, 4 and so on."""
    A, B, C, D = linear
    responses = []
    with np.errstate(all="ignore"):
        for _ in range(doublings + 1):
            responses.append(C @ B + D)
            B = B + A @ B
            A = A @ A
    return np.array(responses)


def _with_dead_times(linear: Linear, delays: Sequence[int]) -> Linear:
    """Put a shift register before each input, with a state for each row of its dead time."""
    registers = [_shift_register(rows) for rows in delays]
    delay = Linear(*(block_diag(*matrices) for matrices in zip(*registers, strict=True)))
    A, B, C, D = linear
    no_feedback = np.zeros((len(delay.A), len(A)))
    return Linear(
        A=np.vstack([np.hstack([A, B @ delay.C]), np.hstack([no_feedback, delay.A])]),
        B=np.vstack([B @ delay.D, delay.B]),
        C=np.hstack([C, D @ delay.C]),
        D=D @ delay.D,
    )


def _shift_register(rows: int) -> Linear:
    """Return the system y(t) = u(t - rows), for which [x(t + 1); y(t)] = [u(t); x(t)]."""
    identity = np.eye(rows + 1)
    return Linear(
        A=identity[:-1, 1:], B=identity[:-1, :1], C=identity[-1:, 1:], D=identity[-1:, :1]
    )
