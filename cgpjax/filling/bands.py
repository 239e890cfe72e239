"""Calibrating the channels' bands on hidden cells, and learning how their errors depend."""

import numpy as np
from jaxtyping import Float
from numpy.random import default_rng
from scipy.special import stdtrit

from cgpjax.drivers import residuals
from cgpjax.filling.blend import effective_size
from cgpjax.filling.hidden import HiddenCells
from cgpjax.filling.predictor import Dependence
from cgpjax.filling.sensor import Sensor
from cgpjax.prepare.scaling import correlation
from cgpjax.scoring.scores import Z95
from cgpjax.series.calibration import widening

_ROUNDS = 2  # a limit makes a score depend on the width otherwise than in proportion
_LEAST_FREEDOM = 6  # of Student's t, since the model's own variance is evidence too
_LARGEST_SCORE = 4.0  # in judging dependence
_LEAST_SCORES = 30
_PRIOR_VARIANCES = np.array([0.2, 0.2, 0.4, 0.2, 0])  # for a channel with fewer scores
_PRIOR_PAIRS = 30  # with which two channels' correlation counts for half


def calibrate(sensors: list[Sensor], hidden: list[HiddenCells]) -> list[Sensor]:
    """Widen or narrow each band, until it holds 95% of the hidden readings.

    A width that was judged on few stretches is itself unsure, so it grows as Student's t does.
    """
    for _ in range(_ROUNDS):
        factors = widening(scores(sensors, hidden))
        sensors = [sensor.widened(own) for sensor, own in zip(sensors, factors, strict=True)]
    freedom = [effective_size(np.bincount(own.stretch)) for own in hidden]
    factors = stdtrit(np.maximum(freedom, _LEAST_FREEDOM), 0.975) / Z95
    return [sensor.widened(own) for sensor, own in zip(sensors, factors, strict=True)]


def scores(sensors: list[Sensor], hidden: list[HiddenCells]) -> Float[np.ndarray, "F T m"]:
    """Return the standardised error of each hidden cell, and NaN elsewhere and for a constant."""
    z = np.full((*hidden[0].cells.shape, len(sensors)), np.nan)
    for d, (sensor, own) in enumerate(zip(sensors, hidden, strict=True)):
        if own.found.variance.any():
            marginal = sensor.marginal(own.found, own.limits)
            z[own.cells, d] = marginal.scores(own.measured, default_rng(d))
    return z


def learn_dependence(times: Float[np.ndarray, "T"], z: Float[np.ndarray, "F T m"]) -> Dependence:
    z = z.clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    seen = ~np.isnan(z)
    variances = np.tile(_PRIOR_VARIANCES, (z.shape[-1], 1))
    for d in np.flatnonzero(seen.sum(axis=(0, 1)) >= _LEAST_SCORES):
        variances[d] = residuals.fit_variances(times, z[..., d])

    rows = seen.any(axis=-1)
    values, flags = np.nan_to_num(z[rows]), seen[rows].astype(float)
    squares = (values**2).T @ flags + _PRIOR_PAIRS  # of one channel, where the other is hidden too
    pairwise = values.T @ values / np.sqrt(squares * squares.T)
    np.fill_diagonal(pairwise, 1)
    sizes, directions = np.linalg.eigh(pairwise)  # pairs from different rows need not agree
    positive = directions * sizes.clip(1e-3) @ directions.T
    return Dependence(variances / variances.sum(axis=1, keepdims=True), correlation(positive))
