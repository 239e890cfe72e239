"""Finding limits, angles and running totals, and filling within them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import cgpjax
from cgpjax.filling.kinds import running
from cgpjax.filling.kinds.channels import find_quantity
from cgpjax.prepare.faults import find_faults

pytestmark = pytest.mark.quick_compile
ROWS, NAN, INF = 360, np.nan, np.inf
RANDOM = np.random.default_rng(0)
DRIFT = lfilter([0.3], [1, -0.95], RANDOM.normal(size=ROWS))
SUN = np.cos(2 * np.pi * (np.arange(ROWS) - 12) / 24)
METER = 5000 + np.cumsum(RANDOM.poisson(20 * np.maximum(SUN + 0.4, 0)))
WIND = (25 * DRIFT + RANDOM.normal(0, 4, ROWS)) % 360


@pytest.mark.parametrize(
    ("name", "readings", "expected"),
    [
        ("a", DRIFT, ("plain", -INF, INF)),
        ("a", 20 + DRIFT.round(), ("plain", -INF, INF)),
        ("a", np.maximum(SUN + 0.1 * DRIFT, 0), ("plain", 0, INF)),
        ("a", np.minimum(9 + 2 * DRIFT, 10), ("plain", -INF, 10)),
        ("a", np.exp(2 * DRIFT), ("plain", 0, INF)),
        ("soil_temp", np.exp(2 * DRIFT), ("plain", -INF, INF)),
        ("RH (%)", 60 + 5 * DRIFT, ("plain", 0, 100)),
        ("a", WIND, ("angle", 0, 360)),
        ("a", np.radians(WIND - 180), ("angle", -np.pi, np.pi)),
        ("WindDir", RANDOM.uniform(0, 360, ROWS), ("angle", 0, 360)),
        ("a", RANDOM.uniform(0, 360, ROWS), ("plain", -INF, INF)),
        ("valve_angle", 45 + 5 * DRIFT, ("plain", -INF, INF)),
        ("a", METER, ("total", -INF, INF)),
        ("a", METER % 3000, ("total", -INF, INF)),
        ("a", 5 + np.arange(ROWS) ** 0.9, ("plain", -INF, INF)),
        ("total_power", 50 + DRIFT, ("plain", -INF, INF)),
    ],
)
def test_a_kind_is_found_from_the_readings_and_the_name(name, readings, expected):
    assert find_quantity(name, np.asarray(readings, float), {}, {})[1:4] == expected


def test_what_the_user_says_wins_and_is_checked():
    assert find_quantity("a", WIND, {"a": "plain"}, {"a": None})[1:4] == ("plain", -INF, INF)
    assert find_quantity("a", DRIFT, {}, {"a": (None, 4)})[1:4] == ("plain", -INF, 4)
    for kinds, limits, said in (
        ({"a": "circle"}, {}, "choose from plain, angle, total"),
        ({}, {"a": (4, 1)}, "must be below its high one"),
        ({}, {"a": 4}, r"must be \(low, high\)"),
        ({"a": "angle"}, {"a": (0, 1)}, "takes no limits"),
    ):
        with pytest.raises(ValueError, match=said):
            find_quantity("a", DRIFT, kinds, limits)


def test_a_total_shares_out_its_growth_and_a_reset_is_no_fall():
    totals = np.array([NAN, 10, NAN, NAN, 22, NAN, NAN, NAN, 3, NAN])
    rates = np.array([1, 2, 1, 2, 3, 2, 2, 2, 2, 5.0])
    filled = running.from_rates(np.arange(10.0), totals, rates)
    assert_allclose(filled, [8, 10, 12, 16, 22, 24, 26, 1, 3, 8], rtol=1e-6)
    assert_allclose(running.growth(filled), [0, 2, 2, 4, 6, 2, 2, 1, 2, 5], rtol=1e-6)


def test_a_flood_that_drains_away_is_kept_but_a_glitch_of_its_height_is_not():
    flood, glitch = np.tile(2 + 0.05 * DRIFT + 0.02 * SUN, (2, 1))
    flood[199:205] += [6, 9, 4.5, 2, 1, 0.4]
    glitch[200] += 9
    times = np.arange(float(ROWS))
    assert not find_faults(times, flood[:, None])
    assert [fault.rows.tolist() for fault in find_faults(times, glitch[:, None])] == [[200]]


@pytest.mark.slow
def test_fills_bands_and_draws_are_physically_possible():
    whole = pd.DataFrame(
        {
            "humidity": np.minimum(92 - 14 * SUN + 5 * DRIFT, 100),
            "sun": np.maximum(SUN, 0) * (500 + 60 * DRIFT),
            "wind": WIND,
            "meter": METER.astype(float),
        },
        pd.date_range("2024-05-01", periods=ROWS, freq="h"),
    )
    given = whole.copy()
    for column, first in enumerate([50, 120, 190, 260]):
        given.iloc[first : first + 30, column] = NAN
    gaps = given.isna()
    filled, std, model = cgpjax.fill(given, return_std=True, return_model=True, budget=2000)
    for said in (
        "'humidity' stays from 0 to 100",
        "'wind' is an angle",
        "'meter' is a running total",
    ):
        assert said in filled.attrs["summary"]

    for values in filled.to_numpy(), model.quantile(0.01).to_numpy(), *model.sample(20):
        humidity, sun, wind, meter = values.T
        assert humidity.max() <= 100
        assert sun.min() >= 0
        assert 0 <= wind.min() <= wind.max() <= 360
        assert np.diff(meter).min() >= -1e-9
    assert (np.abs((filled.wind - whole.wind + 180) % 360 - 180)).max() < 75
    assert std.wind.max() < 60
    assert np.abs(filled.meter - whole.meter).max() < 25
    assert_allclose(filled.sun[gaps.sun].sum(), whole.sun[gaps.sun].sum(), rtol=0.1)
    assert std.sun[gaps.sun & (SUN < -0.5)].max() < 0.2 * std.sun[gaps.sun & (SUN > 0.9)].min()

    assert "wind" not in model.totals("day")
    assert_allclose(model.totals("day")["meter", "total"].sum(), METER[-1] - METER[0])
    assert (np.cos(np.radians(model.means("day")["wind", "mean"])) > 0).all()
