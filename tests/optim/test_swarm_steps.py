"""Algorithms 1-4, one iteration at a time, on fitnesses whose course is scripted."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cgpjax.optim import swarm
from cgpjax.optim.box import Box
from cgpjax.optim.settings import Settings

pytestmark = pytest.mark.quick_compile
BOX = Box(jnp.zeros(2), jnp.ones(2))
SETTINGS = Settings(particles=4, iterations=12, stall_iterations=2, stall_tolerance=0.1)
NO_STARTS = jnp.zeros((0, 2))


def flat(level, x):
    return level + 0 * x.sum()


@partial(jax.jit, static_argnums=0)
def scripted_step(method, settings, level, key, state):
    return swarm.step(method, partial(flat, level), BOX, settings, key, state)


def trace(method, levels, settings=SETTINGS):
    """One letter for each iteration: Fly, Restart, Descend, or . for nothing spent."""
    state = swarm.init(partial(flat, 10.0), BOX, settings, jax.random.key(99), NO_STARTS)
    letters = ""
    for t, level in enumerate(levels):
        before = state.progress
        state = scripted_step(method, settings, float(level), jax.random.key(t), state)
        spent, _, restarted, refined = np.subtract(state.progress[2:], before[2:])
        letters += "R" if restarted else "D" if refined else "F" if spent else "."
    return letters


@pytest.mark.parametrize(
    ("method", "stuck", "gaining_twice"),
    [
        ("standard", "FFFFFFFFFFFF", "FFFFFFFFFFFF"),
        ("multistart", "FFRFFRFFRFFR", "FFFFFFRFFRFF"),
        ("gradient", "FFDFFDFFDFFD", "FFFFFFDFFDFF"),
        ("hybrid", "FFRFFRFFDFFD", "FFFFFFRFFDFF"),
    ],
)
def test_what_each_algorithm_does_on_a_stall(method, stuck, gaining_twice):
    assert trace(method, [10] * 12) == stuck
    assert trace(method, 10 - 0.01 * np.arange(12)) == stuck  # gains below eta are stalls
    assert trace(method, [10, 9, 9] + [8] * 9) == gaining_twice


@pytest.mark.parametrize("method", swarm.METHODS)
def test_nothing_is_spent_after_the_target(method):
    settings = Settings(particles=4, iterations=12, stall_iterations=2, target=5.0)
    assert trace(method, [9, 5, 4, 4, 4, 4], settings) == "FF...."


def sphere(x):
    return jnp.sum((x - 0.3) ** 2)


def test_a_flight_follows_the_papers_rules():
    key, wide = jax.random.key(1), Box(jnp.full(2, -99.0), jnp.full(2, 99.0))
    state = swarm.init(sphere, BOX, SETTINGS, jax.random.key(0), NO_STARTS)
    old = state.particles._replace(best=state.particles.best + 0.1)
    state = state._replace(particles=old, iteration=jnp.array(3))
    new = swarm.step("standard", sphere, wide, SETTINGS, key, state)
    x, v, own, own_value = map(np.asarray, old)
    lambdas = np.asarray(jax.random.uniform(key, (4, 2, 2)))
    omega, leader = 0.4 + 0.5 * np.exp(-3.0 * 3 / 12), np.asarray(state.progress.x)
    v = omega * v + 1.5 * lambdas[:, 0] * (own - x) + 1.5 * lambdas[:, 1] * (leader - x)
    assert_allclose(new.particles.position, x + v)
    values = ((x + v - 0.3) ** 2).sum(1)
    assert_allclose(new.particles.best, np.where((values <= own_value)[:, None], x + v, own))
    assert_allclose(new.progress.value, min(*values, *own_value))


def test_a_restart_keeps_only_the_best_point():
    state = swarm.init(sphere, BOX, SETTINGS, jax.random.key(0), jnp.full((1, 2), 0.3))
    stalled = state._replace(stalls=jnp.array(2))
    new = swarm.step("multistart", sphere, BOX, SETTINGS, jax.random.key(1), stalled)
    assert_array_equal(new.progress.x, [0.3, 0.3])
    assert_array_equal(new.particles.best, new.particles.position)
    assert (new.particles.best_value > 0).all()
    assert (new.particles.velocity != state.particles.velocity).all()


def test_a_refinement_moves_the_best_point_only_if_it_gains():
    state = swarm.init(sphere, BOX, SETTINGS, jax.random.key(0), NO_STARTS)
    state = state._replace(stalls=jnp.array(2))
    step = jax.jit(partial(swarm.step, "gradient", sphere, BOX, SETTINGS, jax.random.key(1)))
    assert_allclose(step(state).progress.x, 0.3, atol=1e-7)
    assert_array_equal(step(state).particles.position, state.particles.position)
    unbeatable = state._replace(progress=state.progress._replace(value=-state.progress.value))
    assert_array_equal(step(unbeatable).progress.x, state.progress.x)
