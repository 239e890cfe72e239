"""One call from a data frame with gaps to the same frame filled."""

from collections.abc import Hashable, Sequence
from typing import Any, Literal, TypeAlias, overload  # noqa: TID251  (options are passed on)

import pandas as pd

from cgpjax.display.warn import warn
from cgpjax.filling.frames import to_frames
from cgpjax.filling.model import FillModel
from cgpjax.filling.table import fill_table
from cgpjax.optim.keys import KeyOrSeed
from cgpjax.prepare.checks import check_choice
from cgpjax.tables.days import stack_days
from cgpjax.tables.frames import FrameTable, as_pandas, tabulate
from cgpjax.timeline.rows import Horizon
from cgpjax.timeline.selection import Selection
from cgpjax.timeline.sensors import find_sensors

Frame: TypeAlias = pd.DataFrame | pd.Series


@overload
def fill(
    frame: Frame,
    key: KeyOrSeed = 0,
    *,
    return_std: Literal[True],
    return_model: Literal[True],
    **options: Any,
) -> tuple[Frame, Frame, FillModel]: ...
@overload
def fill(
    frame: Frame, key: KeyOrSeed = 0, *, return_model: Literal[True], **options: Any
) -> tuple[Frame, FillModel]: ...
@overload
def fill(
    frame: Frame, key: KeyOrSeed = 0, *, return_std: Literal[True], **options: Any
) -> tuple[Frame, Frame]: ...
@overload
def fill(frame: Frame, key: KeyOrSeed = 0, **options: Any) -> Frame: ...


def fill(
    frame: Frame,
    key: KeyOrSeed = 0,
    *,
    time: Hashable = None,
    columns: Sequence[Hashable] | None = None,
    ahead: Horizon = 0,
    restore: bool | None = False,
    by: Hashable = None,
    intervals: str | None = "none",
    sensors_only: bool = False,
    require_time: bool = True,
    longest_gap: Horizon | None = None,
    model: FillModel | None = None,
    return_std: bool = False,
    return_model: bool = False,
    **options: Any,
) -> Frame | tuple[Frame | FillModel, ...]:
    """Return a copy of `frame` with the gaps in its numeric columns filled.

    Readings stay as they are. The copy's `attrs["summary"]` describes the model, scores it on
    hidden stretches, and says which columns were chosen.

    Args:
        frame: a data frame or a series, with its rows in any order. One of polars, Arrow or xarray
            comes back as one of pandas.
        key: a PRNG key or a seed.
        time: the column of dates or numbers. By default it is found, or else it is the index.
        columns: those to learn from and fill; by default every numeric one with two values.
        ahead: a number of rows to forecast at the usual step, or a duration such as "36h".
        restore: add the rows that an evenly sampled record lacks. With None they are added unless
            they are over twice as many as those present.
        by: the column that names the sensor in a frame of long form, which then comes back with a
            column for each. By default it is found; False forbids that.
        intervals: with "start" or "end", a frame that has a row for each day and a column for each
            hour comes back as one series, stamped at that edge of each hour. With None that layout
            is found, as in a file.
        sensors_only: leave constants and counts of the rows out of the default `columns`.
        require_time: refuse a row that has no time. With False it stays as it is, with a note.
        longest_gap: a number of rows, or a duration such as "6h". A longer gap stays wholly empty.
        model: one that an earlier call returned, to be used with this frame's readings. Nothing is
            learnt again.
        return_std: also return the filled columns' standard deviations, zero for a reading.
        return_model: also return the model, last. It then learns the columns without gaps too.
        **options: those of `fit`, and three more. `limits` maps a column to (low, high), with None
            for an open end, or to None for no limits. `kinds` maps a column to "plain", "angle" or
            "total", a meter's running total. Both are found for the columns that they leave out.
            With `nonlinear=False` only the linear model is learnt.
    """
    frame = as_pandas(frame)
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise TypeError(
            f"fill takes a pandas frame, not {type(frame).__name__}; for arrays use fit"
        )
    source = tabulate(frame.to_frame() if isinstance(frame, pd.Series) else frame)
    if model is not None and not isinstance(model, FillModel):
        raise TypeError(
            f"model must be one that fill returned with return_model, not {type(model).__name__}"
        )
    if model is not None and columns is not None:
        raise ValueError("a model fills the columns that it has learnt, so leave `columns` out")
    chosen = _choose(source, time, columns, by, intervals, sensors_only, model)
    found = fill_table(
        chosen,
        key,
        ahead=ahead,
        restore=restore,
        require_time=require_time,
        longest_gap=longest_gap,
        model=model,
        for_later=return_model,
        **options,
    )
    filled, std = to_frames(found, source)
    if isinstance(frame, pd.Series) and len(chosen.outputs) == 1:
        filled = filled.iloc[:, 0].rename(frame.name)
        std = std.iloc[:, 0].rename(frame.name)
    filled.attrs["summary"] = "\n\n".join([found.model.summary(), *chosen.notes, *found.notes])
    extras = ([std] if return_std else []) + ([found.model] if return_model else [])
    return (filled, *extras) if extras else filled


def _choose(
    source: FrameTable,
    time: Hashable,
    columns: Sequence[Hashable] | None,
    by: Hashable,
    intervals: str | None,
    sensors_only: bool,
    model: FillModel | None,
) -> Selection:
    """Turn the frame's labels into the table's names, and find what is not named."""
    labels = [] if columns is None else [columns] if isinstance(columns, str) else list(columns)
    outputs = [source.name_of(label, in_index=False) for label in labels]
    if model is not None:
        outputs = list(model.output_names)
    if time in labels:
        raise ValueError(f"column {time!r} is the time, and cannot also be filled")
    inputs = None if time is None else [source.name_of(time)]
    key_column = None
    if by is not None:
        key_column = "none" if by is False else source.name_of(by)
    check_choice("intervals", intervals or "none", ("start", "end", "none"))
    table = stack_days(source.table, intervals)
    chosen = find_sensors(table, inputs, outputs, key_column, sensors_only, model is not None)
    if chosen.is_widened and by is None:
        warn(f"The frame is in {chosen.table.notes[-1]}.")
    return chosen
