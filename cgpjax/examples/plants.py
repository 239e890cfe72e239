"""The paper's three plants, as pure functions."""

import jax
import jax.numpy as jnp
from jax import Array, lax

NLTV_START = (0.5, 0.0, 0.5, 0.0)


def narx(u: Array) -> Array:
    """The single-output plant from rest: y (T,) for u (T,), where y[k] answers u[k - 1]."""

    def step(past: tuple[Array, Array], u: Array) -> tuple[tuple[Array, Array], Array]:
        y, before = past
        return (0.893 * y + 0.037 * y**2 - 0.05 * before + 0.157 * u - 0.05 * u * y, y), y

    return lax.scan(step, (jnp.zeros(()), jnp.zeros(())), jnp.asarray(u))[1]


def ltv(samples: int = 200, interval: float = 0.05) -> tuple[Array, Array, Array]:
    """The LTV plant from rest: u (T, 2), x (T, 3) and y (T, 2) at t = interval k."""
    B = jnp.array([[1.0, 0], [1, -1], [0, 1]])
    C = jnp.array([[1.0, 0, 1], [1, -1, 0]])
    substeps = 50  # Runge-Kutta steps per sample; good to nine digits
    h = interval / substeps

    def control(t: Array) -> Array:
        return jnp.stack([0.5 * jnp.sin(12 * t), jnp.cos(7 * t)], axis=-1)

    def slope(t: Array, x: Array) -> Array:
        s, c = jnp.sin(10 * t), jnp.cos(10 * t)
        A = [
            [0.3 - 0.9 * s, 0.1, 0.7 * c],
            [0.6 * s, 0.3 - 0.8 * c, 0.01],
            [0.5, 0.15, 0.6 - 0.9 * s],
        ]
        return jnp.array(A) @ x + B @ control(t)

    def step(x: Array, t: Array) -> tuple[Array, Array]:
        k1 = slope(t, x)
        k2 = slope(t + h / 2, x + h / 2 * k1)
        k3 = slope(t + h / 2, x + h / 2 * k2)
        k4 = slope(t + h, x + h * k3)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4), x

    x = lax.scan(step, jnp.zeros(3), h * jnp.arange(samples * substeps))[1][::substeps]
    u = control(interval * jnp.arange(samples))
    return u, x, x @ C.T + 0.1 * u


def nltv_step(x: Array, u: Array, k: Array | int) -> Array:
    """The nonlinear time-varying plant: x(k + 1) from x(k) = (x11, x12, x21, x22) and u(k)."""
    x11, x12, x21, x22 = x
    phase = 2 * jnp.pi * k / 1500
    return jnp.stack(
        [
            x11**2 / (1 + x11**2) + 0.3 * x12,
            x11**2 / (1 + x12**2 + x21**2 + x22**2) + (1 + 0.1 * jnp.sin(phase)) * u[0],
            x21**2 / (1 + x21**2) + 0.2 * x22,
            x21**2 / (1 + x11**2 + x12**2 + x22**2) + (1 + 0.1 * jnp.cos(phase)) * u[1],
        ]
    )


def nltv_noise(key: Array, steps: int) -> Array:
    """(steps, 2) measurement noise, 0.005 U[0, 1)."""
    return 0.005 * jax.random.uniform(key, (steps, 2))


def nltv(u: Array, key: Array) -> Array:
    """The nonlinear plant in open loop: measured y (T, 2) for u (T, 2), from k = 1."""

    def step(x: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        return nltv_step(x, *now), x[::2]

    _, y = lax.scan(step, jnp.array(NLTV_START), (jnp.asarray(u), 1 + jnp.arange(len(u))))
    return y + nltv_noise(key, len(u))
