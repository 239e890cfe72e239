"""XLA has compiled some costs wrongly. A search avoids the known fault, and reports a new one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from marks import slow
from numpy.testing import assert_allclose

import cgpjax

POINTS = np.random.default_rng(0).normal(size=(20_000, 3))
MIXING = np.array([[1.0, 0.3, 0.0], [-0.2, 1.0, 0.2], [0.1, 0.0, 1.0]])
GAINS = np.array([1.2, 0.8, 1.5])
LENGTHS = ((POINTS @ (MIXING * GAINS).T) ** 2).sum(axis=1)
OPTIONS = {"method": "standard", "args": (POINTS, LENGTHS), "iterations": 60}


def calibration(x, points, lengths):
    """It sums the squares of a small matrix product over many rows."""
    matrix = MIXING * x[None]
    squares = jax.vmap(lambda point: jnp.sum((matrix @ point) ** 2))(points)
    return jnp.mean((squares - lengths) ** 2)


def alone():
    return cgpjax.minimize(calibration, 0.5, [2, 2, 2], **OPTIONS)


def under_vmap():
    runs = jax.vmap(lambda key: cgpjax.minimize(calibration, 0.5, [2, 2, 2], key, **OPTIONS))
    return jax.tree.map(lambda leaf: leaf[0], runs(jnp.arange(1)))


def step_by_step():
    init, step = cgpjax.swarm(calibration, 0.5, [2, 2, 2], **OPTIONS)
    state = init(0)
    for key in range(1, 61):
        state = step(key, state)
    return state


@pytest.mark.parametrize("search", [alone, slow(under_vmap), slow(step_by_step)])
def test_a_calibration_finds_its_gains_and_numpys_value(search):
    found = search()
    squares = ((POINTS @ (MIXING * np.asarray(found.x)).T) ** 2).sum(axis=1)
    assert_allclose(found.x, GAINS, atol=1e-3)
    assert_allclose(found.value, np.mean((squares - LENGTHS) ** 2), atol=1e-9)


@pytest.mark.parametrize("fault", [0.01, np.nan])
def test_a_value_that_a_plain_call_does_not_give_is_reported(fault):
    def two_faced(x):
        return jnp.sum((x - 0.3) ** 2) + (0 if isinstance(x, jax.core.Tracer) else fault)

    with pytest.warns(cgpjax.FitWarning, match=f"a plain call of f gives {fault}") as caught:
        cgpjax.minimize(two_faced, 0, [1, 1], method="standard", iterations=100)
    assert caught[0].filename == __file__


def test_rounding_near_zero_is_not_reported(recwarn):
    def rounded(x):
        return jnp.sum((x - 0.3) ** 2) + (0 if isinstance(x, jax.core.Tracer) else 1e-15)

    found = cgpjax.minimize(rounded, 0, [1, 1], method="standard", iterations=200)
    assert found.value < 1e-17
    assert not recwarn.list
