"""The distribution of a record's gaps, column by column and jointly.

Joint draws come from a Gaussian copula. Each gap has its own marginal, and the standardised errors
are correlated in time and between channels as they were on the hidden stretches.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy.random import Generator, default_rng
from scipy.special import ndtri

from cgpjax.drivers.cases import Estimate
from cgpjax.drivers.residuals import TIME_CONSTANTS
from cgpjax.filling.hidden import at_cells
from cgpjax.filling.kinds import angles
from cgpjax.filling.kinds.channels import ANGLE, PLAIN, channel_limits, channel_slices
from cgpjax.filling.marginal import Marginal
from cgpjax.filling.predictor import Dependence, Predictor
from cgpjax.filling.record import Record
from cgpjax.prepare import checks
from cgpjax.scoring.scores import Z95
from cgpjax.times.recurrence import decays, first_order

Values = Float[np.ndarray, "T n"]  # a value for each row and column
_MOST_DRAWN = 2**22  # cells in one batch of draws
_DRAWS = 400  # for the bands of angles and running totals


class GapPosterior:
    """All its results have the record's rows, with history and with the gaps that are too long."""

    def __init__(
        self, predictor: Predictor, record: Record, estimates: list[list[Estimate]]
    ) -> None:
        self.predictor, self.record = predictor, record
        self.times = predictor.timing.steps(record)
        self.estimates = estimates
        self.limits = channel_limits(predictor.quantities)
        self.slices = channel_slices(predictor.quantities)
        self.gaps = np.isnan(record.channels)
        self.marginals = [self._marginal(d, own) for d, own in enumerate(self.gaps.T)]

    @cached_property
    def mean(self) -> Values:
        channels = self.record.channels.copy()
        for d, (sensor, gaps) in enumerate(zip(self.predictor.sensors, self.gaps.T, strict=True)):
            channels[gaps, d] = sensor.mean(at_cells(self.estimates[d], gaps[None]), self.limits[d])
        checks.require_finite(channels, "the fill")
        return self._decode(channels)

    @cached_property
    def std(self) -> Values:
        std = self._of_plain([np.sqrt(marginal.moments()[1]) for marginal in self.marginals])
        for column, deviations in self._deviations.items():
            std[self._is_gap(column), column] = np.sqrt(np.mean(deviations**2, axis=0))
        return np.where(np.isnan(self.record.readings), std, 0)

    def quantile(self, level: float) -> Values:
        values = self._of_plain([marginal.at(ndtri(level)) for marginal in self.marginals])
        for column, deviations in self._deviations.items():
            gaps, quantity = self._is_gap(column), self.predictor.quantities[column]
            own = self.mean[gaps, column] + np.quantile(deviations, level, axis=0)
            is_angle = quantity.kind == ANGLE
            values[gaps, column] = (
                angles.wrap(own, quantity.low, quantity.high) if is_angle else own
            )
        return np.where(np.isnan(self.record.readings), values, self.record.readings)

    def draws(self, samples: int, random: Generator) -> Iterator[Float[np.ndarray, "batch T n"]]:
        """Yield joint draws of the whole record in batches, which bounds their memory."""
        rows = self.gaps.any(axis=1)
        size = max(_MOST_DRAWN // self.gaps.size, 1)
        for start in range(0, samples, size):
            count = min(size, samples - start)
            z = _draw_scores(self.predictor.dependence, self.times[rows], count, random)
            channels = np.tile(self.record.channels, (count, 1, 1))
            for d, (marginal, gaps) in enumerate(zip(self.marginals, self.gaps.T, strict=True)):
                channels[:, gaps, d] = marginal.at(z[:, gaps[rows], d])
            yield self._decode(channels)

    def surprise(self) -> Values:
        """Return each reading's standardised error, given all the others. An angle's has no sign.

        The bands were calibrated on stretches, so the errors are scaled again for single readings.
        """
        found = np.full(self.record.readings.shape, np.nan)
        for column, quantity in enumerate(self.predictor.quantities):
            channels = quantity.encode(self.times, self.record.readings[:, column])
            numbers = range(len(self.marginals))[self.slices[column]]
            scores = [self._scores(d, own) for d, own in zip(numbers, channels.T, strict=True)]
            z = np.hypot(*scores) if quantity.kind == ANGLE else scores[0]
            sizes = np.abs(z[np.abs(z) > 0])
            found[:, column] = z * Z95 / np.quantile(sizes, 0.95) if len(sizes) else z
        return found

    def _scores(self, d: int, readings: Float[np.ndarray, "T"]) -> Float[np.ndarray, "T"]:
        seen = ~np.isnan(readings)
        marginal = self._marginal(d, seen)
        z = np.full(len(readings), np.nan)
        z[seen] = np.where(marginal.scale > 0, marginal.scores(readings[seen]), 0)
        return z

    def _marginal(self, d: int, rows: Bool[np.ndarray, "T"]) -> Marginal:
        found = at_cells(self.estimates[d], rows[None])
        return self.predictor.sensors[d].marginal(found, self.limits[d])

    def _is_gap(self, column: int) -> Bool[np.ndarray, "T"]:
        return np.isnan(self.record.readings[:, column])

    def _decode(self, channels: Float[np.ndarray, "... T m"]) -> Float[np.ndarray, "... T n"]:
        by_column = zip(self.predictor.quantities, self.record.readings.T, self.slices, strict=True)
        columns = [
            quantity.decode(self.times, readings, channels[..., own])
            for quantity, readings, own in by_column
        ]
        return np.stack(columns, axis=-1)

    def _of_plain(self, by_channel: list[Float[np.ndarray, "gaps"]]) -> Values:
        """Put values into the gaps of each column's first channel, which suits a plain column."""
        values = np.full(self.record.readings.shape, np.nan)
        for column, own in enumerate(self.slices):
            values[self.gaps[:, own.start], column] = by_channel[own.start]
        return values

    @cached_property
    def _deviations(self) -> dict[int, Float[np.ndarray, "draws gaps"]]:
        """Draws less the fill, in the gaps of each column that has no marginal of its own."""
        derived = {
            column: quantity
            for column, quantity in enumerate(self.predictor.quantities)
            if quantity.kind != PLAIN and self._is_gap(column).any()
        }
        batches: dict[int, list[np.ndarray]] = {column: [] for column in derived}
        for draws in self.draws(_DRAWS if derived else 0, default_rng(0)):
            for column, quantity in derived.items():
                deviations = (draws[..., column] - self.mean[:, column])[:, self._is_gap(column)]
                if quantity.kind == ANGLE:
                    half_turn = (quantity.high - quantity.low) / 2
                    deviations = angles.wrap(deviations, -half_turn, half_turn)
                batches[column].append(deviations)
        return {column: np.concatenate(own) for column, own in batches.items()}


def _draw_scores(
    dependence: Dependence, times: Float[np.ndarray, "rows"], samples: int, random: Generator
) -> Float[np.ndarray, "samples rows m"]:
    """Draw standard normal errors: white noise plus AR(1) processes, with correlated shocks."""
    root = np.linalg.cholesky(dependence.correlation)
    shape = len(times), samples, len(root)
    white, *stds = np.sqrt(dependence.variances.T)
    total = white * (random.standard_normal(shape) @ root.T)
    for std, time_constant in zip(stds, TIME_CONSTANTS, strict=True):
        decay = decays(times, time_constant)
        shocks = (random.standard_normal(shape) @ root.T).reshape(len(times), samples * len(root))
        total += std * first_order(decay, np.sqrt(1 - decay**2)[:, None] * shocks).reshape(shape)
    return total.transpose(1, 0, 2)
