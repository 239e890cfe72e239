"""The notes that end a model's summary: its scores, and advice if they are poor."""

import numpy as np
from jaxtyping import Bool

from cgpjax.display.warn import warn
from cgpjax.prepare.checks import Columns
from cgpjax.regression.model import Model
from cgpjax.series.choose import TriedModel


def verdict(
    tried: TriedModel,
    outputs: Columns,
    screening_notes: list[str],
    matters: Bool[np.ndarray, "m"] | bool = True,
) -> tuple[str, ...]:
    """Return the model's notes, with the trial's scores and any complaint. Warn of a complaint.

    Nothing is held against an output whose accuracy does not matter.
    """
    model, trial = tried.model, tried.trial
    if not len(trial.output):
        return tuple(screening_notes)
    in_time = bool(tried.masks)
    hidden = "hidden stretches" if in_time else "values left out"
    baseline = "linear interpolation" if in_time else "a linear fit"
    scores = f"Scores on {hidden}:\n\n{trial.table(outputs.names, baseline)}"
    notes = [scores, *model.notes, *screening_notes]
    if complaints := trial.complaints(outputs.names, outputs.values, baseline, matters):
        faults = ", and ".join(complaints)
        judgement = f"The model is poor: on {hidden}, it {faults}. {_advice(model, in_time)}"
        warn(judgement)
        notes.append(judgement)
    return tuple(notes)


def _advice(model: Model, in_time: bool) -> str:
    if model.objective != "nll":
        return "First try objective 'nll'."
    beat_state_space = bool(model.notes)  # its only note so far would be on that comparison
    if model.inference == "kalman" or beat_state_space:
        return "Add related outputs, check the time stamps, or mark faulty readings as gaps."
    if in_time:
        return "For a rough or long record try inference 'kalman'; else add related outputs."
    if len(model.input_names) == 1:
        return "Measure at more values of the input, or add related outputs."
    more = "a larger budget" if model.inference == "exact" else "more inducing points"
    return f"Try other or fewer inputs, logarithms of skewed outputs, or {more}."
