"""`swarm`: the search of `minimize`, in the user's own loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cgpjax

BOX = -4, np.full(3, 5)
OPTIONS = {"particles": 6, "iterations": 40, "stall_iterations": 2, "descent_steps": 5}
KEY = jax.random.key(3)


def rastrigin(x, shift=0.3):
    return jnp.sum((x - shift) ** 2 + 10 - 10 * jnp.cos(2 * jnp.pi * (x - shift)))


def scanned(search, key):
    """The last state, and every state."""
    keys = jax.random.split(key, OPTIONS["iterations"] + 1)

    def advance(state, key):
        return (search.step(key, state),) * 2

    return jax.lax.scan(advance, search.init(keys[0]), keys[1:])


@pytest.mark.parametrize("method", ["standard", "multistart", "gradient", "hybrid"])
def test_the_papers_methods_in_minimize_are_this_loop(method):
    result = cgpjax.minimize(rastrigin, *BOX, KEY, method, **OPTIONS)
    last, states = scanned(cgpjax.swarm(rastrigin, *BOX, method, **OPTIONS), KEY)
    assert_array_equal(states.value, result.history)
    assert_array_equal(last.x, result.x)
    assert (last.evaluations, last.restarts) == (result.evaluations, result.restarts)
    assert (last.restarts > 0) == (method in ("multistart", "hybrid"))
    assert (last.refinements > 0) == (method in ("gradient", "hybrid"))
    assert states.positions.shape == (40, 6, 3)
    assert (np.abs(states.positions - 0.5) <= 4.5).all()


def test_it_works_under_jit_and_vmap_over_keys_and_arguments():
    def run(key, shift):
        search = cgpjax.swarm(rastrigin, *BOX, "multistart", args=(shift,), **OPTIONS)
        return scanned(search, key)[0]

    keys, shifts = jax.random.split(KEY, 2), np.array([0.3, -1])
    states = jax.jit(jax.vmap(run))(keys, shifts)
    for key, shift, x in zip(keys, shifts, states.x, strict=True):
        alone = cgpjax.minimize(rastrigin, *BOX, key, "multistart", args=(shift,), **OPTIONS)
        assert_array_equal(x, alone.x)


@pytest.mark.parametrize(("method", "particles"), [("memetic", 6), ("cg", 1)])
@pytest.mark.slow
def test_the_other_methods_step_too(method, particles):
    last, _ = scanned(cgpjax.swarm(rastrigin, *BOX, method, **OPTIONS), KEY)
    assert last.positions.shape == (particles, 3)
    assert_allclose(last.x, cgpjax.minimize(rastrigin, *BOX, KEY, method, **OPTIONS).x, atol=1e-6)


def test_a_numpy_cost_steps_from_python():
    def cost(x):
        return np.abs(x).sum() if x[0] > -9 else 0.0

    init, step = cgpjax.swarm(cost, *BOX, "multistart", **OPTIONS)
    keys = jax.random.split(KEY, 41)
    state = init(keys[0])
    for key in keys[1:]:
        state = step(key, state)
    assert_array_equal(state.x, cgpjax.minimize(cost, *BOX, KEY, "multistart", **OPTIONS).x)
    with pytest.raises(TypeError, match="needs gradients"):
        cgpjax.swarm(cost, *BOX, "hybrid")


def test_bounds_that_are_a_pytree_give_points_of_that_form():
    def cost(point):
        return jnp.sum((point["a"] - 0.5) ** 2) + point["b"] ** 2

    lower, upper = ({"a": np.full((2, 2), wall), "b": wall} for wall in (-1.0, 1.0))
    best = {"a": np.full((2, 2), 0.5), "b": 0.0}
    state = cgpjax.swarm(cost, lower, upper, "standard", start=best, particles=5).init(0)
    assert state.value == 0
    assert_array_equal(state.x["a"], best["a"])
    assert (state.positions["a"].shape, state.positions["b"].shape) == ((5, 2, 2), (5,))
    with pytest.raises(ValueError, match="expected upper with leaves of shapes"):
        cgpjax.swarm(cost, lower, upper | {"a": np.ones((2, 3))})
    with pytest.raises(ValueError, match="expected upper to have the structure"):
        cgpjax.swarm(cost, lower, 1.0)
