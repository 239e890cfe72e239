"""`fit` and `predict` on the chosen columns of a table."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.display import text
from cgpjax.regression.model import Model
from cgpjax.timeline.column import elapsed, time_index
from cgpjax.timeline.selection import Selection


def training_rows(chosen: Selection) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """Return X and Y for `fit`, and a note on any rows that lack an input."""
    complete, notes = chosen.complete_rows("are left out")
    if len(chosen.inputs) == 1:
        X = time_index(chosen.table, chosen.inputs[0]).to_frame(index=False)
    else:
        X = chosen.frame(chosen.inputs)
    return X[complete], chosen.frame(chosen.outputs)[complete], notes


def predict_rows(model: Model, chosen: Selection) -> tuple[Float[np.ndarray, "2 T m"], list[str]]:
    """Return each row's mean and variance, and a note on any rows that lack an input."""
    complete, notes = chosen.complete_rows("are left empty")
    X = chosen.table.numbers(chosen.inputs)
    if len(chosen.inputs) == 1:
        X[:, 0] = elapsed(chosen.table, chosen.inputs[0])
    # A model may have learnt 20240131 as a number. The centre of its inputs shows whether it did.
    centres = np.asarray(model.learnt.inputs.centre)
    for k, (name, centre) in enumerate(zip(chosen.inputs, centres, strict=False)):
        digits = chosen.table.column(name).coded
        if digits is None:
            continue
        if abs(np.nanmedian(digits) - centre) < abs(np.nanmedian(X[:, k]) - centre):
            X[:, k] = digits
    moments = np.full((2, len(X), len(model.output_names)), np.nan)
    moments[:, complete] = model.predict(X[complete])
    return moments, notes


def unused_readings(model: Model, chosen: Selection) -> list[str]:
    """Say that the table's readings of the outputs play no part in a prediction, if it has any."""
    table = chosen.table
    held = [name for name in model.output_names if name in table.names]
    if not any(table.kind(name) == "number" for name in held):
        return []
    advice = ""
    if len(model.input_names) == 1:
        advice = " To use them, learn with `cgpjax fill --save` and fill with `cgpjax fill --load`."
    listed = text.listing([repr(name) for name in held])
    return [f"The file's readings of {listed} are not used: only its inputs are.{advice}"]
