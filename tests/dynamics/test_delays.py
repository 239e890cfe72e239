"""A dead time is claimed only where the record localises it, and is never too long."""

import numpy as np
import pytest
from scipy.signal import lfilter

from cgpjax.dynamics.delays import find_dead_times


def dead_time(u, y):
    scaled = [((each - each.mean()) / each.std())[:, None] for each in (u, y)]
    return find_dead_times([scaled])[0]


def lag(signal, pole, delay=1):
    return lfilter([0] * delay + [1 - pole], [1, -pole], signal)


@pytest.mark.parametrize("period", [24, 100, 365])
@pytest.mark.parametrize("shape", ["sine", "rectified", "square"])
def test_a_seasonal_input_and_a_seasonal_disturbance_give_no_dead_time(shape, period):
    weather, sensor = np.random.default_rng(0).normal(size=(2, 2500))
    phase = 2 * np.pi * np.arange(2500) / period
    u = {
        "sine": np.sin(phase) + 0.1 * weather,
        "rectified": np.maximum(np.sin(phase), 0) * (1 + 0.3 * weather),
        "square": np.sign(np.sin(phase)) + 0.02 * weather,
    }[shape]
    seasons = np.sin(phase + 2) + 0.4 * np.sin(2 * phase + 1)
    assert dead_time(u, 0.3 * lag(u, 0.95) + seasons + 0.1 * sensor) <= 1


@pytest.mark.parametrize("hold", [1, 30, 100])
@pytest.mark.parametrize("delay", [20, 250])
def test_a_long_dead_time_under_noise_or_steps_is_found(delay, hold):
    random = np.random.default_rng(0)
    u = np.repeat(random.normal(size=2000), hold)[:2000]
    y = lag(u, 0.9, delay) + random.normal(0, 0.02, 2000)
    assert delay - 2 <= dead_time(u, y) <= delay


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("delay", [1, 10, 30])
def test_a_dead_time_under_feedback_is_not_overestimated(delay, order):
    random = np.random.default_rng(0)
    rows, time_constant = 2000, 20
    set_point = np.repeat(random.normal(size=rows // 200), 200)
    disturbance = lag(random.normal(size=rows), 0.95) + random.normal(0, 0.02, rows)
    gain = time_constant / (3 * (delay + (order - 1) * time_constant + 2))
    u, y, states, integral = np.zeros(rows), np.zeros(rows), np.zeros(order), 0.0
    for row in range(rows):
        y[row] = states[-1] + disturbance[row]
        integral += (set_point[row] - y[row]) / time_constant
        u[row] = gain * (set_point[row] - y[row] + integral)
        upstream = u[row + 1 - delay] if row + 1 >= delay else 0
        for k in range(order):
            states[k] += (upstream - states[k]) / time_constant
            upstream = states[k]
    assert dead_time(u, y) <= delay
