"""An ensemble at steady inputs: where it settles, and its members' linear systems there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.ensemble import Ensemble, States, run_filters, run_freely, weighted_median
from cgpjax.dynamics.linear.systems import (
    Linear,
    in_parallel,
    spectral_radius,
    step_response,
    step_rows,
)
from cgpjax.dynamics.member import Member
from cgpjax.dynamics.records import Record
from cgpjax.runtime.programs import program

_FILTERED_ROWS = 100  # at the operating point, from which each member finds its state
_SETTLING_ROWS = [2**power for power in range(8, 15)]  # of each run, until the outputs are still
_STILL = 1e-4  # standard deviations of the record
_LEAST_STILL_SHARE = 0.75  # that the members at rest must hold for the model to have settled
_FAR_SLOWER = 20  # times the median member's longest time constant
_LEAST_SLOW = 200  # rows
_PROBE_ROWS = 100
_PROBE = 0.7  # standard deviations to each side of the record's centre


class Steady(NamedTuple):
    """An operating point in scaled units, with the members' states there."""

    u: Float[np.ndarray, "p"]
    y: Float[np.ndarray, "m"]
    states: States


class Tangents(NamedTuple):
    """Each member's linear system at one point, and its weight in each output's average."""

    members: list[Linear]
    weights: Float[np.ndarray, "members m"]

    def average(self) -> Linear:
        return in_parallel(self.members, self.weights)


def held_at(ensemble: Ensemble, u: Float[np.ndarray, "p"], y: Float[np.ndarray, "m"]) -> Steady:
    """Return the states that the members infer from readings which stay at u and y."""
    rows = np.tile(u, (_FILTERED_ROWS, 1)), np.tile(y, (_FILTERED_ROWS, 1))
    record = Record.of([rows], _FILTERED_ROWS)
    return Steady(u, y, run_filters(ensemble.groups, record).final_states)


def centre(ensemble: Ensemble, u: Float[np.ndarray, "p"]) -> Steady:
    """Return the point with these inputs and the record's mean outputs."""
    return held_at(ensemble, u, np.zeros(len(ensemble.tolerance)))


def settle(ensemble: Ensemble, start: Steady) -> Steady | None:
    """Run on under its inputs until the outputs stop moving.

    If they never do, return their mean provided that most members are at rest, and otherwise None.
    """
    states = start.states
    for rows in _SETTLING_ROWS:
        states, readings = run_freely(ensemble.groups, states, np.tile(start.u, (rows, 1)))
        second_half = readings[rows // 2 :]
        outputs = np.asarray(ensemble.average(second_half).mean)
        if not np.abs(outputs).max() < 1e6:
            return None
        if np.ptp(outputs, axis=0).max() < _STILL:
            return Steady(start.u, outputs[-1], states)
    # One member in a limit cycle keeps the average rippling, though the others are at rest.
    is_still = np.ptp(np.asarray(second_half), axis=0).max(axis=1) < _STILL
    if np.asarray(ensemble.shares)[is_still].sum() < _LEAST_STILL_SHARE:
        return None
    return Steady(start.u, outputs.mean(axis=0), states)


def tangents(ensemble: Ensemble, point: Steady) -> Tangents:
    groups, weights = _linearize_members(ensemble, point.states, point.u)
    members = [Linear(*matrices) for group in groups for matrices in zip(*group, strict=True)]
    return Tangents(members, _without_slow_minority(members, ensemble.shares, weights))


def nonlinearity(ensemble: Ensemble, inputs: int) -> float:
    """Return how far the step response changes across the record, as a share of its size."""
    outputs = len(ensemble.tolerance)
    responses = []
    for level in (-_PROBE, 0.0, _PROBE):
        point = held_at(ensemble, np.full(inputs, level), np.full(outputs, level))
        responses.append(step_response(tangents(ensemble, point).average(), step_rows(_PROBE_ROWS)))
    change = np.ptp(responses, axis=0).max() / (np.abs(responses).max() + 1e-300)
    return 0.0 if change < 1e-8 else float(np.nan_to_num(change, nan=1))


def _without_slow_minority(
    members: list[Linear], shares: AnyArray, weights: Float[np.ndarray, "members m"]
) -> Float[np.ndarray, "members m"]:
    """Take the weight off any members that have a far slower mode than most.

    Such a mode follows a drift in the record. A run is shielded from it by the robust average, but
    in a linear system it would rule the gain, or make the plant unstable.
    """
    time_constants = np.array([1 / max(1 - spectral_radius(each), 1e-9) for each in members])
    usual = weighted_median(time_constants[:, None, None], np.asarray(shares)).item()
    kept = weights * (time_constants < max(_FAR_SLOWER * usual, _LEAST_SLOW))[:, None]
    return kept * weights.sum(axis=0) / np.maximum(kept.sum(axis=0), 1e-300)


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
