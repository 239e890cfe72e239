"""An ensemble's linear model at an operating point, of the least order that matches it."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import block_diag

from cgpjax.dynamics.ensemble import Ensemble, Member
from cgpjax.dynamics.records import Record

_SETTLING = 100  # rows at the operating point, from which each member finds its state
_DOUBLINGS = 12  # responses are matched for 2^12 rows
_TOLERANCE = 1e-3


class Linear(NamedTuple):
    """x(t + 1) = A x(t) + B u(t) and y(t) = C x(t) + D u(t), about an operating point."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def linearize(ensemble: Ensemble, u: np.ndarray, y: np.ndarray, delays: Sequence[int]) -> Linear:
    """In scaled units."""
    record = Record.of([(np.tile(u, (_SETTLING, 1)), np.tile(y, (_SETTLING, 1)))], _SETTLING)
    groups, weights = jax.tree.map(np.asarray, _tangents(ensemble, record))
    A, B, C, D = ([each for group in part for each in group] for part in zip(*groups, strict=True))
    weights = weights[..., None]
    parallel = (
        block_diag(*A),
        np.vstack(B),
        np.hstack([w * c for w, c in zip(weights, C, strict=True)]),
        np.sum(weights * np.array(D), axis=0),
    )
    return _delayed(_reduced(Linear(*parallel)), delays)


@jax.jit
def _tangents(ensemble: Ensemble, record: Record) -> tuple[list[Linear], Array]:
    """Each member's matrices, and its weight (members, m) in the average at this point."""

    def tangent(member: Member) -> tuple[tuple, Array]:
        point = member.states(record)[-1], record.u[0]
        (A, B), (C, D) = jax.jacfwd(member.advance, (0, 1))(*point)
        return (A, B, C, D), member.advance(*point)[1]

    groups, outputs = zip(*map(jax.vmap(tangent), ensemble.groups), strict=True)
    weights = jax.grad(lambda y: ensemble.average(y[:, None])[0].sum())(jnp.concatenate(outputs))
    return list(groups), weights


def _reduced(whole: Linear) -> Linear:
    """Balanced truncation over a finite horizon, which also suits integrators."""
    A, B, C, D = whole
    radius = np.abs(np.linalg.eigvals(A)).max()
    # Around an unstable point, the horizon ends before the growth drowns all else.
    doublings = int(np.clip(np.log2(5 / np.log(max(radius, 1 + 1e-9))), 3, _DOUBLINGS))
    reached, observed = (_gramian_root(a, b, doublings) for a, b in [(A, B), (A.T, C.T)])
    left, sizes, right = np.linalg.svd(observed.T @ reached, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    inward = (observed @ left[:, kept] / np.sqrt(sizes[kept])).T
    outward = reached @ right[kept].T / np.sqrt(sizes[kept])
    A, B, C = inward @ A @ outward, inward @ B, C @ outward
    wanted = _steps(whole, doublings)
    size = np.abs(wanted).max(axis=2, keepdims=True)
    allowed = _TOLERANCE * np.maximum(np.maximum.accumulate(size), size[:6].max(axis=0))
    for n in range(len(A) + 1):
        small = Linear(A[:n, :n], B[:n], C[:, :n], D)
        if np.all(np.abs(_steps(small, doublings) - wanted) <= allowed + 1e-12):
            break
    return small


def _gramian_root(A: np.ndarray, B: np.ndarray, doublings: int) -> np.ndarray:
    for _ in range(doublings):
        A, B = A @ A, np.linalg.qr(np.hstack([B, A @ B]).T).R.T
    return B


def _steps(linear: Linear, doublings: int) -> np.ndarray:
    """(., m, p) the step responses at rows 1, 2, 4 and so on."""
    (A, B, C, D), found = linear, []
    with np.errstate(all="ignore"):
        for _ in range(doublings + 1):
            found.append(C @ B + D)
            A, B = A @ A, B + A @ B
    return np.array(found)


def _delayed(linear: Linear, delays: Sequence[int]) -> Linear:
    """With a further state for each row of each input's dead time."""
    lines = [np.eye(rows + 1) for rows in delays]
    taps = [
        block_diag(*(line[part] for line in lines))
        for part in (np.s_[:-1, 1:], np.s_[:-1, :1], np.s_[-1:, 1:], np.s_[-1:, :1])
    ]
    shift, entry, late, direct = taps
    A, B, C, D = linear
    top, bottom = np.hstack([A, B @ late]), np.hstack([np.zeros((len(shift), len(A))), shift])
    return Linear(
        np.vstack([top, bottom]),
        np.vstack([B @ direct, entry]),
        np.hstack([C, D @ late]),
        D @ direct,
    )
