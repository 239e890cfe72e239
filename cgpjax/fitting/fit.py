"""One call from raw arrays to a model that says how good it is."""

from dataclasses import replace
from typing import Any  # noqa: TID251  (options are passed on)

import numpy as np
from numpy.typing import ArrayLike

from cgpjax.display.warn import warn
from cgpjax.errors import TooFewValues
from cgpjax.fitting.verdict import verdict
from cgpjax.optim.keys import KeyBits, KeyOrSeed, key_bits
from cgpjax.prepare import checks, screening
from cgpjax.prepare.checks import Columns
from cgpjax.regression import holdout
from cgpjax.regression.gaussian import fit_gaussian
from cgpjax.regression.model import Model
from cgpjax.regression.options import Options
from cgpjax.runtime.guards import check_process
from cgpjax.series import choose, plan
from cgpjax.series.choose import TriedModel

_LEAST_VALUES = 2  # of each output


def fit(
    X: ArrayLike,
    Y: ArrayLike,
    key: KeyOrSeed = 0,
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
        X: an array, a list, or a table of pandas, polars, Arrow or xarray. It may have gaps only
            in rows where Y has no value.
        Y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        log: model the logarithms of the outputs, which suits positive, skewed data. By default a
            state-space model chooses a transform from the data; False forbids that.
        progress: show a bar on standard error; by default only on a terminal.
        screen: leave out readings that are wild, marks such as -9999, or with one input stuck.
        **options: `Q`, `objective`, `method`, `budget` and the other fields of `Options`.
    """
    check_process()
    settings = Options.of(options)
    inputs, outputs = read_data(X, Y, log)
    has_one_input = len(inputs.names) == 1
    if has_one_input:
        settings = within_limits(outputs, settings)
        order = np.argsort(inputs.values[:, 0], kind="stable")
        inputs, outputs = inputs.take(order), outputs.take(order)
    notes: list[str] = []
    if screen:
        outputs, notes = screening.screen(inputs, outputs, in_time=has_one_input)

    tried = learn_and_try(inputs, outputs, key_bits(key), log, settings, progress)
    return replace(tried.model, notes=verdict(tried, outputs, notes))


def learn_and_try(
    inputs: Columns,
    outputs: Columns,
    key: KeyBits,
    log: bool | None,
    options: Options,
    progress: bool | None,
) -> TriedModel:
    """Learn from checked columns, which are sorted if there is one input."""
    if _is_record_in_time(inputs, outputs, options):
        return choose.fit_record(inputs, outputs, key, log, options, progress)
    model = fit_gaussian(inputs, outputs, key, bool(log), options, progress)
    return TriedModel(model, holdout.on_rows(model, inputs.values, outputs.values))


def read_data(
    X: ArrayLike | Columns, Y: ArrayLike | Columns, log: bool | None
) -> tuple[Columns, Columns]:
    """Return the rows that have their inputs. Those with no value still show the gaps' lengths."""
    inputs, outputs = checks.read(X, "X"), checks.read(Y, "Y")
    placed = checks.placed_rows(inputs, outputs)
    outputs.require_values(_LEAST_VALUES)
    if log:
        outputs.require(~(outputs.values <= 0), "a log transform needs positive outputs")
    return placed


def within_limits(outputs: Columns, options: Options) -> Options:
    """Turn to a sparse model if the record is too large for a state-space one, or refuse it."""
    excess = plan.excess(*outputs.values.shape)
    if excess and options.inference == "kalman":
        raise ValueError(excess)
    if excess and choose.allows_state_space(options):
        warn(f"Only a sparse model, which suits smooth data, can be tried: {excess}.")
        return replace(options, inference="vfe")
    return options


def _is_record_in_time(inputs: Columns, outputs: Columns, options: Options) -> bool:
    """Whether the data has one input and enough rows. Inference "kalman" is refused if not."""
    needs_record = options.inference == "kalman"
    if len(inputs.names) > 1:
        if needs_record:
            raise ValueError(f"inference 'kalman' takes one input, not {len(inputs.names)}")
        return False
    lacking = choose.unmet_need(inputs.values[:, 0], outputs.values)
    if lacking and needs_record:
        raise TooFewValues(f"inference 'kalman' needs {lacking}")
    return not lacking
