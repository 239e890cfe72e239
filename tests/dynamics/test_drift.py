"""A drifting gain is followed and named, and a slow disturbance is not taken for one."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import cgpjax
from cgpjax.dynamics.drift.observer import DriftingObserver
from cgpjax.dynamics.drift.screen import drifting_outputs
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.dynamics.statespace.system import System
from cgpjax.prepare.limits import no_limits
from scripts.stores import drifting_gain

pytestmark = pytest.mark.quick_compile
TIME = np.linspace(0, 1, 1500)


def is_flagged(gain, pole, size):
    """Screen a plant with an autoregressive disturbance, beside a run with a constant gain."""
    random = np.random.default_rng(0)
    u = np.repeat(random.normal(size=150), 10)
    response = lfilter([0, 0.2], [1, -0.8], u)
    disturbance = lfilter([size], [1, -pole], random.normal(size=1500))
    y = gain * response + disturbance + random.normal(0, 0.02, 1500)
    record = Record.of([(u[:, None], y[:, None])], 10)
    folds = Folds.of(record)
    run = sum(held * np.mean(gain[~held]) * response for held in folds.held)
    return drifting_outputs(record, folds, run[:, None]).item()


def test_the_screen_passes_a_steady_drift_and_not_a_swing():
    assert is_flagged(1 + 0.3 * TIME, pole=0.9, size=0.01)
    assert not is_flagged(1 + 0.3 * np.sin(2 * np.pi * TIME), pole=0.9, size=0.01)


@pytest.mark.parametrize("pole", [0.9, 0.995, 1])
def test_the_screen_does_not_pass_a_slow_disturbance(pole):
    assert not is_flagged(np.ones(1500), pole, size=0.03)


def test_time_as_a_state_equals_time_as_an_input_until_it_stops():
    random = np.random.default_rng(0)
    n, p = 2, 2
    width = n + 2 * p + 2
    shapes = (n + 1, width), (n + 1, 1), (1, width), (1, 8)
    system = System(*(0.3 * random.normal(size=shape) for shape in shapes), no_limits(1))
    timed = Observer(system, np.zeros(n), np.eye(n), np.eye(n + 1))
    drifting = DriftingObserver.of_timed(timed, rows=101)
    x, u = random.normal(size=(2, 2))

    for time, next_time in (-0.5, -0.49), (1.0, 1.0):
        expected_x, expected_y = timed.advance(x, np.concatenate([u, time * u, [time]]))
        next_x, y = drifting.advance(np.append(time, x), u)
        assert_allclose(next_x, [next_time, *expected_x])
        assert_allclose(y, expected_y)

    frozen = stack([drifting, drifting]).frozen()
    assert type(frozen) is Observer
    next_x, y = jax.vmap(lambda member: member.advance(x, u))(frozen)
    expected_x, expected_y = timed.advance(x, np.append(u, np.zeros(p + 1)))
    assert_allclose(np.hstack([next_x, y]), [[*expected_x, *expected_y]] * 2)


@pytest.mark.slow
def test_a_drifting_gain_is_named_followed_and_saved(tmp_path):
    u, y = drifting_gain(0)
    model = cgpjax.identify(u[:1500], y[:1500], kind="linear")
    assert re.search(r"gain from 'u1' to 'y1' rises by (4[89]|5[012])%", str(model))

    # The run follows the record, starts from the whole of it, or goes back to its beginning.
    for first, known in (1500, 10), (0, 1500), (0, 100):
        mean, _ = model.simulate(u[first:], y[first : first + known])
        assert np.sqrt(np.mean((mean - y[first:])[known:] ** 2)) < 0.04

    model.save(tmp_path / "drift.npz")
    loaded = cgpjax.load(tmp_path / "drift.npz")
    assert_array_equal(loaded.simulate(u, y[:10]), model.simulate(u, y[:10]))
