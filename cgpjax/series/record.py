"""A record in time as the state-space model takes it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.prepare import transform
from cgpjax.prepare.scaling import Scale, varies
from cgpjax.series import grid, periodogram
from cgpjax.series.periodogram import Peak
from cgpjax.series.plan import most_cycles


class ScaledRecord(NamedTuple):
    """Readings in time order, and the same transformed and standardised."""

    readings: Float[np.ndarray, "T m"]  # in the data's units, with NaN for a gap
    times: Float[np.ndarray, "T"]  # in steps of the grid, from the first
    Y: Float[np.ndarray, "T M"]  # the outputs that vary, transformed and standardised
    inputs: Scale
    outputs: Scale  # of the transformed readings
    varying: Bool[np.ndarray, "m"]
    powers: transform.Powers

    @classmethod
    def of(
        cls, times: Float[np.ndarray, "T"], readings: Float[np.ndarray, "T m"], log: bool | None
    ) -> "ScaledRecord":
        """Scale sorted rows. If `log` is None, the transforms are chosen from the readings."""
        outputs = readings.shape[1]
        powers = transform.choose(readings) if log is None else transform.fixed(log, outputs)
        transformed = transform.forward(readings, powers)
        varying = varies(transformed)
        time_scale = Scale(centre=times[:1], std=np.array([grid.step(times)]))
        output_scale = _output_scale(transformed, varying)
        return cls(
            readings=readings,
            times=time_scale.apply(times[:, None])[:, 0],
            Y=output_scale.apply(transformed)[:, varying],
            inputs=time_scale,
            outputs=output_scale,
            varying=varying,
            powers=powers,
        )

    @property
    def is_even(self) -> bool:
        return grid.holds_nearly_all(self.times)

    def cycles(self) -> list[Peak]:
        complete = grid.rough_fill(grid.place(self.times, self.Y))
        return periodogram.find_cycles(complete, most_cycles(*self.Y.shape))

    def without(self, hidden: Bool[np.ndarray, "T m"]) -> Float[np.ndarray, "T M"]:
        """Return Y with gaps for the hidden values."""
        return np.where(hidden[:, self.varying], np.nan, self.Y)


def _output_scale(values: Float[np.ndarray, "T m"], varying: Bool[np.ndarray, "m"]) -> Scale:
    """Centre a constant on its first reading, which unlike a mean is free of rounding.

    For the other outputs `Scale.of_columns` differs only in the last bit. The search is sensitive
    to that: its fills would move by up to a tenth of their standard deviations.
    """
    first_rows = np.argmax(~np.isnan(values), axis=0)
    first_values = values[first_rows, np.arange(values.shape[1])]
    centre = np.where(varying, np.nanmean(values, axis=0), first_values)
    size = np.where(varying, np.nanmax(np.abs(values - centre), axis=0), 1)
    return Scale(centre, size * np.where(varying, np.nanstd(values / size, axis=0), 1))
