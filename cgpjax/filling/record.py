"""The record that a fill model holds: its rows in time order, and the frame of their times."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from cgpjax.drivers.calendar import Calendar
from cgpjax.filling.kinds.channels import Quantity, channel_names
from cgpjax.prepare import screening
from cgpjax.prepare.checks import Columns
from cgpjax.times.dates import seconds, wall_clock


class Record(NamedTuple):
    """Rows in time order.

    Attributes:
        times: dates, durations or numbers.
        readings: of each column, with NaN for a gap.
        channels: what the model takes from them, without faulty readings.
        switches: columns of on and off, which are inputs and are never filled.
        too_long: the gaps that stay empty.
        history: the number of first rows that come from an earlier record.
    """

    times: pd.Index
    readings: Float[np.ndarray, "T n"]
    channels: Float[np.ndarray, "T m"]
    switches: Float[np.ndarray, "T switches"]
    too_long: Bool[np.ndarray, "T n"]
    history: int = 0

    @property
    def time_column(self) -> Columns:
        dated = isinstance(self.times, pd.DatetimeIndex)
        return Columns(seconds(self.times)[:, None], (str(self.times.name),), "X", dated)

    @property
    def tables(self) -> tuple[np.ndarray, ...]:
        return self.readings, self.channels, self.switches, self.too_long

    def take(self, rows: slice | Int[np.ndarray, "taken"]) -> "Record":
        return Record._make([self.times[rows], *(values[rows] for values in self.tables), 0])

    def after(self, earlier: "Record") -> "Record":
        """Return this record with the earlier one as its history."""
        times = earlier.times
        if isinstance(times, pd.DatetimeIndex):
            times = times.tz_convert(self.times.tz) if times.tz else times
        joined = map(np.concatenate, zip(earlier.tables, self.tables, strict=True))
        times = times.append(self.times).rename(self.times.name)
        return Record._make([times, *joined, len(earlier.times)])


class Timing(NamedTuple):
    """How a model counts time: in usual steps from its first row, and by the calendar."""

    start: float
    step: float
    calendar: Calendar
    switches: tuple[str, ...]

    def steps(self, record: Record) -> Float[np.ndarray, "T"]:
        return (seconds(record.times) - self.start) / self.step

    def known(self, record: Record) -> dict[str, Float[np.ndarray, "T _"]]:
        """Return the features that have no gaps. A switch's name is quoted, unlike a part's."""
        switches = zip(map(repr, self.switches), record.switches.T[..., None], strict=True)
        return self.calendar.features(wall_clock(record.times)) | dict(switches)


def without_marks(record: Record, names: tuple[str, ...]) -> tuple[Record, list[str]]:
    """Make gaps of marks such as -9999, and return a line on each."""
    readings = Columns(record.readings, names, "Y")
    readings, marks = screening.without_marks(record.time_column, readings)
    return record._replace(readings=readings.values), marks


def with_channels(
    record: Record, quantities: tuple[Quantity, ...], timing: Timing, screen: bool
) -> tuple[Record, list[str]]:
    """Derive the channels from the readings, and return a line on each fault that is left out."""
    steps = timing.steps(record)
    pairs = zip(quantities, record.readings.T, strict=True)
    values = np.hstack([quantity.encode(steps, readings) for quantity, readings in pairs])
    channels = Columns(values, channel_names(quantities), "Y")
    faults: list[str] = []
    if screen:
        channels, faults = screening.without_faults(record.time_column, channels)
    return record._replace(channels=channels.values), faults
