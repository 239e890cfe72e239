"""Reading and checking what `identify` is given."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from cgpjax.dynamics.delays import find_dead_times
from cgpjax.dynamics.logs import read_experiments
from cgpjax.dynamics.narx import arx
from cgpjax.dynamics.records import Counts, Record, delay, shortest_part
from cgpjax.errors import TooFewValues
from cgpjax.prepare import checks, screening
from cgpjax.prepare.limits import find_limits, no_limits
from cgpjax.prepare.scaling import Scale

LEAST_ROWS = 20  # of each output, beyond those that start an experiment
_ABSORBED = 2  # rows of dead time that are left to the model's own lags or states


class Channels(NamedTuple):
    """How a user's columns become a model's."""

    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    inputs: Scale
    outputs: Scale
    delays: tuple[int, ...]  # rows by which each input is held back before any model sees it


class Plant(NamedTuple):
    channels: Channels
    record: Record
    limits: np.ndarray  # (2, m) where the readings saturate
    fixed: arx.Fixed  # lags that the user gave, counted from the delays
    reach: int  # the longest lag that may be chosen
    notes: list[str]  # on readings that were left out


def prepare(
    u: Any, y: Any, saturation: bool, lags: dict[str, Counts], screen: bool = True
) -> Plant:
    """Scaled, with dead times taken out. `lags` are any given values of the fields of `Lags`."""
    pairs = read_experiments(u, y, shortest_part(lags.values()))
    names = pairs[0][0].names, pairs[0][1].names
    fixed = _fixed_lags(len(names[0]), len(names[1]), lags)
    whole = [np.vstack([pair[side].values for pair in pairs]) for side in range(2)]
    notes: list[str] = []
    if screen:
        kept, notes = screening.screen(
            pairs[0][0]._replace(values=whole[0]), pairs[0][1]._replace(values=whole[1])
        )
        whole[1] = kept.values
    inputs, outputs = map(Scale.of_columns, whole)
    cuts = np.cumsum([len(a.values) for a, _ in pairs])[:-1]
    scaled = inputs.apply(whole[0]), outputs.apply(whole[1])
    experiments = list(zip(*(np.split(side, cuts) for side in scaled), strict=True))
    reach = arx.reach(len(whole[1]), len(names[1]), len(names[0]))
    delays = fixed.get("delay")
    if delays:
        fixed["delay"] = (0,) * len(delays)
    start = arx.deepest(fixed, reach)
    _check_rows([y for _, y in experiments], names[1], start + max(delays or [0]))
    arx.check_size(len(names[1]), len(names[0]), fixed, reach)
    if not delays:
        # One row is left to the model, in case the estimate is one too many.
        delays = tuple((d - 1) * (d > _ABSORBED) for d in find_dead_times(experiments))
    known = slice(max(delays), None)  # earlier rows answer inputs from before the record
    record = Record.of([(delay(u, delays)[known], y[known]) for u, y in experiments], start)
    limits = no_limits(len(names[1]))
    if saturation:
        limits = find_limits(*scaled)
    return Plant(Channels(*names, inputs, outputs, delays), record, limits, fixed, reach, notes)


def _fixed_lags(inputs: int, outputs: int, given: dict[str, Counts]) -> arx.Fixed:
    fixed = {}
    for field, value in given.items():
        if value is None:
            continue
        name, channels = (
            "delays" if field == "delay" else f"{field}_lags",
            outputs if field == "y" else inputs,
        )
        counts: Any = [value] * channels if isinstance(value, Integral) else np.ravel(value)
        for count in counts:
            checks.check_count(name, count, 0 if field == "delay" else 1)
        if len(counts) != channels:
            raise ValueError(f"expected {name} as one number or {channels}, got {len(counts)}")
        fixed[field] = tuple(map(int, counts))
    return fixed


def _check_rows(outputs: list[np.ndarray], names: tuple[str, ...], depth: int) -> None:
    if (shortest := min(map(len, outputs))) <= depth:
        raise TooFewValues(
            f"an experiment has {shortest} rows; lags of {depth} need more than that"
        )
    counts = np.sum(~np.isnan(np.vstack([y[depth:] for y in outputs])), axis=0)
    for name, found in zip(names, counts, strict=True):
        if found < LEAST_ROWS:
            raise TooFewValues(
                f"output {name!r} has {found} values after the {depth} rows that start a record, "
                f"and needs {LEAST_ROWS}"
            )
