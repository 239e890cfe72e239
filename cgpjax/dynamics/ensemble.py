"""Several models of one plant, each run on its own state, and their robust average."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from cgpjax.arrays import AnyArray, is_traced, namespace
from cgpjax.dynamics.chunks import map_over_rows, scan_over_rows
from cgpjax.dynamics.member import Belief, Member
from cgpjax.dynamics.records import Record
from cgpjax.prepare.limits import saturate
from cgpjax.runtime.programs import program

_FAR_APART = 4  # times the tolerance, at which disagreement is capped
Groups = tuple[Member, ...]  # each holds members of one kind and shape, stacked on a leading axis
States = list[Float[AnyArray, "*T members n"]]  # one array for each group
Readings = Float[AnyArray, "*T members m"]  # of all the groups together


class Average(NamedTuple):
    mean: Float[AnyArray, "T m"]
    disagreement: Float[AnyArray, "T m"]  # the members' variance about the mean


class Ensemble(NamedTuple):
    groups: Groups
    shares: Float[AnyArray, "members"]
    tolerance: Float[AnyArray, "m"]  # no member counts as further than this from their median

    def average(self, readings: Readings) -> Average:
        return robust_average(readings.swapaxes(0, 1), self.shares, self.tolerance)

    def by_group(self, of_members: AnyArray) -> list[np.ndarray]:
        """Split a value for each member into an array for each group."""
        sizes = [len(jax.tree.leaves(group)[0]) for group in self.groups]
        return np.split(np.asarray(of_members), np.cumsum(sizes)[:-1])


def time_invariant(ensemble: Ensemble) -> Ensemble:
    """Stop the clock of any members that drift, which have a method `frozen` for that."""
    groups = [group.frozen() if hasattr(group, "frozen") else group for group in ensemble.groups]
    return ensemble._replace(groups=tuple(groups))


def robust_average(
    runs: Float[AnyArray, "members T m"],
    shares: Float[AnyArray, "members"],
    tolerance: Float[AnyArray, "m"],
) -> Average:
    """Average the runs, in JAX or NumPy, with each held within the tolerance of their median.

    While the runs agree this is their plain weighted mean. Their disagreement is capped far less
    than they are, so that the band still shows a member that runs away.
    """
    xp = namespace(runs, shares, tolerance)
    median = weighted_median(runs, shares)
    weights = shares[:, None, None]
    cap = tolerance[None, None]
    mean = median[0] + xp.sum(weights * saturate(runs - median, (-cap, cap)), axis=0)
    deviations = saturate(runs - mean[None], (-_FAR_APART * cap, _FAR_APART * cap))
    return Average(mean, xp.sum(weights * deviations**2, axis=0))


def weighted_median(
    runs: Float[AnyArray, "members T m"], shares: Float[AnyArray, "members"]
) -> Float[AnyArray, "1 T m"]:
    """Return the greatest value with under half of the weight below it."""
    xp = namespace(runs, shares)
    weight_below = sum(share * (run[None] < runs) for share, run in zip(shares, runs, strict=True))
    middle = xp.where(weight_below < 0.5, runs, -np.inf).argmax(axis=0)
    return xp.take_along_axis(runs, middle[None], 0)


def simulate(ensemble: Ensemble, start: Record, u: Float[AnyArray, "T p"]) -> Average:
    """Predict each row of `start` one step ahead, and then run freely under u.

    Traced arguments make one differentiable program. Others of any length share a few programs.
    """
    if is_traced((ensemble, start, u)):
        return _simulate_in_one_program(ensemble, start, u)
    return _simulate(ensemble, start, u)


def predict(ensemble: Ensemble, record: Record, steps: int = 1) -> Average:
    """Predict each row of one experiment from the measurements up to `steps` rows before it."""
    groups = ensemble.groups
    filtered = run_filters(groups, record)
    if steps == 1:
        return ensemble.average(filtered.readings)
    states = filtered.states
    for _ in range(steps - 1):
        # Each row takes the state that the row before it leads to, which knows one row less.
        advanced, _ = _advance_each_row(groups, (states, record.u))
        pairs = zip(states, advanced, strict=True)
        states = [np.concatenate([old[:1], new[:-1]]) for old, new in pairs]
    _, readings = _advance_each_row(groups, (states, record.u))
    return ensemble.average(readings)


class FilteredRecord(NamedTuple):
    """What the members make of each row of an experiment, given the rows before it."""

    states: States
    readings: Readings
    final_states: States  # at the row after the last


def run_filters(groups: Groups, record: Record) -> FilteredRecord:
    beliefs = initial_beliefs(groups, record.take(0))
    beliefs, (states, readings) = _observe_rows(groups, beliefs, record)
    return FilteredRecord(states, readings, [belief.state for belief in beliefs])


def member_runs(groups: Groups, start: Record, u: Float[AnyArray, "T p"]) -> Readings:
    """Return what `simulate` averages."""
    filtered = run_filters(groups, start)
    _, free_run = run_freely(groups, filtered.final_states, u)
    return namespace(free_run).concatenate([filtered.readings, free_run])


def _simulate(ensemble: Ensemble, start: Record, u: Float[AnyArray, "T p"]) -> Average:
    return ensemble.average(member_runs(ensemble.groups, start, u))


@program()
def initial_beliefs(groups: Groups, row: Record) -> list[Belief]:
    return [jax.vmap(lambda member: member.initial_belief(row))(group) for group in groups]


@scan_over_rows
def _observe_rows(
    groups: Groups, beliefs: list[Belief], row: Record
) -> tuple[list[Belief], tuple[States, Readings]]:
    states = [belief.state for belief in beliefs]
    _, readings = advance(groups, states, row.u)
    observe = jax.vmap(lambda member, belief: member.observe(belief, row))
    return list(map(observe, groups, beliefs)), (states, readings)


def advance(
    groups: Groups, states: States, u: Float[AnyArray, "p"]
) -> tuple[States, Float[Array, "members m"]]:
    advance_group = jax.vmap(lambda member, state: member.advance(state, u))
    next_states, readings = zip(*map(advance_group, groups, states), strict=True)
    return list(next_states), jnp.concatenate(readings)


@map_over_rows
def _advance_each_row(groups: Groups, row: tuple[States, Array]) -> tuple[States, Readings]:
    states, u = row
    return advance(groups, states, u)


run_freely = scan_over_rows(advance)
_simulate_in_one_program = jax.jit(_simulate)
