"""Moving a fill model to another record of the same sensors. Nothing is learnt again."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.filling import forecast
from cgpjax.filling.forecast import Backtest
from cgpjax.filling.hidden import at_cells
from cgpjax.filling.kinds.channels import TOTAL, channel_limits, channel_names
from cgpjax.filling.model import FillModel
from cgpjax.filling.outvoted import without_outvoted
from cgpjax.filling.predictor import Predictor
from cgpjax.filling.record import Record, with_channels, without_marks
from cgpjax.prepare import screening
from cgpjax.times.dates import seconds, wall_clock
from cgpjax.times.steps import usual_step

_HISTORY = 3000  # rows; the longest smoothing kernel has faded by then
_STEP_TOLERANCE = 1.5  # a factor


def switch_names(model: FillModel) -> tuple[str, ...]:
    return model._predictor.timing.switches


def reuse(model: FillModel, record: Record, ahead: int, screen: bool) -> FillModel:
    """Return the model of a record that has no channels yet.

    The model's own rows from before that record are its history.
    """
    predictor, old = model._predictor, model._record
    _check_times(predictor, old, record)
    marks: list[str] = []
    if screen:
        record, marks = without_marks(record, model.output_names)
    record, faults = with_channels(record, predictor.quantities, predictor.timing, screen)
    notes = screening.report(marks + faults)
    pairs = zip(predictor.quantities, record.readings.T, strict=True)
    predictor = predictor._replace(quantities=tuple(own.widened(values) for own, values in pairs))

    earlier = np.searchsorted(seconds(old.times), seconds(record.times)[0])
    record = record.after(old.take(slice(max(earlier - _HISTORY, 0), earlier)))
    for quantity, readings in zip(predictor.quantities, record.readings.T, strict=True):
        if quantity.kind == TOTAL and np.isnan(readings).all():
            raise ValueError(f"the running total {quantity.name!r} has no reading to count from")

    predictor = predictor.moved_to(record)
    if screen:
        linear, record, outvoted = without_outvoted(predictor.linear, record, predictor.quantities)
        predictor, notes = predictor._replace(linear=linear), notes + outvoted

    horizons = forecast.find_horizons(record, ahead)
    learnt_rows = np.sum(wall_clock(record.times) <= predictor.timing.calendar.last)
    backtests = forecast.plan_backtests(record, horizons, int(learnt_rows))
    forecasts = np.array([_forecast(predictor, record, backtest) for backtest in backtests])
    names = channel_names(predictor.quantities)
    notes += forecast.judge(record, names, horizons, backtests, forecasts)
    return FillModel(predictor, record, model._drivers, model._notes_on_learning, tuple(notes))


def _check_times(predictor: Predictor, old: Record, new: Record) -> None:
    learnt, given = _kind_of(old.times), _kind_of(new.times)
    if learnt != given:
        raise ValueError(f"the model's times are {learnt}, but this record's are {given}")
    step, own_step = usual_step(seconds(new.times)), predictor.timing.step
    if max(step / own_step, own_step / step) > _STEP_TOLERANCE:
        unit = "" if given == "numbers" else " seconds"
        raise ValueError(
            f"the model's rows are {own_step:g}{unit} apart, but this record's are {step:g}; "
            "resample the record, or learn a new model"
        )


def _kind_of(times: pd.Index) -> str:
    if isinstance(times, pd.DatetimeIndex):
        return "dates with a zone" if times.tz else "dates without a zone"
    return "durations" if isinstance(times, pd.TimedeltaIndex) else "numbers"


def _forecast(predictor: Predictor, record: Record, backtest: Backtest) -> Float[np.ndarray, "T m"]:
    """Return the backtest's forecast of the cells that it scores, and NaN elsewhere."""
    hidden, scored = backtest.masks(~np.isnan(record.channels))
    shown = record._replace(channels=np.where(hidden, np.nan, record.channels))
    shown = shown.take(backtest.context)
    estimates = predictor.moved_to(shown).estimates(shown)
    means = np.full(record.channels.shape, np.nan)
    for d, limits in enumerate(channel_limits(predictor.quantities)):
        found = at_cells(estimates[d], scored[None, backtest.context, d])
        means[scored[:, d], d] = predictor.sensors[d].mean(found, limits)
    return means
