"""Several models of one plant, each run on its own state, and their robust average."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.dynamics.records import Record
from cgpjax.prepare.limits import saturate
from cgpjax.runtime.programs import program

_FAR_APART = 4  # times the tolerance, at which disagreement is capped


class Member(Protocol):
    """What every kind of model offers. It is a pytree."""

    def states(self, record: Record) -> Array:
        """(T + 1, n) the state at each row of one experiment, given the rows before it."""

    def advance(self, state: Array, u: Array) -> tuple[Array, Array]:
        """The next state, and this row's readings."""


class Ensemble(NamedTuple):
    groups: tuple[Any, ...]  # each is members of one kind and shape, stacked on a leading axis
    shares: Any  # (members,)
    tolerance: Any  # (m,) no member counts as further than this from their median

    def each(self, function: Callable[[Member], Array]) -> Array:
        return jnp.concatenate([jax.vmap(function)(group) for group in self.groups])

    def average(self, runs: Array) -> tuple[Array, Array]:
        """The mean (T, m) of the members' runs, and their variance about it."""
        return robust_moments(runs, self.shares, self.tolerance)


def stack(members: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *members)


def robust_moments(runs: Any, shares: Any, tolerance: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """While the runs (members, T, m) agree this is their plain mean; one that runs away is capped.

    Their disagreement is capped far less, so that the band still shows it.
    """
    weights = shares[:, None, None]
    # The weighted median is the greatest value with under half of the weight below it.
    below = sum(share * (run[None] < runs) for share, run in zip(shares, runs, strict=True))
    median = xp.take_along_axis(runs, xp.where(below < 0.5, runs, -np.inf).argmax(axis=0)[None], 0)
    cap = tolerance[None, None]
    mean = median + xp.sum(weights * saturate(runs - median, (-cap, cap), xp), axis=0)[None]
    apart = saturate(runs - mean, (-_FAR_APART * cap, _FAR_APART * cap), xp)
    return mean[0], xp.sum(weights * apart**2, axis=0)


@program()
def simulate(ensemble: Ensemble, start: Record, u: Array) -> tuple[Array, Array]:
    """`average` over the rows of `start`, each one step ahead, and then in free run under u."""

    def run(member: Member) -> Array:
        states = member.states(start)
        early = jax.vmap(member.advance)(states[:-1], start.u)[1]
        return jnp.vstack(
            [early, lax.scan(lambda x, now: member.advance(x, now), states[-1], u)[1]]
        )

    return ensemble.average(ensemble.each(run))


@program(static=1)
def predict(steps: int, ensemble: Ensemble, record: Record) -> tuple[Array, Array]:
    """`average` of each row, from the measurements up to `steps` rows before it."""
    rows = jnp.arange(len(record.y))

    def run(member: Member) -> Array:
        def advance(carry: tuple[Array, Array], back: Array) -> tuple[tuple[Array, Array], None]:
            begun = (rows >= back)[:, None]
            moved, y = jax.vmap(member.advance)(carry[0], record.u[jnp.maximum(rows - back, 0)])
            return (jnp.where(begun, moved, carry[0]), y), None

        states = member.states(record)[jnp.maximum(rows - steps + 1, 0)]
        return lax.scan(advance, (states, jnp.zeros(record.y.shape)), jnp.arange(steps)[::-1])[0][1]

    return ensemble.average(ensemble.each(run))
