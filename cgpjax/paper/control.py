"""The two trajectories, and the PFDL model-free adaptive controller that tracks them.

The paper only cites the controller. Its constants here are those of the multivariable example in
Hou & Jin's 2013 book on model-free adaptive control.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from cgpjax.paper.plants import NLTV_START, nltv_noise, nltv_step

_ORDER, _RHO, _ETA, _MU, _LAMBDA = 3, 0.5, 0.5, 1.0, 0.01


def step_trajectory(k: Array) -> Array:
    """(T, 2) the piecewise constant reference at steps k, which count from 1."""
    first = jnp.select([k <= 500, k <= 1000], [0.4, 0.7], 0.5)
    second = jnp.select([k <= 300, k <= 700, k <= 1200], [0.6, 0.8, 0.7], 0.5)
    return jnp.stack([first, second], axis=-1)


def curve_trajectory(k: Array, slow: bool = False) -> Array:
    """(T, 2) the smooth reference; `slow` samples it at t = (k - 1) 6 pi / 210 instead of t = k."""
    angle = jnp.pi * ((k - 1) * 6 * jnp.pi / 210 if slow else k) / 8
    first = 0.75 * jnp.sin(angle) + 0.5 * jnp.cos(2 * angle)
    return jnp.stack([first, 0.5 * jnp.cos(angle) + 0.5 * jnp.sin(2 * angle)], axis=-1)


class Controller(NamedTuple):
    phi: Array  # (2, 2 L) the pseudo-Jacobian [Phi_1 .. Phi_L]
    moves: Array  # (2 L,) du(k - 1) .. du(k - L)
    u: Array
    y: Array


def pfdl_start(y: Array) -> Controller:
    return Controller(0.5 * jnp.eye(2, 2 * _ORDER), jnp.zeros(2 * _ORDER), jnp.zeros(2), y)


def pfdl_step(controller: Controller, y: Array, wanted: Array) -> Controller:
    """Learn from y(k), and choose the u(k) that aims at `wanted` for y(k + 1)."""
    phi, moves, u, y_before = controller
    phi += _ETA * jnp.outer(y - y_before - phi @ moves, moves) / (_MU + moves @ moves)
    gain = phi[:, :2]
    astray = jnp.where(jnp.eye(2, dtype=bool), (gain < 0.5) | (gain > 5), jnp.abs(gain) > 0.2)
    gain = jnp.where(astray, 0.5 * jnp.eye(2), gain)
    error = wanted - y - phi[:, 2:] @ moves[:-2]
    move = _RHO * gain.T @ error / (_LAMBDA + jnp.linalg.norm(gain, 2) ** 2)
    return Controller(phi.at[:, :2].set(gain), jnp.append(move, moves[:-2]), u + move, y)


def track(reference: Array, key: Array) -> tuple[Array, Array]:
    """u and measured y, both (T, 2), as the nonlinear plant follows `reference` from k = 1."""
    steps, start, rest = len(reference), jnp.array(NLTV_START), jnp.zeros((2, 2))
    noise = nltv_noise(key, steps)
    wanted = jnp.concatenate([reference[3:], reference[-1:]])

    def step(
        state: tuple[Array, Controller], now: tuple[Array, Array, Array]
    ) -> tuple[tuple[Array, Controller], Any]:
        (x, controller), (k, noise, wanted) = state, now
        controller = pfdl_step(controller, x[::2] + noise, wanted)
        return (nltv_step(x, controller.u, k), controller), (controller.u, controller.y)

    given = start[None, ::2] + noise[:2]
    first = nltv_step(start, rest[1], 2), pfdl_start(given[1])
    series: tuple[Array, Array, Array] = jnp.arange(3, steps + 1), noise[2:], wanted
    _, (u, y) = lax.scan(step, first, series)
    return jnp.concatenate([rest, u]), jnp.concatenate([given, y])
