"""Costs as people write them: capturing values that change, in NumPy, and with `if`."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgpjax import map_runs, minimize
from cgpjax.runtime.fingerprint import fingerprint

search = partial(minimize, lower=0, upper=[1, 1], method="standard", iterations=80)


class Bowl:
    def __call__(self, x):
        return jnp.sum((x - self.centre) ** 2)


@pytest.mark.slow
def test_a_search_follows_what_its_cost_captures():
    bowl = Bowl()
    for bowl.centre in (0.2, 0.8, np.array([0.1, 0.3])):
        assert_allclose(search(bowl).x, bowl.centre, atol=1e-4)
    bowl.centre[0] = 0.6
    assert_allclose(search(bowl).x, [0.6, 0.3], atol=1e-4)


@pytest.mark.slow
def test_a_captured_tracer_is_not_kept():
    bowl = Bowl()

    def run(centre):
        bowl.centre = centre
        return search(bowl).x[0]

    for centres in ([0.2, 0.4], [0.7, 0.9]):
        assert_allclose(jax.vmap(run)(jnp.array(centres)), centres, atol=1e-4)


def test_map_runs_follows_what_its_function_captures():
    bowl = Bowl()
    for bowl.centre in (1.0, 2.0):
        assert_allclose(map_runs(bowl, np.zeros(3)), bowl.centre**2)


def inside_a_loop(value):
    return lambda x: jax.lax.fori_loop(0, 2, lambda _, y: y * value, x)


def inside_jit(value):
    return lambda x: jax.jit(lambda y: y * value)(x)


@pytest.mark.parametrize("make", [inside_a_loop, inside_jit])
@pytest.mark.parametrize("value", [0.1, np.full(5000, 0.1)], ids=["scalar", "array"])
def test_the_least_change_anywhere_changes_the_fingerprint(make, value):
    x, changed = np.ones(5000), np.array(value)
    changed.flat[changed.size // 2] = np.nextafter(0.1, 1)
    changed = changed if changed.ndim else float(changed)
    assert fingerprint(make(value), x) == fingerprint(make(value), x)
    assert fingerprint(make(value), x) != fingerprint(make(changed), x)


def with_if(x):
    return jnp.sum((x - 0.3) ** 2) if x[0] < 0.9 else math.nan


def in_place(x):
    x[:] -= 0.3
    return np.dot(x, x)


@pytest.mark.parametrize("cost", [with_if, in_place, lambda x: math.dist(x, [0.3, 0.3])])
def test_gradient_free_swarms_run_any_python_and_the_others_say_what_they_need(cost):
    assert_allclose(search(cost).x, 0.3, atol=1e-4)
    for method in ("hybrid", "gradient", "bfgs"):
        with pytest.raises(TypeError, match=r"needs gradients.*jax\.numpy.*'multistart'"):
            search(cost, method=method)


@pytest.mark.slow
def test_a_numpy_cost_gets_the_same_search():
    def ripples(x, library):
        return library.sum(library.sin(25 * x) + x**2)

    options = {"method": "multistart", "stall_iterations": 3, "target": -1.9281, "start": [1, 1]}
    compiled = search(lambda x: ripples(x, jnp), **options)
    plain = search(ripples, args=(np,), **options)
    assert plain.restarts > 0
    for ours, theirs in zip(plain, compiled, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize("method", ["standard", "hybrid"])
def test_a_mistake_in_a_cost_shows_as_itself(method):
    with pytest.raises(KeyError, match="gain"):
        search(lambda x: {}["gain"], method=method)


def test_under_vmap_a_numpy_cost_is_told_what_it_needs():
    with pytest.raises(TypeError, match="Under jit, vmap and map_runs"):
        jax.vmap(lambda key: search(in_place, key=key))(jnp.arange(2))


def test_a_search_has_no_derivative_but_its_minimum_has_one_by_the_envelope_rule():
    def f(x, a):
        return jnp.sum((x - 0.5) ** 2 + a * x)

    with pytest.raises(ValueError, match="reverse-mode"):
        jax.grad(lambda a: search(f, args=(a,)).value)(0.2)
    slope = jax.grad(lambda a: f(search(f, args=(jax.lax.stop_gradient(a),)).x, a))(0.2)
    assert_allclose(slope, 0.8, atol=1e-4)
