"""The two trajectories, and the PFDL model-free adaptive controller that tracks them.

The paper only cites the controller. Its constants here are those of the multivariable example in
Hou & Jin's 2013 book on model-free adaptive control.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cgpjax.examples.plants import NLTV_START, nltv_noise, nltv_step

_ORDER = 3  # L, the number of past moves in the controller's linear model
_RHO, _LAMBDA = 0.5, 0.01  # step size and penalty of a move
_ETA, _MU = 0.5, 1.0  # step size and penalty of an update of the pseudo-Jacobian
# An entry of Phi_1 that leaves these bounds is reset to its value at the start.
_START_GAIN, _MOST_GAIN, _MOST_COUPLING = 0.5, 5, 0.2


def step_trajectory(k: Int[Array, "T"]) -> Float[Array, "T 2"]:
    """Return the piecewise constant reference at steps k, which count from 1."""
    first = jnp.select([k <= 500, k <= 1000], [0.4, 0.7], 0.5)
    second = jnp.select([k <= 300, k <= 700, k <= 1200], [0.6, 0.8, 0.7], 0.5)
    return jnp.stack([first, second], axis=-1)


def curve_trajectory(k: Int[Array, "T"], slow: bool = False) -> Float[Array, "T 2"]:
    """Return the smooth reference at t = k, or with `slow` at t = (k - 1) 6 pi / 210."""
    t = (k - 1) * 6 * jnp.pi / 210 if slow else k
    angle = jnp.pi * t / 8
    first = 0.75 * jnp.sin(angle) + 0.5 * jnp.cos(2 * angle)
    second = 0.5 * jnp.cos(angle) + 0.5 * jnp.sin(2 * angle)
    return jnp.stack([first, second], axis=-1)


class Controller(NamedTuple):
    phi: Float[Array, "2 2*L"]  # the pseudo-Jacobian [Phi_1 .. Phi_L]
    moves: Float[Array, "2*L"]  # du(k - 1) .. du(k - L)
    u: Float[Array, "2"]
    y: Float[Array, "2"]


def pfdl_start(y: Float[Array, "2"]) -> Controller:
    phi = _START_GAIN * jnp.eye(2, 2 * _ORDER)
    return Controller(phi, moves=jnp.zeros(2 * _ORDER), u=jnp.zeros(2), y=y)


def pfdl_step(
    controller: Controller, y: Float[Array, "2"], wanted: Float[Array, "2"]
) -> Controller:
    """Learn from y(k), and choose the u(k) that aims at `wanted` for y(k + 1)."""
    phi, moves, u, y_before = controller
    prediction_error = y - y_before - phi @ moves
    phi += _ETA * jnp.outer(prediction_error, moves) / (_MU + moves @ moves)

    gain = phi[:, :2]
    on_diagonal = jnp.eye(2, dtype=bool)
    bad_gain = (gain < _START_GAIN) | (gain > _MOST_GAIN)
    bad_coupling = jnp.abs(gain) > _MOST_COUPLING
    reset = jnp.where(on_diagonal, bad_gain, bad_coupling)
    gain = jnp.where(reset, _START_GAIN * jnp.eye(2), gain)

    error = wanted - y - phi[:, 2:] @ moves[:-2]
    move = _RHO * gain.T @ error / (_LAMBDA + jnp.linalg.norm(gain, 2) ** 2)
    return Controller(phi.at[:, :2].set(gain), jnp.append(move, moves[:-2]), u + move, y)


def track(
    reference: Float[Array, "T 2"], key: PRNGKeyArray
) -> tuple[Float[Array, "T 2"], Float[Array, "T 2"]]:
    """Return u and the measured y, as the nonlinear plant follows `reference` from k = 1.

    For two steps the plant stays at its start and u is zero. The controller acts from k = 3.
    """
    steps = len(reference)
    start = jnp.array(NLTV_START)
    first_u = jnp.zeros((2, 2))
    noise = nltv_noise(key, steps)
    wanted = jnp.concatenate([reference[3:], reference[-1:]])

    def step(
        state: tuple[Array, Controller], now: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Controller], tuple[Array, Array]]:
        x, controller = state
        k, noise, wanted = now
        controller = pfdl_step(controller, x[::2] + noise, wanted)
        return (nltv_step(x, controller.u, k), controller), (controller.u, controller.y)

    first_y = start[None, ::2] + noise[:2]
    state = nltv_step(start, first_u[1], 2), pfdl_start(first_y[1])
    series: tuple[Array, Array, Array] = jnp.arange(3, steps + 1), noise[2:], wanted
    _, controlled = lax.scan(step, state, series)
    u, y = controlled
    return jnp.concatenate([first_u, u]), jnp.concatenate([first_y, y])
