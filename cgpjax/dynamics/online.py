"""An ensemble run one row at a time, with a measurement update, in scaled units.

Where the plant differs from the model, each update corrects a member's state and its reading in the
same direction again. Those corrections are averaged, and rows without a measurement repeat them.
A forecast from a steady state then stays at the measured output, which is what leaves a predictive
controller with no offset (Pannocchia and Rawlings, 2003), also on a plant that integrates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.chunks import scan_over_rows
from cgpjax.dynamics.ensemble import Ensemble, States, advance, initial_beliefs
from cgpjax.dynamics.member import Belief
from cgpjax.dynamics.records import Record
from cgpjax.runtime.programs import program

ADAPTATION = 0.05  # the weight of the newest correction in their average


class PlantState(NamedTuple):
    """What `DynamicModel.step` carries from one row to the next. It is a pytree of arrays."""

    beliefs: list[Belief]  # of each group
    state_corrections: States
    output_corrections: Float[AnyArray, "members m"]
    waiting: Float[AnyArray, "rows p"]  # the inputs within their dead times, the newest first


class Online(NamedTuple):
    ensemble: Ensemble
    delays: np.ndarray
    adaptation: float


def init(model: Online, u: Float[AnyArray, "T p"], y: Float[AnyArray, "T m"]) -> PlantState:
    """Return the state after these rows, in which NaN is a gap."""
    longest = int(model.delays.max())
    state, _ = _update_rows(model, _at_first_row(longest, model, u[0], y[0]), (u, y))
    return state


def at_rest(model: Online, states: States, u: Float[np.ndarray, "p"]) -> PlantState:
    """Return the state of a run without measurements, whose inputs have long been at u."""
    ensemble = model.ensemble
    return PlantState(
        beliefs=[Belief(state) for state in states],
        state_corrections=[np.zeros(state.shape) for state in states],
        output_corrections=np.zeros((len(ensemble.shares), len(ensemble.tolerance))),
        waiting=np.tile(u, (model.delays.max(), 1)),
    )


@program()
def forecast(
    model: Online, state: PlantState, u: Float[Array, "p"]
) -> tuple[PlantState, Float[Array, "m"]]:
    """Go on by a row that has no measurement, and return that row's outputs."""
    acting, waiting = _pass_dead_times(model, state, u)
    advanced, readings = advance(model.ensemble.groups, _states(state.beliefs), acting)
    moved = zip(state.beliefs, advanced, state.state_corrections, strict=True)
    beliefs = [belief._replace(state=x + correction) for belief, x, correction in moved]
    return state._replace(beliefs=beliefs, waiting=waiting), _output(model, state, readings)


@program()
def update(
    model: Online, state: PlantState, u: Float[Array, "p"], y: Float[Array, "m"]
) -> tuple[PlantState, Float[Array, "m"]]:
    """Go on by a measured row, and return what had been predicted for it."""
    return _update(model, state, (u, y))


def _update(
    model: Online, state: PlantState, signals: tuple[Array, Array]
) -> tuple[PlantState, Float[Array, "m"]]:
    groups, (u, y) = model.ensemble.groups, signals
    acting, waiting = _pass_dead_times(model, state, u)
    row = _row(acting, y)
    advanced, readings = advance(groups, _states(state.beliefs), acting)
    observe = jax.vmap(lambda member, belief: member.observe(belief, row))
    observed = list(map(observe, groups, state.beliefs))

    def averaged(old: AnyArray, new: AnyArray, is_new: AnyArray) -> AnyArray:
        return old + model.adaptation * jnp.where(is_new, new - old, 0)

    is_measured = jnp.any(row.seen)
    beliefs, corrections = [], []
    for belief, x, correction in zip(observed, advanced, state.state_corrections, strict=True):
        corrections.append(averaged(correction, belief.state - x, is_measured))
        beliefs.append(belief._replace(state=belief.state + ~is_measured * correction))
    of_outputs = averaged(state.output_corrections, row.y[None] - readings, row.seen[None])
    return PlantState(beliefs, corrections, of_outputs, waiting), _output(model, state, readings)


@scan_over_rows
def _update_rows(
    model: Online, state: PlantState, signals: tuple[Array, Array]
) -> tuple[PlantState, Float[Array, "m"]]:
    """The corrections of the first rows only find the state, so they are not repeated."""
    return _update(model._replace(adaptation=0.0), state, signals)


@program(static=1)
def _at_first_row(longest: int, model: Online, u: Array, y: Array) -> PlantState:
    ensemble = model.ensemble
    beliefs = initial_beliefs(ensemble.groups, _row(u, y))
    return PlantState(
        beliefs=beliefs,
        state_corrections=[jnp.zeros(state.shape) for state in _states(beliefs)],
        output_corrections=jnp.zeros((len(ensemble.shares), len(y))),
        waiting=jnp.tile(u, (longest, 1)),
    )


def _row(u: Array, y: Array) -> Record:
    seen = ~jnp.isnan(y)
    return Record(u, jnp.where(seen, y, 0), seen, jnp.array(0), jnp.array(False))


def _pass_dead_times(model: Online, state: PlantState, u: Array) -> tuple[Array, Array]:
    """Return the inputs that act on this row, and those that go on waiting."""
    recent = jnp.vstack([u, state.waiting])
    return recent[model.delays, jnp.arange(len(u))], recent[:-1]


def _states(beliefs: list[Belief]) -> States:
    return [belief.state for belief in beliefs]


def _output(model: Online, state: PlantState, readings: Array) -> Float[Array, "m"]:
    return jnp.asarray(model.ensemble.average((readings + state.output_corrections)[None]).mean[0])
