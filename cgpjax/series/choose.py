"""A fit with one input: screen the record, choose the kind of model, and judge it on stretches."""

from dataclasses import replace

import numpy as np

from cgpjax.display import text
from cgpjax.prepare import faults as screen
from cgpjax.prepare import screening, transform
from cgpjax.prepare.checks import Columns
from cgpjax.regression import holdout
from cgpjax.regression.gaussian import fit_gaussian
from cgpjax.regression.model import Model
from cgpjax.regression.options import Options
from cgpjax.regression.plan import MOST_EXACT
from cgpjax.scoring import stretches
from cgpjax.scoring.trial import Trial, varies
from cgpjax.series import plan
from cgpjax.series.learn import Record, learn
from cgpjax.series.model import LearntSeries, SeriesModel
from cgpjax.series.passes import own_covariances

BASELINE = "linear interpolation"
_SHORT = 300  # values; with no cycle in sight, so few go straight to Gaussian kernels
_CHEAP = 1000  # values, up to which Gaussian kernels are always tried as well
_CLEARLY = 0.97  # of their RMSE, for the state-space model to displace them
_MOST_TURNS = 150  # about as many as the default inducing points
_SMOOTH = 1.5  # power of the lag by which changes grow; it is 1 if rough and 2 if differentiable
_STEADY = 3  # periods that a cycle lasts, if it is more than the shape of a smooth spectrum
_HIDDEN, _HIDDEN_OF_LONG, _LONG = 0.12, 0.05, 5000  # shares of the values in a fold, and rows
_FOLDS = 4


def set_faults_aside(inputs: Columns, outputs: Columns) -> tuple[Columns, list[str]]:
    """The outputs with gaps for marks and for stuck and wild readings, and a line on each fault."""
    times = inputs.values[:, 0]

    def at(row: int) -> str:
        return text.date(times[row]) if inputs.dated else f"{inputs.names[0]} = {times[row]:.10g}"

    outputs, lines = screening.without_codes(outputs, at)
    Y = outputs.values.copy()
    for d, kind, rows in screen.find_faults(times, Y):
        name, values = outputs.names[d], outputs.values[rows, d]
        if kind == "stuck":
            lines.append(f"{name!r} is stuck at {values[0]:g} from {at(rows[0])} to {at(rows[-1])}")
        else:
            lines.append(screening.describe_wild(outputs, d, rows, at))
        Y[rows, d] = np.nan
    return outputs._replace(values=Y), lines


def fit_record(
    inputs: Columns,
    outputs: Columns,
    key: np.ndarray,
    log: bool | None,
    options: Options,
    progress: bool | None,
) -> tuple[Model, Trial]:
    """The model and its trial. The rows are sorted, and the record has no `lack`."""
    seen = ~np.isnan(outputs.values)
    inputs, outputs = inputs.take(seen.any(axis=1)), outputs.take(seen.any(axis=1))
    times, readings, forced = inputs.values[:, 0], outputs.values, options.inference == "kalman"
    powers = transform.choose(readings) if log is None else np.full(readings.shape[1], 1.0 - log)
    record, values = Record.of(times, readings, powers), seen.sum()

    def gaussian(masks: list[np.ndarray]) -> tuple[Model, Trial]:
        model = fit_gaussian(inputs, outputs, key, bool(log), options, progress)
        lines = list(map(record.interpolated, masks))
        return model, holdout.on_hidden(model, inputs.values, readings, masks, lines)

    allowed = forced or (options.inference == "auto" and not options.of_gaussian_kernels)
    peaks = record.cycles() if allowed else []
    if not allowed or not (forced or peaks or values > _SHORT):
        return gaussian(_masks(seen, _FOLDS if values <= MOST_EXACT else 1, key))
    made = plan.make_plan(
        len(record.Y), int(record.varying.sum()), len(peaks), record.even, options
    )
    masks = _masks(seen, made.folds, key)
    learnt, trial = learn(record, peaks, masks, made, options, key, progress)
    model = SeriesModel(learnt, inputs.names, outputs.names, bool(log), "nll", (), inputs.dated)
    if forced or not (values <= _CHEAP or _is_smooth(learnt)):
        return model, trial
    rival, its_trial = gaussian(masks)
    ours, theirs = (t.rmse(t.predicted, len(powers))[record.varying] for t in (trial, its_trial))
    ratio = np.exp(np.nanmean(np.log(ours / theirs)))
    notes = (f"There the state-space model has {ratio:.2f} times the RMSE of Gaussian kernels.",)
    if ratio < _CLEARLY:
        return replace(model, notes=notes), trial
    return replace(rival, notes=notes), its_trial


def lack(times: np.ndarray, readings: np.ndarray) -> str | None:
    """What keeps these rows from being a record in time, if anything."""
    if (count := len(np.unique(times[~np.isnan(readings).all(axis=1)]))) < plan.LEAST_TIMES:
        return f"{plan.LEAST_TIMES} different times, and there are {count}"
    if not varies(readings).any():
        return "an output that varies"
    if np.sum(~np.isnan(readings), axis=0).max() < plan.LEAST_TIMES:
        return f"an output with {plan.LEAST_TIMES} values"
    return None


def _masks(seen: np.ndarray, folds: int, key: np.ndarray) -> list[np.ndarray]:
    random = np.random.default_rng(key)
    share = _HIDDEN_OF_LONG if len(seen) > _LONG else _HIDDEN
    return [mask[seen.any(axis=1)] for mask in stretches.hide(seen, share, folds, random)]


def _is_smooth(learnt: LearntSeries) -> bool:
    """Whether most outputs change as a differentiable curve does, once a change beats the noise.

    Steady cycles do not count, nor a curve with more turns than a sparse model could follow.
    """
    params, lags = learnt.params, 2.0 ** np.arange(np.log2(learnt.times[-1]))
    still, *lagged = (
        np.einsum("kdd->kd", own_covariances(params, float(lag))) for lag in [0, *lags]
    )
    steady = np.abs(params.frequency) > 2 * np.pi * _STEADY * params.damping
    counted, changes = np.append(np.ones(len(params.rate), bool), ~steady), still - np.array(lagged)
    change, outputs = changes[:, counted].sum(axis=1), np.arange(len(params.noise))
    clear = np.argmax(change[:-1] > params.noise / 2, axis=0)
    first, second = change[clear, outputs], change[clear + 1, outputs]
    smooth = (first > params.noise / 2) & (second > 2**_SMOOTH * first)
    smooth &= second > changes.sum(axis=1)[clear + 1, outputs] / 10
    turn = lags[np.argmax(change > change.max(axis=0) / 2, axis=0)]
    if np.sum(~np.isnan(learnt.Y)) > MOST_EXACT:
        smooth &= learnt.times[-1] < _MOST_TURNS * turn
    return bool(smooth.mean() >= 0.5)
