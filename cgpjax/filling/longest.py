"""Finding the gaps that are too long to fill."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from cgpjax.filling.record import Record
from cgpjax.timeline.rows import Horizon, as_duration
from cgpjax.times.dates import seconds
from cgpjax.times.gaps import neighbours
from cgpjax.times.steps import JITTER, on_grid, usual_step


def check_longest(longest: Horizon | None, times: pd.Index) -> None:
    if longest is None or (isinstance(longest, int | np.integer) and longest >= 0):
        return
    duration = as_duration(longest) if times.dtype.kind in "Mm" else None
    if duration is None or duration < pd.Timedelta(0):
        raise ValueError(
            "longest_gap must be a number of rows from 0, or with dates a duration such as '6h'; "
            f"got {longest!r}"
        )


def too_long(record: Record, longest: Horizon | None, ahead: int) -> Bool[np.ndarray, "T n"]:
    """Flag every row of each gap that exceeds the longest. The rows `ahead` are no gap.

    A gap lasts from its first missing reading to the next that is there. In an evenly sampled
    record, absent rows count as missing ones.
    """
    flags = np.zeros(record.readings.shape, bool)
    if longest is None:
        return flags
    past = slice(len(record.times) - ahead)
    times = seconds(record.times[past])
    step = np.nan_to_num(usual_step(times))
    in_rows = isinstance(longest, int | np.integer)
    if in_rows and not on_grid(times):
        times, step = np.arange(len(times), dtype=float), 1
    allowed = longest * step if in_rows else pd.Timedelta(as_duration(longest)).total_seconds()

    padded = np.concatenate([[times[0] - step], times, [times[-1] + step]])
    for column, readings in enumerate(record.readings[past].T):
        before, after = neighbours(np.pad(~np.isnan(readings), 1, constant_values=True))
        lengths = (padded[after] - padded[before] - step)[1:-1]
        flags[past, column] = np.isnan(readings) & (lengths > allowed + JITTER * step)
    return flags
