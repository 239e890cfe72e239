"""A fit with one input: choosing the kind of model by its errors on hidden stretches.

Each kind gives a `TriedModel`. All are tried on the same masks, so their trials can be compared.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.optim.keys import KeyBits
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.scaling import varies
from cgpjax.regression import holdout
from cgpjax.regression.gaussian import fit_gaussian
from cgpjax.regression.model import Model, Moments
from cgpjax.regression.options import Options
from cgpjax.regression.plan import MOST_EXACT
from cgpjax.scoring import baselines, stretches
from cgpjax.scoring.stretches import Mask
from cgpjax.scoring.trial import Trial
from cgpjax.series.learn import learn
from cgpjax.series.model import SeriesModel
from cgpjax.series.periodogram import Peak
from cgpjax.series.plan import LEAST_TIMES, SeriesPlan, make_plan
from cgpjax.series.record import ScaledRecord
from cgpjax.series.smoothness import is_smooth

_SHORT = 300  # values; with no cycle in sight, so few go straight to Gaussian kernels
_CHEAP = 1000  # values, up to which Gaussian kernels are always tried as well
_CLEARLY = 0.97  # of their RMSE, for the state-space model to displace them
_FOLDS = 4  # for Gaussian kernels alone, if their inference is exact


class TriedModel(NamedTuple):
    """A model, and how it did on the values that were hidden from it.

    Attributes:
        model: learnt from all the values.
        trial: its scores.
        masks: for a record in time, the stretches that were hidden, in the rows that have a value.
        in_folds: for a state-space model, the moments of the transformed outputs in those rows,
            with each mask hidden.
    """

    model: Model
    trial: Trial
    masks: Sequence[Mask] = ()
    in_folds: Sequence[Moments] = ()


class _Request(NamedTuple):
    """The arguments of `fit`, from which each kind of model is learnt. Every row has a value."""

    inputs: Columns
    outputs: Columns
    key: KeyBits
    log: bool
    options: Options
    progress: bool | None


def fit_record(
    inputs: Columns,
    outputs: Columns,
    key: KeyBits,
    log: bool | None,
    options: Options,
    progress: bool | None,
) -> TriedModel:
    """Return the model that serves the record best. Its rows are sorted, with no `unmet_need`."""
    seen = ~np.isnan(outputs.values)
    used = seen.any(axis=1)
    request = _Request(inputs.take(used), outputs.take(used), key, bool(log), options, progress)
    record = ScaledRecord.of(request.inputs.values[:, 0], request.outputs.values, log)
    values = seen.sum()

    is_forced = options.inference == "kalman"
    is_allowed = allows_state_space(options)
    peaks = record.cycles() if is_allowed else []
    if not (is_allowed and (is_forced or peaks or values > _SHORT)):
        folds = _FOLDS if values <= MOST_EXACT else 1
        return _try_gaussian_kernels(request, record, _masks(seen, folds, key))

    rows, varying_outputs = record.Y.shape
    plan = make_plan(rows, varying_outputs, len(peaks), record.is_even, options)
    masks = _masks(seen, plan.folds, key)
    state_space = _try_state_space(request, record, masks, peaks, plan)
    if is_forced or not (values <= _CHEAP or is_smooth(state_space.model.learnt)):
        return state_space
    return _better(state_space, _try_gaussian_kernels(request, record, masks), record.varying)


def allows_state_space(options: Options) -> bool:
    return options.inference in ("auto", "kalman") and not options.of_gaussian_kernels


def unmet_need(times: Float[np.ndarray, "T"], readings: Float[np.ndarray, "T m"]) -> str | None:
    """Say what these rows would need to be a record in time, if they lack anything."""
    seen = ~np.isnan(readings)
    distinct_times = len(np.unique(times[seen.any(axis=1)]))
    if distinct_times < LEAST_TIMES:
        return f"{LEAST_TIMES} different times, and there are {distinct_times}"
    if not varies(readings).any():
        return "an output that varies"
    if seen.sum(axis=0).max() < LEAST_TIMES:
        return f"an output with {LEAST_TIMES} values"
    return None


def _masks(seen: Bool[np.ndarray, "rows m"], folds: int, key: KeyBits) -> list[Mask]:
    """Hide stretches in all the rows, whose gaps they copy, and keep the rows that have a value."""
    share = stretches.usual_share(len(seen))
    masks = stretches.hide(seen, share, folds, np.random.default_rng(key))
    return [mask[seen.any(axis=1)] for mask in masks]


def _try_state_space(
    request: _Request, record: ScaledRecord, masks: list[Mask], peaks: list[Peak], plan: SeriesPlan
) -> TriedModel:
    inputs, outputs, key, log, options, progress = request
    learnt, trial, in_folds = learn(record, peaks, masks, plan, options, key, progress)
    model = SeriesModel(learnt, inputs.names, outputs.names, log, "nll", dated=inputs.dated)
    return TriedModel(model, trial, masks, in_folds)


def _try_gaussian_kernels(request: _Request, record: ScaledRecord, masks: list[Mask]) -> TriedModel:
    inputs, outputs, key, log, options, progress = request
    model = fit_gaussian(inputs, outputs, key, log, options, progress)
    lines = [baselines.interpolation(record.times, record.readings, mask) for mask in masks]
    trial = holdout.on_hidden(model, inputs.values, outputs.values, masks, lines)
    return TriedModel(model, trial, masks)


def _better(
    state_space: TriedModel, gaussian: TriedModel, varying: Bool[np.ndarray, "m"]
) -> TriedModel:
    """Return the winner, with a note on the comparison."""
    ratio = state_space.trial.rmse_ratio(gaussian.trial, varying)
    note = f"There the state-space model has {ratio:.2f} times the RMSE of Gaussian kernels."
    winner = state_space if ratio < _CLEARLY else gaussian
    return winner._replace(model=replace(winner.model, notes=(note,)))
