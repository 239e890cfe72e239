"""Learning a fill model: the linear half, the experts, and the blend that hidden stretches choose."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.drivers.calendar import Calendar
from cgpjax.drivers.cases import Estimate
from cgpjax.filling import bands, blend, forecast, summary
from cgpjax.filling.bands import HiddenCells
from cgpjax.filling.experts import LearntExperts, learn_experts, plan_experts
from cgpjax.filling.folds import Folds, make_folds
from cgpjax.filling.kinds.channels import (
    GivenLimits,
    channel_limits,
    channel_names,
    find_quantity,
)
from cgpjax.filling.kinds.limits import Limits, rests_at
from cgpjax.filling.model import FillModel
from cgpjax.filling.predictor import Predictor, make_cases
from cgpjax.filling.record import Record, Timing, with_channels, without_marks
from cgpjax.filling.sensor import Sensor, at_cells, stretch_numbers
from cgpjax.fitting.fit import learn_and_try, read_data, within_limits
from cgpjax.fitting.verdict import verdict
from cgpjax.optim.keys import KeyBits
from cgpjax.prepare import screening
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.options import Options
from cgpjax.scoring import baselines
from cgpjax.scoring.scores import Z95
from cgpjax.scoring.trial import Trial
from cgpjax.times.dates import seconds, wall_clock
from cgpjax.times.steps import usual_step


class Learning(NamedTuple):
    """The arguments of `fill` that say how to learn."""

    key: KeyBits
    kinds: Mapping[str, str]
    limits: Mapping[str, GivenLimits]
    nonlinear: bool
    for_later: bool  # learn the sensors that have no gaps too
    log: bool | None
    screen: bool
    progress: bool | None
    options: Options


def learn(
    record: Record, names: tuple[str, ...], switches: tuple[str, ...], ahead: int, how: Learning
) -> FillModel:
    """Learn from a record that has no channels yet, and whose last rows may be `ahead`."""
    marks: list[str] = []
    if how.screen:
        record, marks = without_marks(record, names)
    Columns(record.readings, names, "Y").require_values(2)
    pairs = zip(names, record.readings.T, strict=True)
    quantities = tuple(find_quantity(name, own, how.kinds, how.limits) for name, own in pairs)
    past = slice(len(record.times) - ahead)
    timing = _timing(record.take(past), switches)
    record, faults = with_channels(record, quantities, timing, how.screen)
    channels = Columns(record.channels, channel_names(quantities), "Y")
    screening_notes = screening.report(marks + faults)

    inputs, outputs = read_data(record.time_column.take(past), channels.take(past), how.log)
    options = within_limits(outputs, how.options)
    tried = learn_and_try(inputs, outputs, how.key, how.log, options, how.progress)

    horizons = forecast.find_horizons(record, ahead)
    backtests = forecast.plan_backtests(record, horizons)
    folds = make_folds(record, tried, backtests)
    scale = Scale.of_columns(record.channels)
    scored = folds.scored & folds.for_experts[:, None, None]
    cases = make_cases(timing, record, scale, folds.readings, scored, folds.linear)
    plans = plan_experts(cases, tried.model.powers, horizons, how.for_later) if how.nonlinear else []
    plans = [plan._replace(effort=plan.effort.within(options.budget)) for plan in plans]
    experts = learn_experts(cases, folds.linear, scale, plans, how.key, how.progress)

    blends = [
        _blend(folds, d, experts.get(d), tried.model.powers[d], limits)
        for d, limits in enumerate(channel_limits(quantities))
    ]
    sensors, hidden = map(list, zip(*blends, strict=True))
    sensors = bands.calibrate(sensors, hidden)
    dependence = bands.learn_dependence(cases.times, bands.scores(sensors, hidden))
    linear = replace(tried.model, notes=())  # the verdict has them
    predictor = Predictor(quantities, timing, scale, linear, tuple(sensors), dependence)

    means, covered = _on_hidden_cells(sensors, hidden)
    if tried.masks:
        tried = tried._replace(trial=_trial(record, folds, means, covered))
    drivers = summary.find_drivers(cases, channels.names, experts)
    notes = (
        *summary.describe_blends(channels.names, sensors, hidden, drivers),
        *verdict(tried, channels, screening_notes),
    )
    forecasts = means[folds.of_stretches.stop :]
    on_record = forecast.judge(record, channels.names, horizons, backtests, forecasts)
    return FillModel(predictor, record, drivers, notes, tuple(on_record))


def _timing(record: Record, switches: tuple[str, ...]) -> Timing:
    times = seconds(record.times)
    step = float(np.nan_to_num(usual_step(times), nan=1))
    calendar = Calendar.of(wall_clock(record.times), step, record.time_column.dated)
    return Timing(times[0], step, calendar, switches)


def _blend(
    folds: Folds, d: int, learnt: LearntExperts | None, power: float, limits: Limits
) -> tuple[Sensor, HiddenCells]:
    """Keep a channel's experts only if, blended in, they clearly beat the linear half alone."""
    y, linear = folds.readings[0, :, d], folds.linear.of_sensor(d)
    is_resting = any(rests_at(y, limit) for limit in limits if np.isfinite(limit))
    alone = Sensor(power=1.0 if is_resting else power)

    def hidden_cells(estimates: list[Estimate], cells: Bool[np.ndarray, "F T"]) -> HiddenCells:
        measured = np.broadcast_to(y, cells.shape)[cells]
        return HiddenCells(cells, measured, at_cells(estimates, cells), limits)

    if learnt is not None:
        cells = folds.scored[..., d] & folds.for_experts[:, None]
        own = hidden_cells([linear, *learnt.estimates], cells)
        stretch = stretch_numbers(cells, ~np.isnan(y))
        errors = own.found.mean.clip(*limits) - own.measured
        blended = alone._replace(
            experts=tuple(learnt.experts),
            gate=blend.fit_gate(errors, own.found.unexplained, stretch),
            informs_others=learnt.informs_others,
        )
        blended_errors = blended.mean(own.found, limits) - own.measured
        is_better = blend.is_clearly_better(blended_errors, errors[0], stretch)
        if is_better or learnt.informs_others:
            return blended.with_band(own.found, own.measured, limits, stretch), own
    return alone, hidden_cells([linear], folds.scored[..., d])


def _on_hidden_cells(
    sensors: list[Sensor], hidden: list[HiddenCells]
) -> tuple[Float[np.ndarray, "F T m"], Bool[np.ndarray, "F T m"]]:
    """Return the fill of each cell that is judged, with NaN elsewhere, and if its band holds."""
    means = np.full((*hidden[0].cells.shape, len(sensors)), np.nan)
    covered = np.zeros(means.shape, bool)
    for d, (sensor, own) in enumerate(zip(sensors, hidden, strict=True)):
        means[own.cells, d] = sensor.mean(own.found, own.limits)
        z = sensor.marginal(own.found, own.limits).scores(own.measured)
        covered[own.cells, d] = (np.abs(z) <= Z95) | ~own.found.variance.any()
    return means, covered


def _trial(
    record: Record,
    folds: Folds,
    means: Float[np.ndarray, "F T m"],
    covered: Bool[np.ndarray, "F T m"],
) -> Trial:
    """Score the blends on the hidden stretches."""
    times, Y = seconds(record.times), record.channels
    trials = []
    for case in range(len(means))[folds.of_stretches]:
        lines = baselines.interpolation(times, Y, folds.scored[case])
        trials.append(Trial.of(~np.isnan(means[case]), Y, means[case], lines, covered[case]))
    return Trial.join(trials)
