"""What all kinds of model share: dead times, folds, averaging and error bars."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from cgpjax.dynamics import candidates
from cgpjax.dynamics.autoregression import Autoregression, correlation_time
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.choice import choose
from cgpjax.dynamics.delays import find_dead_times
from cgpjax.dynamics.ensemble import robust_average
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.records import Record, horizons


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def test_each_input_gets_the_dead_time_of_its_first_effect():
    u, sensor = np.hsplit(noise(1500, 6), [4])
    late = [
        lfilter([0] * d + [0.3], [1, -0.9], u[:, k]) for k, d in [(0, 80), (1, 0), (2, 23), (2, 60)]
    ]
    y = np.column_stack([sum(late[:3]), late[3]]) + 0.05 * sensor
    assert_allclose(find_dead_times([(u, y)]), [80, 0, 23, 0], atol=1)


def test_a_long_record_is_judged_on_a_bounded_part_of_its_last_third():
    rows = np.arange(90_000.0)[:, None]
    folds = Folds.of(Record.of([(rows, rows)], 10))
    held = folds.record.u[folds.held[0]]
    assert (len(folds.record.y), held.min(), held.max()) == (20_000, 60_004, 89_999)
    jumps = np.diff(folds.record.u[:, 0], prepend=-2) != 1
    assert_array_equal(folds.record.first, jumps)


def test_burg_recovers_an_autoregression_through_gaps():
    errors = lfilter([0.5], [1, -1.2, 0.5], noise(20_000, 1), axis=0)
    errors[::17] = np.nan
    found = Autoregression.of(errors, 2)
    assert_allclose([*found.coefficients, found.innovation], [[1.2], [-0.5], [0.25]], atol=0.02)
    assert_allclose(
        found.variances(200)[[0, -1]], [found.innovation, np.nanmean(errors**2, axis=0)]
    )
    assert_allclose(
        correlation_time(lfilter([1], [1, -0.8], noise(50_000, 1), axis=0)), 9, rtol=0.15
    )


def test_horizons_count_from_the_last_measurement_that_may_be_used():
    seen = np.array([1, 1, 0, 0, 1, 1], bool)[:, None]
    assert horizons(seen)[:, 0].tolist() == [1, 1, 1, 2, 3, 1]
    assert horizons(seen, 2)[:, 0].tolist() == [1, 2, 2, 2, 3, 4]


def test_drawn_errors_have_the_held_back_size_and_correlation():
    errors = lfilter([0.6], [1, -0.8], noise(30_000, 2) @ [[1, 0.6], [0, 0.8]], axis=0)
    bands = Bands.of(
        errors, horizons(errors > np.inf), np.array([0, 0.5]), Record.of([(errors, errors)], 1)
    )
    horizon, zeros = horizons(np.zeros((60, 2), bool)), np.zeros((60, 2))
    variance = bands.variance(horizon, zeros, zeros)
    assert_allclose(variance[[0, -1]], [[0.36, 0.5], [1, 1]], rtol=0.08)
    drawn = bands.draw(noise(2, 4000, 60, 2), horizon, variance)
    assert_allclose(drawn.var(axis=0), variance, rtol=0.1)
    assert_allclose(
        np.corrcoef(drawn[:, 30:].reshape(-1, 2).T)[0, 1],
        0.6 * np.sqrt(1 - bands.white[1]),
        atol=0.03,
    )
    assert_allclose(np.corrcoef(drawn[:, -2:, 0].T)[0, 1], 0.8, atol=0.03)


@pytest.mark.parametrize(("third", "mean"), [(1.4, 1.16), (1e30, 1.32)])
def test_the_average_is_the_mean_unless_a_member_runs_away(third, mean):
    runs, shares = np.array([1, 1.2, third])[:, None, None], np.array([0.4, 0.4, 0.2])
    assert_allclose(robust_average(runs, shares, np.ones(1)).mean, mean)


def test_near_ties_are_shared_and_a_diverged_candidate_gets_nothing():
    y = noise(300, 1)
    wild = np.where(np.arange(300)[:, None] == 299, 1e3, y)  # perfect until its last row
    tried = [candidates.Candidate("", run, None) for run in (y + 0.1, y + 0.105, y + 0.2, wild)]
    shares = candidates.shares(tried, Folds.of(Record.of([(y, y)], 10)))
    assert_allclose(shares, np.array([1, 1.05**-8, 0, 0]) / (1 + 1.05**-8))


def test_under_feedback_a_near_tie_is_shared_and_a_clearly_beaten_candidate_gets_nothing():
    y, errors = np.hsplit(noise(3000, 2), 2)
    runs = [y + 0.1 * errors * np.exp(behind / 2) for behind in (0, 0.005, 0.02)]  # in log MSE
    tried = [candidates.Candidate("", run, None) for run in runs]
    shares, _ = choose(tried, Folds.of(Record.of([(y, y)], 10), feedback=True))
    assert_allclose(shares, np.array([1, np.exp(-0.2), 0]) / (1 + np.exp(-0.2)))
