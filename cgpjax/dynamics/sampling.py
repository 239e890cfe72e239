"""The time between a log's rows: finding it, and refusing a log that has another."""

from collections.abc import Iterable
from datetime import timedelta
from numbers import Real
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from cgpjax.display import text
from cgpjax.timeline.logs import Log
from cgpjax.times import steps

_TOLERANCE = 0.05  # by which two sample times may differ, since clocks jitter and months vary
_SECONDS_IN_UNITS = (1e-6, 1e-3, 1, 60, 3600, 86_400)  # in which a plain number may count time


class SampleTime(NamedTuple):
    value: float
    in_seconds: bool  # or else in the unit of a column of plain numbers, which is not known

    def __str__(self) -> str:
        return text.duration(self.value) if self.in_seconds else text.number(self.value)

    def agrees_with(self, other: "SampleTime") -> bool:
        """A plain number agrees with a duration if it does in any usual unit."""
        plain, timed = sorted([self, other], key=lambda each: each.in_seconds)
        units = np.array(_SECONDS_IN_UNITS if plain.in_seconds != timed.in_seconds else [1])
        return bool(np.any(np.abs(plain.value * units / timed.value - 1) <= _TOLERANCE))


GivenSampleTime = SampleTime | float | str | timedelta | np.timedelta64 | None


def of_log(log: Log) -> SampleTime | None:
    """Return its step, or None if it has no times or they are not evenly spaced."""
    if log.times is None or log.counts_rows:
        return None
    times = log.times[~np.isnan(log.times)]
    if abs(steps.direction(times)) > 0.5:
        # Runs whose clocks start again are laid end to end, since their grids may not line up.
        times = np.append(0, np.cumsum(np.abs(np.diff(times))))
    if not steps.on_grid(times):
        return None
    return SampleTime(float(f"{steps.usual_step(times):.9g}"), log.in_seconds)


def choose(given: GivenSampleTime, found: Iterable[SampleTime | None]) -> SampleTime | None:
    """Return the user's sample time, or else that of the logs. All must agree."""
    chosen = _read(given)
    source = "sample_time is"
    for each in filter(None, found):
        if chosen is None:
            chosen, source = each, "another has one of"
        elif not chosen.agrees_with(each):
            raise ValueError(f"a log has a sample time of {each}, but {source} {chosen}")
    return chosen


def check(learnt: SampleTime | None, found: Iterable[SampleTime | None]) -> None:
    """Raise if a log has another sample time than the model, whose one step is one row."""
    for each in filter(None, found):
        if learnt and not learnt.agrees_with(each):
            raise ValueError(
                f"the log has a sample time of {each}, but the model was learnt at {learnt}; "
                "resample the log, or identify a model at its sample time"
            )


def _read(given: GivenSampleTime) -> SampleTime | None:
    if given is None or isinstance(given, SampleTime):
        return given
    try:
        if _is_plain_number(given):
            read = SampleTime(float(given), in_seconds=False)
        else:
            read = SampleTime(pd.Timedelta(given) / pd.Timedelta(seconds=1), in_seconds=True)
    except (ValueError, TypeError):
        read = SampleTime(np.nan, in_seconds=False)
    if not 0 < read.value < np.inf:
        raise ValueError(
            f"expected sample_time as a positive number or a duration such as '2s', got {given!r}"
        )
    return read


def _is_plain_number(given: object) -> TypeGuard[str | float]:
    if isinstance(given, str):
        return not given.strip()[-1:].isalpha()  # a duration ends with its unit
    # NumPy counts its durations as numbers, and Python its booleans.
    return isinstance(given, Real) and not isinstance(given, np.timedelta64 | bool)
