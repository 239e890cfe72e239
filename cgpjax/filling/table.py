"""Filling the chosen columns of a table, whether it came from a file or from a frame."""

from typing import Any, NamedTuple  # noqa: TID251  (options are passed on)

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.display.warn import warn
from cgpjax.fitting.fit import fit
from cgpjax.optim.keys import KeyOrSeed
from cgpjax.regression.model import Model
from cgpjax.series.plan import excess
from cgpjax.tables.write import Cell
from cgpjax.timeline.column import spell_times, time_index
from cgpjax.timeline.rows import Horizon, Rows, plan_rows
from cgpjax.timeline.selection import Selection
from cgpjax.timeline.sensors import require_stamps
from cgpjax.times.dates import seconds

_POOLED = 0.4  # share of the rows that repeat a time, when two sensors or runs may be mixed


class Filled(NamedTuple):
    """The table's own rows, then any that it lacked, and then those of any forecast."""

    chosen: Selection
    rows: Rows
    model: Model
    readings: Float[np.ndarray, "T m"]  # as given, with NaN for a gap
    values: Float[np.ndarray, "T m"]
    std: Float[np.ndarray, "T m"]  # zero for a reading
    notes: list[str]

    def added_cells(self) -> dict[str, list[Cell]]:
        """Return the added rows of each column that shows the time, or that is a constant."""
        table = self.chosen.table
        added = self.rows.times[len(table) :]
        if not len(added):
            return {}
        cells = {}
        for name in table.own_names:
            column = table.column(name)
            is_constant = column.kind == "number" and (column.values == column.values[0]).all()
            if is_constant and name not in self.chosen.outputs:
                cells[name] = table.written(name)[:1] * len(added)
        return cells | spell_times(table, self.chosen.inputs[0], seconds(added))


def fill_table(
    chosen: Selection,
    key: KeyOrSeed = 0,
    *,
    ahead: Horizon,
    restore: bool | None,
    require_time: bool,
    **options: Any,
) -> Filled:
    """Learn the outputs from the inputs, and fill their gaps. The arguments are those of `fill`."""
    if require_time:
        require_stamps(chosen)
    _, notes = chosen.complete_rows("cannot be filled")
    if len(chosen.inputs) == 1:
        rows = _rows_in_time(chosen, ahead, restore)
        X = rows.times.to_frame(index=False)
        too_large = excess(len(X), len(chosen.outputs))
        if too_large and options.get("inference", "auto") in ("auto", "kalman"):
            raise ValueError(too_large)
    elif ahead:
        raise ValueError(f"--ahead needs one input, the time, and there are {len(chosen.inputs)}")
    else:
        X = chosen.frame(chosen.inputs)
        rows = Rows(X.index, 0, np.arange(len(X)), [])

    Y = chosen.frame(chosen.outputs).reindex(X.index)
    has_inputs = X.notna().all(axis=1).to_numpy()
    training = has_inputs & (X.index < len(X) - rows.ahead)
    model = fit(X[training], Y[training], key, **options)

    readings = Y.to_numpy()
    gaps = np.isnan(readings)
    mean, variance = np.full((2, *readings.shape), np.nan)
    wanted = has_inputs & gaps.any(axis=1)
    if wanted.any():
        mean[wanted], variance[wanted] = model.predict(X[wanted])
    values = np.where(gaps, mean, readings)
    std = np.where(gaps, np.sqrt(variance), 0)
    return Filled(chosen, rows, model, readings, values, std, notes + rows.notes)


def _rows_in_time(chosen: Selection, ahead: Horizon, restore: bool | None) -> Rows:
    times: pd.Index = time_index(chosen.table, chosen.inputs[0])
    repeats = times.dropna().duplicated()
    if repeats.mean() > _POOLED:
        warn(
            f"{repeats.sum()} rows repeat a time, and count as further readings of the same "
            "sensors. If a column tells sensors or runs apart, name it with --by, or `by`."
        )
    return plan_rows(times, ahead, restore)
