"""Scoring a forecast at its own horizon, by making it again from earlier in the record.

A channel's horizon is the rows after its last reading. Columns that are known for longer than
others are so in each backtest too.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.drivers.calendar import WEEK
from cgpjax.filling.record import Record
from cgpjax.times.dates import DAY, seconds
from cgpjax.times.gaps import neighbours

Horizons = Int[np.ndarray, "m"]  # rows; zero for a channel that is not forecast
_LEAST_UNASKED = 6  # empty last rows that count as a forecast without `ahead`
_MOST_BACKTESTS = 8
_MOST_CELLS = 4_000_000  # in all backtests together
_TESTED_SHARE = 0.25  # of the record
_MOST_WORK = 10**8  # rows x channels^3 in their contexts, which is a few seconds
_CONTEXT = 1000  # rows before a backtest that it draws on
_LOSES = 1.05  # RMSE over that of a repeat
_PERIODS = {"the last day": DAY, "the last week": WEEK}


class Backtest(NamedTuple):
    """A forecast of the rows before `end`. All the backtests of a record have contexts alike."""

    end: int
    horizons: Horizons
    context: slice

    def masks(
        self, seen: Bool[np.ndarray, "T m"]
    ) -> tuple[Bool[np.ndarray, "T m"], Bool[np.ndarray, "T m"]]:
        """Return the readings that it hides, and those of them on which it is scored."""
        rows = np.arange(len(seen))[:, None]
        hidden = seen & (rows >= self.end - self.horizons)
        return hidden, hidden & (rows < self.end)


def find_horizons(record: Record, ahead: int) -> Horizons:
    seen = ~np.isnan(record.channels)
    horizons = np.where(seen.any(axis=0), np.argmax(seen[::-1], axis=0), 0)
    return np.where(horizons >= (1 if ahead else _LEAST_UNASKED), horizons, 0)


def plan_backtests(record: Record, horizons: Horizons, first_row: int = 0) -> list[Backtest]:
    """Lay backtests end to end in the record's last quarter, from `first_row` on at the earliest.

    A horizon that is longer than that room is cut to it.
    """
    last_end = len(record.times) - horizons.max()
    room = min(int(_TESTED_SHARE * last_end), last_end - first_row)
    if room < 1 or not horizons.any():
        return []
    horizons = np.minimum(horizons, room)
    work = (_CONTEXT + horizons.max()) * len(horizons) ** 3
    affordable = max(min(_MOST_CELLS // record.channels.size, _MOST_WORK // work), 1)
    count = min(room // horizons.max(), _MOST_BACKTESTS, affordable)
    ends = last_end - np.arange(count) * room // count
    rows = min(_CONTEXT + horizons.max(), ends.min())
    # The one row beyond the end is there for the experts, which look a step ahead.
    return [Backtest(end, horizons, slice(end - rows, end + 1)) for end in ends]


def judge(
    record: Record,
    names: tuple[str, ...],
    horizons: Horizons,
    backtests: list[Backtest],
    forecasts: Float[np.ndarray, "backtests T m"],
) -> list[str]:
    """Return notes that score the forecasts beside repeats, and warn if they lose."""
    if not horizons.any():
        return []
    if not backtests:
        return ["The forecast is not scored: the record has too few new rows to try it on."]
    times, dated = seconds(record.times), record.time_column.dated
    step = np.median(np.diff(times))
    known = times[backtests[-1].end - backtests[-1].horizons.max()] - times[0] if dated else 0
    periods = {name: span for name, span in _PERIODS.items() if 1.5 * step < span <= known}
    periods = {"the last reading": 0.0} | periods
    scored = np.array([test.masks(~np.isnan(record.channels))[1] for test in backtests])

    rows, losses = [], []
    for d in np.flatnonzero(scored.any(axis=(0, 1))):
        y, cells = record.channels[:, d], scored[..., d]
        measured = np.broadcast_to(y, cells.shape)[cells]
        rmse = _rmse(measured, forecasts[..., d][cells])
        of_repeats = {
            name: _rmse(measured, np.concatenate([_repeat(times, y, own, span) for own in cells]))
            for name, span in periods.items()
        }
        rows.append([names[d], backtests[0].horizons[d], rmse, *of_repeats.values()])
        best = min(of_repeats, key=of_repeats.__getitem__)
        if rmse > _LOSES * of_repeats[best] + 1e-9 * np.abs(measured).max():
            losses.append(f"to repeating {best} on {names[d]!r}")
    header = ["output", "rows ahead", "RMSE", *(f"repeating {name}" for name in periods)]
    heading = f"Scores of the same forecast from {len(backtests)} earlier times"
    notes = [f"{heading}:\n\n{text.table(header, rows)}"]
    if losses:
        notes.append(
            f"The forecast is poor: from earlier times, it loses {text.listing(losses)}. "
            "Add columns that are known ahead, or a longer record."
        )
        warn(notes[-1])
    return notes


def _repeat(
    times: Float[np.ndarray, "T"],
    y: Float[np.ndarray, "T"],
    wanted: Bool[np.ndarray, "T"],
    period: float,
) -> Float[np.ndarray, "wanted"]:
    """Repeat the last period before the wanted rows, or with a period of zero the last reading."""
    origin = max(int(np.argmax(wanted)) - 1, 0)
    earlier = np.full(wanted.sum(), times[origin])
    if period:
        earlier = times[wanted] - period * np.ceil((times[wanted] - times[origin]) / period)
    latest, _ = neighbours(~np.isnan(y))
    rows = (np.searchsorted(times, earlier, "right") - 1).clip(0, origin)
    return y[latest[rows]]


def _rmse(measured: Float[np.ndarray, "n"], predicted: Float[np.ndarray, "n"]) -> float:
    """A repeat has nothing to offer before the first reading, and there it takes the mean."""
    errors = np.where(np.isnan(predicted), measured.mean(), predicted) - measured
    return float(np.sqrt(np.mean(errors**2)))
