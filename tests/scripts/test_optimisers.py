"""The searches' benchmark gives every method the same problem and the same budget."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen

from cgpjax.optim.box import Box
from scripts.accuracy.functions import FUNCTIONS, SIZE
from scripts.accuracy.optimisers import PEERS, within_budget

pytestmark = pytest.mark.quick_compile


@pytest.mark.parametrize("f", FUNCTIONS.values(), ids=list(FUNCTIONS))
def test_each_function_is_least_at_its_centre_and_the_same_in_jax(f):
    centre, rotation = f.placed(0)
    points = np.random.default_rng(0).uniform(-f.reach, f.reach, (50, SIZE))
    assert_allclose(f(centre, centre, rotation), 0, atol=1e-12)
    assert min(f(x, centre, rotation) for x in points) > 1
    assert_allclose(f(jnp.array(points[0]), centre, rotation), f(points[0], centre, rotation))


def test_rosenbrocks_function_is_scipys():
    x = np.linspace(-2, 3, SIZE)
    assert_allclose(FUNCTIONS["Rosenbrock"](x, np.ones(SIZE), np.eye(SIZE)), rosen(x))


def test_a_peer_that_ends_early_begins_again_and_stops_at_the_budget():
    seen = []

    def f(x):
        seen.append(np.nan if x[0] < 2.2 else 1 + np.sum((x - 2.5) ** 2))
        return seen[-1]

    found = within_budget(PEERS["de 5"], f, Box(np.full(2, 2), np.full(2, 4)), 0, budget=700)
    assert found == {"value": np.nanmin(seen), "cost": 700}
    assert len(seen) == 700
    assert_allclose(found["value"], 1)
