import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgpjax.paper import control, plants, problems

KEY = jax.random.key(0)


def test_narx_records_obey_the_difference_equation():
    X, Y = map(np.asarray, problems.records("narx-exp", KEY))
    u, y, before = X.T
    assert X.shape == (1000, 3)
    assert_allclose([u.min(), u.max()], [-2, 4], atol=0.05)
    expected = 0.893 * y + 0.037 * y**2 - 0.05 * before + 0.157 * u - 0.05 * u * y
    assert_allclose(Y, np.stack([expected, np.exp(expected)], axis=1), atol=1e-14)
    assert_allclose(y[1:], Y[:-1, 0])


def test_ltv_check_values():
    _, _, y = plants.ltv()
    assert_allclose(y[100], [1.09597268, -0.22282245], atol=1e-7)
    assert_allclose(y[199], [26.44105822, -3.01388924], atol=1e-7)


@pytest.mark.parametrize(
    ("plant", "steps", "rmse"),
    [
        ("step", 1500, (0.028, 0.032)),
        ("curve", 200, (0.578, 0.561)),
        ("slow-curve", 200, (0.121, 0.140)),
    ],
)
def test_tracking_check_values(plant, steps, rmse):
    reference = problems.reference(plant, steps)
    _, y = control.track(reference, KEY)
    assert_allclose(np.sqrt(np.mean((y - reference) ** 2, axis=0)), rmse, atol=0.003)


def test_the_input_takes_two_steps_to_reach_the_output():
    u = np.zeros((8, 2))
    pulse = u.copy()
    pulse[3] = 1
    moved = np.asarray(plants.nltv(pulse, KEY) != plants.nltv(u, KEY)).all(axis=1)
    assert moved.tolist() == [False] * 5 + [True] * 3


@pytest.mark.parametrize(
    ("problem", "sizes"),
    [
        (("narx-negated", 200), (400, 50, 50)),
        (("ltv", 60), (60, 50, 90)),
        (("step", 40), (40, 50, 1410)),
    ],
)
def test_splits_are_disjoint(problem, sizes):
    split = problems.draw(problems.PlantProblem(*problem), 50, KEY)
    parts = [set(np.ravel(rows).tolist()) for rows in split[2:5]]
    assert tuple(map(len, parts)) == sizes
    assert len(set.union(*parts)) == sum(sizes)
