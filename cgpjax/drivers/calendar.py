"""The time of day, the day of the week, the season and the trend, as features."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.times.dates import DAY

Clock = Float[np.ndarray, "T"]  # seconds since 1970 by the local clock, or times without dates
WEEK, YEAR = 7 * DAY, 365.25 * DAY
TIME_OF_DAY, WEEKDAY, SEASON, TREND = "time of day", "day of the week", "season", "trend"
_FIRST_WEEKDAY = 3  # 1970 began on a Thursday
_SATURDAY = 5


class Calendar(NamedTuple):
    """The parts of the calendar that a record can show, and the span of that record."""

    parts: tuple[str, ...]
    first: float
    last: float

    @classmethod
    def of(cls, clock: Clock, step: float, dated: bool) -> "Calendar":
        span = np.ptp(clock)
        has_season = dated and step <= YEAR / 3 and span >= 0.9 * YEAR
        is_shown = {
            TIME_OF_DAY: dated and step <= DAY / 2 and span >= 2 * DAY,
            WEEKDAY: dated and step <= WEEK / 2 and span >= 1.9 * WEEK,
            SEASON: has_season,
            TREND: not has_season or span >= 1.9 * YEAR,  # one year cannot tell the two apart
        }
        return cls(tuple(part for part in is_shown if is_shown[part]), clock.min(), clock.max())

    def features(self, clock: Clock) -> dict[str, Float[np.ndarray, "T _"]]:
        """Return the features of each part. The trend stays level outside the record."""
        weekday = weekdays(clock)
        features = {
            TIME_OF_DAY: _harmonics(clock / DAY, 2),
            WEEKDAY: np.column_stack([weekday[:, None] == np.arange(7), weekday >= _SATURDAY]),
            SEASON: _harmonics(clock / YEAR, 1),
            TREND: (clock.clip(self.first, self.last) - self.first)[:, None],
        }
        return {part: features[part].astype(float) for part in self.parts}


def weekdays(clock: Clock) -> Float[np.ndarray, "T"]:
    """Number the days from Monday at 0."""
    return (clock // DAY + _FIRST_WEEKDAY) % 7


def _harmonics(cycles: Float[np.ndarray, "T"], count: int) -> Float[np.ndarray, "T 2*count"]:
    angles = 2 * np.pi * np.outer(cycles % 1, np.arange(1, count + 1))
    return np.hstack([np.cos(angles), np.sin(angles)])
