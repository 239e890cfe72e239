"""One call from raw arrays to a model that says how good it is."""

from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from cgpjax.display.warn import warn
from cgpjax.errors import TooFewValues
from cgpjax.optim.keys import key_bits
from cgpjax.prepare import checks, screening
from cgpjax.prepare.checks import Columns
from cgpjax.regression import holdout
from cgpjax.regression.gaussian import fit_gaussian
from cgpjax.regression.model import Model
from cgpjax.regression.options import Options
from cgpjax.scoring.trial import Trial
from cgpjax.series import choose, plan


def fit(
    X: Any,
    Y: Any,
    key: Array | int = 0,
    *,
    log: bool | None = None,
    progress: bool | None = None,
    screen: bool = True,
    **options: Any,
) -> Model:
    """Learn a convolved GP of the outputs Y (T, m) on the inputs X (T, n).

    With one input it is in state-space form, if that serves better. A `FitWarning` says that the
    model is poor, or that readings were left out.

    Args:
        X: an array, list or data frame. It may have gaps only in rows where Y has no value.
        Y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        log: model the logarithms of the outputs, which suits positive, skewed data. By default a
            state-space model chooses a transform from the data; False forbids that.
        progress: show a bar on standard error; by default only on a terminal.
        screen: leave out readings that are wild, marks such as -9999, or with one input stuck.
        **options: `Q`, `objective`, `method`, `budget` and the other fields of `Options`.
    """
    settings = Options.of(options)
    inputs, outputs = _read(X, Y, log)
    if len(inputs.names) == 1:
        settings = _within_limits(outputs, settings)
        order = np.argsort(inputs.values[:, 0], kind="stable")
        inputs, outputs = inputs.take(order), outputs.take(order)
    outputs, notes = _screened(inputs, outputs) if screen else (outputs, [])
    if len(inputs.names) == 1:
        if not (lack := choose.lack(inputs.values[:, 0], outputs.values)):
            model, trial = choose.fit_record(
                inputs, outputs, key_bits(key), log, settings, progress
            )
            return _judged(model, trial, outputs, choose.BASELINE, notes)
        if settings.inference == "kalman":
            raise TooFewValues(f"inference 'kalman' needs {lack}")
    elif settings.inference == "kalman":
        raise ValueError(f"inference 'kalman' takes one input, not {len(inputs.names)}")
    model = fit_gaussian(inputs, outputs, key_bits(key), bool(log), settings, progress)
    trial = holdout.on_rows(model, inputs.values, outputs.values)
    return _judged(model, trial, outputs, "a linear fit", notes)


def _read(X: Any, Y: Any, log: bool | None) -> tuple[Columns, Columns]:
    """The rows that have their inputs. Those with no value still show how long the gaps are."""
    inputs, outputs = checks.read(X, "X"), checks.read(Y, "Y")
    placed = checks.placed_rows(inputs, outputs)
    outputs.require_values(2)
    if log:
        outputs.require(~(outputs.values <= 0), "a log transform needs positive outputs")
    return placed


def _within_limits(outputs: Columns, options: Options) -> Options:
    excess = plan.excess(*outputs.values.shape)
    if excess and options.inference == "kalman":
        raise ValueError(excess)
    if excess and options.inference == "auto" and not options.of_gaussian_kernels:
        warn(f"Only a sparse model, which suits smooth data, can be tried: {excess}.")
        return replace(options, inference="vfe")
    return options


def _screened(inputs: Columns, outputs: Columns) -> tuple[Columns, list[str]]:
    screening.warn_of_codes(inputs)
    if len(inputs.names) == 1:
        outputs, faults = choose.set_faults_aside(inputs, outputs)
    else:
        outputs, faults = screening.without_outliers(outputs)
    return outputs, screening.report(faults)


def _judged(model: Model, trial: Trial, outputs: Columns, baseline: str, notes: list[str]) -> Model:
    """The model with its scores and any complaints in its notes."""
    if not len(trial.output):
        return replace(model, notes=tuple(notes))
    where = "hidden stretches" if baseline == choose.BASELINE else "values left out"
    notes = [f"Scores on {where}:\n\n{trial.table(outputs.names, baseline)}", *model.notes, *notes]
    if complaints := trial.complaints(outputs.names, outputs.values, baseline):
        advice = _advice(model, baseline == choose.BASELINE)
        notes.append(f"The model is poor: on {where}, it {', and '.join(complaints)}. {advice}")
        warn(notes[-1])
    return replace(model, notes=tuple(notes))


def _advice(model: Model, in_time: bool) -> str:
    if model.objective != "nll":
        return "First try objective 'nll'."
    if model.inference == "kalman" or model.notes:  # which then say that it was tried
        return "Add related outputs, check the time stamps, or mark faulty readings as gaps."
    if in_time:
        return "For a rough or long record try inference 'kalman'; else add related outputs."
    if len(model.input_names) == 1:
        return "Measure at more values of the input, or add related outputs."
    more = "a larger budget" if model.inference == "exact" else "more inducing points"
    return f"Try other or fewer inputs, logarithms of skewed outputs, or {more}."
