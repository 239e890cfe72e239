"""The NumPy parts of a fit in time: faults, transforms, cycles, stretches and complaints."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

from cgpjax.prepare import faults as screen
from cgpjax.prepare import transform
from cgpjax.scoring import stretches
from cgpjax.scoring.trial import Trial
from cgpjax.series import calibration, grid, periodogram
from cgpjax.timeline.rows import future
from cgpjax.times.gaps import runs

T = np.arange(2000.0)


def drift(seed, columns=1, kept=0.95):
    shocks = np.random.default_rng(seed).normal(size=(len(T), columns))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, axis=0)


def faults(Y, times=T):
    return [(f.output, f.kind, f.rows.tolist()) for f in screen.find_faults(times, Y)]


def test_stuck_and_wild_readings_are_found():
    Y = 15 + drift(0, 3)
    Y[300:340, 0], Y[500, 1], Y[900:908, 2], Y[-1, 1] = Y[300, 0], 85, -200, 0
    assert faults(Y) == [
        (0, "stuck", list(range(301, 340))),
        (1, "wild", [500, 1999]),
        (2, "wild", list(range(900, 908))),
    ]


def test_a_spike_in_two_sensors_is_real_unless_it_is_absurd():
    Y = drift(1, 2)
    Y[500] += 8
    Y[900] = 9999
    assert faults(Y) == [(0, "wild", [900]), (1, "wild", [900])]


@pytest.mark.parametrize(
    "y",
    [
        np.exp(2 * drift(2, kept=0)),
        np.maximum(drift(3) - 1, 0) ** 2,
        np.minimum(drift(4, kept=0.99), 0.8),
        np.round(2 * drift(5, kept=0.999)),
        np.maximum(T - 1000, 0),
        np.maximum(np.sin(T * np.pi / 12), 0) * np.exp(drift(6)[:, 0] / 3),
        np.exp(T / 100),
        np.exp(-(((T - 900) / 1.5) ** 2)) + 0.001 * drift(7, kept=0)[:, 0],
        np.repeat(np.arange(20) % 3, 100) + 0.01 * drift(8, kept=0)[:, 0],
    ],
    ids=["skewed", "rain", "saturated", "quantised", "ramp", "sun", "growth", "peak", "steps"],
)
def test_honest_readings_are_not_faults(y):
    assert faults(y.reshape(-1, 1)) == []


def test_a_lone_reading_between_two_outages_is_not_wild():
    y, spaced = drift(9) / 10, T + 500 * (T >= 700) + 500 * (T > 700)
    y[700] = 3
    assert (faults(y, spaced), faults(y)) == ([], [(0, "wild", [700])])


def test_the_transform_follows_the_data():
    x = drift(10)[:, 0]
    chosen = [transform.choose(y[:, None])[0] for y in (np.exp(x), x + 9, x, 300 + np.exp(x))]
    assert chosen == [0, 1, 1, 1]
    assert transform.choose(np.maximum(x + 1.5, 0)[:, None] ** 2) == 0.5


@pytest.mark.parametrize("power", transform.POWERS)
def test_moments_through_a_transform_match_quadrature(power):
    def back(z):
        return z ** (1 / power) if power else np.exp(z)

    mean, square = (
        stats.norm(3, 0.4).expect(lambda z, k=k: back(z) ** k, lb=0, ub=9) for k in (1, 2)
    )
    found = transform.moments(np.array([[3.0]]), np.array([[0.16]]), np.array([power]))
    assert_allclose(np.ravel(found), [mean, square - mean**2], rtol=1e-7)


def test_cycles_are_found_where_they_are_and_seldom_elsewhere():
    Y = drift(11, 3)
    Y[:, 1] += 0.3 * np.sin(2 * np.pi * T / 12.42)
    (peak,) = periodogram.find_cycles(Y, 4)
    assert abs(peak.angle - 2 * np.pi / 12.42) <= peak.width / 2
    together = [drift(seed) + 0.1 * drift(seed + 50, 8) for seed in range(20)]
    assert sum(bool(periodogram.find_cycles(Y, 4)) for Y in together) <= 2


def test_a_long_outage_or_twin_time_stamps_do_not_spoil_the_grid():
    campaigns = np.append(T, T + 1e9) * 60
    assert grid.step(campaigns) == 60
    slots = grid.slots(campaigns / 60)
    assert len(set(slots)) == 4000
    assert slots[-1] <= 20_000
    assert 5 < grid.step(np.sort(np.append(60 * T, 60 * T + 0.001))) <= 60


def test_an_hourly_record_that_lacks_most_of_its_rows_keeps_an_hourly_grid():
    hours = T[np.random.default_rng(0).random(len(T)) < 0.4]
    assert np.median(np.diff(hours)) == 2
    assert grid.step(3600 * hours) == 3600
    assert grid.holds_nearly_all(hours - hours[0])


def test_hidden_stretches_copy_the_gaps_and_visit_the_whole_record():
    seen = np.ones((2000, 2), bool)
    seen[100:300] = False
    masks = np.array(stretches.hide(seen, 0.12, 10, np.random.default_rng(0)))
    assert not (masks & ~seen).any()
    assert (masks[..., 0] == masks[..., 1]).all()
    assert np.median([runs(mask[:, 0])[1].max() for mask in masks]) == 200
    assert masks.any(axis=0)[seen].mean() > 0.85


def test_the_widening_makes_the_band_cover():
    errors = np.random.default_rng(0).normal(size=(4, 5000, 3)) * [2, 0.8, 1]
    errors[:, ::2] = errors[..., 2] = np.nan
    found = calibration.widening(errors)
    assert_allclose(found[:2], [2, 0.8], rtol=0.04)
    assert 1.2 < found[2] < 2  # it has no stretches, and takes the factor of all


@pytest.mark.parametrize("storm", [1, 4])
def test_the_band_follows_restless_times_only_if_the_errors_do(storm):
    random, restless = np.random.default_rng(0), (T > 1500)[:, None]
    Y = np.cumsum(random.normal(size=(len(T), 6)) * np.where(restless, 4, 1), axis=0)
    errors = random.normal(size=(1, *Y.shape)) * np.where(restless, storm, 1)
    factors = calibration.calibrate(T, Y, [Y], errors).by_row
    assert_allclose(factors[1600:].mean() / factors[:1400].mean(), storm, rtol=0.1)
    assert_allclose(calibration.factors_at(np.array([700, 9000]), T, factors), [factors[700], 1])


def test_complaints_name_the_outputs():
    Y, noise = drift(12, 3), drift(13, 3, kept=0)
    columns = np.tile([0, 1, 2], len(Y)), Y, Y * [1, 0, 1] + noise * [0.1, 0, 0.5]
    trial = Trial(*map(np.ravel, (*columns, Y + noise * [0.3, 2, 0.2], Y < 9)))
    assert trial.complaints("abc", Y, "a line") == [
        "explains little of 'b'",
        "loses to a line on 'c'",
    ]


def test_the_future_follows_the_calendar_and_the_usual_step():
    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    assert future(months, 2).strftime("%F").tolist() == ["2021-01-01", "2021-02-01"]
    hours = pd.date_range("2020-01-01", periods=30, freq="h").delete([3, 4])[::-1]
    assert future(hours, "2d")[[0, -1]].strftime("%d %H").tolist() == ["02 06", "04 05"]
    assert future(pd.Index([0, 0.5, 1, 4]), 2).tolist() == [4.5, 5]
