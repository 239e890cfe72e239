import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, rosen, rosen_der

from cgpjax.optim import lbfgs
from cgpjax.optim.result import Progress
from cgpjax.optim.settings import Box

START = np.array([-1.2, 0.3, 0.4, -0.5, 0.1])


def valley(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize("top", [3.0, 0.6], ids=["inside", "on a wall"])
@pytest.mark.parametrize("compiled", [False, True], ids=["numpy", "jax"])
def test_it_ends_where_scipy_does_for_a_like_cost(top, compiled):
    box = Box(np.full(5, -2.0), np.full(5, top))
    peer = minimize(rosen, START, jac=rosen_der, bounds=np.transpose(box), tol=1e-12)
    f = jax.value_and_grad(valley) if compiled else lambda x: (rosen(x), rosen_der(x))

    def descend(x):
        return lbfgs.descend(f, box, Progress.before(x), 3 * peer.nfev)

    with np.errstate(all="ignore"):
        found = (jax.jit(descend) if compiled else descend)(START)
    assert_allclose(found.x, peer.x, atol=1e-3)
    assert found.gradients <= 3 * peer.nfev


def test_the_direction_is_that_of_dense_bfgs_updates():
    random = np.random.default_rng(0)
    root, gradient, moves = (random.normal(size=shape) for shape in [(6, 6), 6, (4, 6)])
    changes = moves @ root @ root.T
    inverse = np.eye(6) * (moves[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(moves, changes, strict=True):
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        inverse = left @ inverse @ left.T + np.outer(s, s) / (s @ y)
    kept = (np.vstack([np.zeros((3, 6)), each]) for each in (moves, changes))
    assert_allclose(lbfgs._direction(*kept, gradient), -inverse @ gradient, rtol=1e-9)


def test_it_backs_away_from_where_the_cost_is_not_a_number():
    def f(x):
        return np.sum(x - np.log(x - 0.9)), 1 - 1 / (x - 0.9)

    with np.errstate(all="ignore"):
        found = lbfgs.descend(
            f, Box(-np.full(2, 9.0), np.full(2, 9.0)), Progress.before(START[1:3] + 8), 60
        )
    assert_allclose(found.x, 1.9, atol=1e-2)
