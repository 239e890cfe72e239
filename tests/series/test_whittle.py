"""Whittle's likelihood and its hand-written gradient, compiled as they are in a fit."""

import numpy as np
import pytest
from marks import slow
from numpy.testing import assert_allclose
from reference import finite_difference

from cgpjax.series import periodogram, whittle
from cgpjax.series.family import Coordinates, SeriesPrior
from cgpjax.series.periodogram import Peak


def random_point(random, m, scales, cycles):
    def around(centre, *shape):
        return random.normal(centre, 0.3, shape)

    return Coordinates(
        rate=around(-2, scales),
        smoothing=around(0, m),
        direct=around(-1, scales, m),
        frequency=random.uniform(0.3, 2, cycles),
        damping=around(-2.5, cycles),
        amplitude=around(-0.5, scales + cycles, m),
        noise=around(-1, m),
        shared=around(0, m, m),
        mixing=around(0, scales, m, m),
        cycle_mixing=around(0, cycles, 2, m, m),
        mean=around(0, m),
    )


@pytest.mark.parametrize(
    ("m", "scales", "cycles"), [(3, 2, 2), slow(1, 2, 0), slow(2, 4, 1), slow(9, 3, 1)]
)
def test_the_gradient_matches_finite_differences_in_every_coordinate(m, scales, cycles):
    random = np.random.default_rng(0)
    x, centre = random_point(random, m, scales, cycles), random_point(random, m, scales, cycles)
    prior = SeriesPrior(centre, np.eye(m) + 0.3, strength=2.0)
    # Each output lags the one before it, so that the cross-spectra are far from real.
    shared = random.normal(size=200)
    Y = np.column_stack([np.roll(shared, d) + random.normal(0, 0.5, 200) for d in range(m)])
    bands = periodogram.bands(Y[None], [Peak(angle, 0.1) for angle in x.frequency])
    assert (bands.counts == 0).any()  # some bands are padding

    def value(vector):
        return whittle.cost(x.shaped(vector), prior, bands).value

    gradient = whittle.cost(x, prior, bands).gradient
    expected = x.shaped(np.asarray(finite_difference(value, x.flat(), 1e-5)))
    for name, found, wanted in zip(x._fields, gradient, expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-5, atol=1e-6, err_msg=name)
