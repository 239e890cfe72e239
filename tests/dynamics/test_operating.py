"""Where an average of models settles under held inputs."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.linear.operating import Steady, settle

pytestmark = pytest.mark.quick_compile


class Lag(NamedTuple):
    """A first-order lag of gain one. With its pole at -1 it swings about its input for ever."""

    pole: np.ndarray

    def advance(self, state, u):
        return self.pole * state + (1 - self.pole) * u, state


def settled(poles, shares):
    ensemble = Ensemble((Lag(np.array(poles)),), np.array(shares), np.array([10.0]))
    return settle(ensemble, Steady(np.array([0.5]), np.zeros(1), [np.zeros((len(poles), 1))]))


def test_a_small_member_that_oscillates_does_not_keep_the_model_from_settling():
    assert_allclose(settled([0.9, 0.95, -1.0], [0.5, 0.45, 0.05]).y, [0.5])


def test_a_model_of_which_much_oscillates_does_not_settle():
    assert settled([0.9, 0.95, -1.0], [0.3, 0.3, 0.4]) is None
