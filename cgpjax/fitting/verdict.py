"""The notes that end a model's summary: its scores, and advice if they are poor."""

from dataclasses import replace

from cgpjax.display.warn import warn
from cgpjax.prepare.checks import Columns
from cgpjax.regression.model import Model
from cgpjax.scoring.trial import Trial


def with_verdict(
    model: Model, trial: Trial, outputs: Columns, screening_notes: list[str], *, in_time: bool
) -> Model:
    """Put the trial's scores and any complaint into the model's notes, and warn of a complaint.

    A record `in_time` was tried on hidden stretches, and any other data on values left out.
    """
    if not len(trial.output):
        return replace(model, notes=tuple(screening_notes))
    hidden = "hidden stretches" if in_time else "values left out"
    baseline = "linear interpolation" if in_time else "a linear fit"
    scores = f"Scores on {hidden}:\n\n{trial.table(outputs.names, baseline)}"
    notes = [scores, *model.notes, *screening_notes]
    if complaints := trial.complaints(outputs.names, outputs.values, baseline):
        faults = ", and ".join(complaints)
        verdict = f"The model is poor: on {hidden}, it {faults}. {_advice(model, in_time)}"
        warn(verdict)
        notes.append(verdict)
    return replace(model, notes=tuple(notes))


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
