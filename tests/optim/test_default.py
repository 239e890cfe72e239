"""What `minimize` does when no method, or no stall test, is named."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cgpjax import minimize
from cgpjax.optim.task import make_settings

KEYS = jax.random.split(jax.random.key(0), 20)


def cost(x, ripple, scale):
    """Rastrigin's function if `ripple` is 1, and Rosenbrock's if it is 0."""
    rough = jnp.sum((x - 1) ** 2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))
    valley = jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)
    return scale * (ripple * rough + (1 - ripple) * valley)


def many(method=None, ripple=1.0, scale=1.0, **options):
    def run(key):
        return minimize(cost, -5, [5] * 8, key, method, args=(ripple, scale), **options)

    return jax.vmap(run)(KEYS)


@pytest.mark.slow
def test_it_beats_restarted_bfgs_on_a_rough_cost_and_matches_it_on_a_smooth_one():
    assert np.median(many().value) < 0.4 * np.median(many("bfgs").value)
    assert_allclose(many(ripple=0.0).x, 1, atol=1e-6)


@pytest.mark.parametrize("gradient_cost", [1.5, 4.0])
def test_it_spends_the_budget_refinements_included(gradient_cost):
    found = many(gradient_cost=gradient_cost)
    spent = found.evaluations + (gradient_cost - 1) * found.gradients
    assert_allclose(spent, 10_050, atol=50 + 1e-9)
    assert (found.gradients > 500).all()
    assert (found.evaluations - found.gradients > 1000).all()


@pytest.mark.slow
def test_the_stall_test_ignores_the_costs_scale_unless_a_tolerance_is_given():
    usual, tiny = (many("multistart", scale=scale) for scale in (1.0, 2.0**-40))
    assert_array_equal(tiny.x, usual.x)
    assert_array_equal(tiny.restarts, usual.restarts)
    given = many("multistart", scale=2.0**-40, stall_tolerance=1e-5)
    assert_array_equal(given.restarts, 500 // 26)
    assert usual.restarts.mean() < 10


@pytest.mark.slow
def test_a_refining_swarm_ends_with_a_descent_even_if_it_never_stalls():
    found = many("hybrid", ripple=0.0, iterations=20)
    assert_array_equal(found.refinements, 1)
    assert np.median(found.value) < 1e-8 * np.median(found.history[:, -2])


@pytest.mark.slow
def test_an_option_of_the_papers_stall_test_chooses_its_hybrid_as_it_is():
    options = {"iterations": 20, "stall_iterations": 25}
    found = many(**options)
    assert_array_equal(found.x, many("hybrid", **options).x)
    assert_array_equal(found.evaluations, 20 * 21)


def test_many_coordinates_are_refined_without_a_matrix_unless_one_is_asked_for():
    assert [make_settings("memetic", size, {}).refiner for size in (200, 201)] == ["bfgs", "lbfgs"]
    assert make_settings("memetic", 201, {"refiner": "bfgs"}).refiner == "bfgs"
