"""The L-BFGS of `fit` and `learn`, from Python and traced."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

from cgpjax.optim import light_lbfgs
from cgpjax.optim.box import Box
from cgpjax.regression import stage

START = np.array([-1.2, 0.3, 0.4, -0.5, 0.1])


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.fixture(params=["python", "traced"])
def descend(request):
    def run(f, box, start, gradients):
        cost = jax.jit(jax.value_and_grad(f))
        if request.param == "python":
            with np.errstate(all="ignore"):
                return stage.descend(lambda x: jax.device_get(cost(x)), box, start, gradients)
        return jax.jit(lambda x: stage.descend(cost, box, x, gradients))(start)

    return run


@pytest.mark.parametrize("top", [3.0, 0.6], ids=["inside", "on a bound"])
def test_it_ends_where_a_projected_descent_does_for_a_like_cost(descend, top):
    box = Box(np.full(5, -2.0), np.full(5, top))
    peer = minimize(rosen, START, jac=rosen_der, bounds=np.transpose(box), tol=1e-12)
    found = descend(valley, box, START, 3 * peer.nfev)
    assert_allclose(found.x, peer.x, atol=1e-3)
    assert found.gradients <= 3 * peer.nfev


def test_it_keeps_to_its_budget(descend):
    found = descend(valley, Box(np.full(5, -2.0), np.full(5, 3.0)), START, 10)
    assert found.gradients == 10
    assert_allclose(found.value, valley(found.x))


def test_it_backs_away_from_where_the_cost_is_not_a_number(descend):
    def f(x):
        return (x - jax.numpy.log(x - 0.9)).sum()

    found = descend(f, Box(-np.full(2, 9.0), np.full(2, 9.0)), START[1:3] + 8, 60)
    assert_allclose(found.x, 1.9, atol=1e-2)


def test_the_direction_is_that_of_dense_bfgs_updates():
    random = np.random.default_rng(0)
    root, gradient, moves = (random.normal(size=shape) for shape in [(6, 6), 6, (4, 6)])
    changes = moves @ root @ root.T
    inverse = np.eye(6) * (moves[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(moves, changes, strict=True):
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    S, Y = (np.vstack([np.zeros((3, 6)), each]) for each in (moves, changes))
    found = light_lbfgs.direction(S, Y, gradient)
    assert_allclose(found, -inverse @ gradient, rtol=1e-9)
