"""Checking and preparing what `identify` is given."""

from collections.abc import Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.delays import find_dead_times
from cgpjax.dynamics.feedback import Feedback, Reaction, find_feedback
from cgpjax.dynamics.knowledge import Knowledge, UserStatements, read_flags
from cgpjax.dynamics.lags import FixedLags, check_size, highest_order, longest_lag
from cgpjax.dynamics.logs import Logs, read_experiments
from cgpjax.dynamics.records import Counts, Experiments, Record, delay, shortest_part
from cgpjax.errors import TooFewValues
from cgpjax.prepare import checks, screening
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.limits import find_limits, no_limits
from cgpjax.prepare.scaling import Scale

LEAST_ROWS = 20  # of each output, beyond those that start an experiment
_ABSORBED = 2  # rows of dead time that are left to the model's own lags or states


class Plant(NamedTuple):
    channels: Channels
    record: Record
    limits: Float[np.ndarray, "2 m"]  # where the readings saturate
    fixed: FixedLags  # counted from the channels' delays
    highest_order: int  # the most lags that may be chosen for a channel
    notes: list[str]  # on readings that were left out
    feedback: Feedback
    known: Knowledge


def prepare(
    u: Logs,
    y: Logs | None,
    saturation: bool,
    lags: dict[str, Counts],
    screen: bool = True,
    said: UserStatements = UserStatements(),  # noqa: B008  (it is immutable)
) -> Plant:
    """Read and scale the experiments, and take their dead times out.

    `lags` holds any values that the user gave for the fields of `Lags`.
    """
    pairs = read_experiments(u, y, shortest_part(lags.values()))
    input_parts, output_parts = zip(*pairs, strict=True)
    inputs, outputs = _joined(input_parts), _joined(output_parts)
    p, m = len(inputs.names), len(outputs.names)
    fixed = _fixed_lags(p, m, lags)
    known = Knowledge.of(said.order, said.integrator, said.stable, m)
    reacts = read_flags("feedback", said.feedback, p)
    notes: list[str] = []
    if screen:
        outputs, notes = screening.screen(inputs, outputs)

    input_scale, output_scale = Scale.of_columns(inputs.values), Scale.of_columns(outputs.values)
    scaled_u, scaled_y = input_scale.apply(inputs.values), output_scale.apply(outputs.values)
    cuts = np.cumsum([len(part.values) for part in input_parts])[:-1]
    experiments = list(zip(np.split(scaled_u, cuts), np.split(scaled_y, cuts), strict=True))

    given_delays = fixed.get("delay")
    if given_delays:
        fixed["delay"] = (0,) * p
    order = highest_order(len(scaled_y), m, p)
    start = longest_lag(fixed, order)
    _check_rows(experiments, outputs.names, start + max(given_delays or [0]))
    check_size(m, p, fixed, order)
    dead_times = given_delays or find_dead_times(experiments)
    feedback = find_feedback(experiments, dead_times, reacts)
    delays = given_delays or _delays_to_take_out(dead_times, feedback, known)

    usable = slice(max(delays), None)  # earlier rows answer inputs from before the record
    record = Record.of([(delay(u, delays)[usable], y[usable]) for u, y in experiments], start)
    limits = find_limits(scaled_u, scaled_y) if saturation else no_limits(m)
    channels = Channels(inputs.names, outputs.names, input_scale, output_scale, delays)
    return Plant(channels, record, limits, fixed, order, notes, feedback, known)


def _joined(parts: Sequence[Columns]) -> Columns:
    return parts[0]._replace(values=np.vstack([part.values for part in parts]))


def _delays_to_take_out(
    dead_times: Sequence[int], feedback: Feedback, known: Knowledge
) -> tuple[int, ...]:
    """One row is left to the model, in case the estimate is one too many.

    An input that reacts to the same row's outputs would reveal them, so it is delayed by one.
    """
    absorbed = _ABSORBED if known.order is None else 1  # a given order has no state to spare
    return tuple(
        rows - 1 if rows > absorbed else int(reaction == Reaction.SAME_ROW)
        for rows, reaction in zip(dead_times, feedback.reactions, strict=True)
    )


def _fixed_lags(inputs: int, outputs: int, given: dict[str, Counts]) -> FixedLags:
    rules = {
        "y": ("y_lags", outputs, 1),
        "u": ("u_lags", inputs, 1),
        "delay": ("delays", inputs, 0),
    }
    fixed = {}
    for field, (option, channels, least) in rules.items():
        value = given.get(field)
        if value is None:
            continue
        counts = [value] * channels if isinstance(value, Integral) else list(np.ravel(value))
        for count in counts:
            checks.check_count(option, count, least)
        if len(counts) != channels:
            raise ValueError(f"expected {option} as one number or {channels}, got {len(counts)}")
        fixed[field] = tuple(map(int, counts))
    return fixed


def _check_rows(experiments: Experiments, names: tuple[str, ...], depth: int) -> None:
    shortest = min(len(y) for _, y in experiments)
    if shortest <= depth:
        raise TooFewValues(
            f"an experiment has {shortest} rows; lags of {depth} need more than that"
        )
    predicted = np.vstack([y[depth:] for _, y in experiments])
    counts = np.sum(~np.isnan(predicted), axis=0)
    for name, count in zip(names, counts, strict=True):
        if count < LEAST_ROWS:
            raise TooFewValues(
                f"output {name!r} has {count} values after the {depth} rows that start a record, "
                f"and needs {LEAST_ROWS}"
            )
