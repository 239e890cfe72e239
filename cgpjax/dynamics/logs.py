"""Users' arrays and frames as experiments, in time order and with no gaps in the inputs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cgpjax.display.warn import warn
from cgpjax.dynamics import sampling
from cgpjax.dynamics.sampling import SampleTime
from cgpjax.prepare import checks, screening
from cgpjax.prepare.checks import Columns
from cgpjax.tables.frames import as_pandas, tabulate
from cgpjax.timeline import segments
from cgpjax.timeline.logs import Log, with_timing

Logs = ArrayLike | Sequence[ArrayLike]  # an array or a data frame, or a list of them
Names = tuple[str, ...] | None


def read_experiments(
    u: Logs | None, y: Logs | None, least: int, names: tuple[Names, Names] = (None, None)
) -> list[tuple[Columns, Columns]]:
    """Read one record, or two lists of them. A part of a record needs `least` rows."""
    if u is None or y is None:
        raise ValueError(checks.NO_INPUTS)
    us, ys = _listed(u), _listed(y)
    if not all(map(_has_columns, us)):
        raise ValueError(checks.NO_INPUTS)
    if len(us) != len(ys):
        raise ValueError(f"u has {len(us)} experiments but y has {len(ys)}")
    input_names, output_names = names
    experiments = []
    for place, (own_u, own_y) in enumerate(zip(us, ys, strict=True)):
        suffix = f"[{place}]" if len(us) > 1 else ""
        inputs = checks.read(own_u, f"u{suffix}", input_names)
        outputs = checks.read(own_y, f"y{suffix}", output_names)
        checks.require_same_rows(inputs, outputs)
        input_names, output_names = inputs.names, outputs.names
        log, on_time = _log(inputs, outputs.values, [own_u, own_y])
        parts, changes = segments.divide(log, least)
        if on_time or changes:
            warn(" ".join([f"In u{suffix}, counting rows from 0:", *on_time, *changes]))
        for part in parts:
            experiments.append((inputs._replace(values=part.u), outputs._replace(values=part.y)))
    return experiments


def read_inputs(u: ArrayLike, names: tuple[str, ...]) -> Columns:
    """Read the inputs of one run. Its results go row by row, so only a short gap can be mended."""
    u = as_pandas(u)
    inputs = checks.read(u, "u", names)
    screening.warn_of_codes(inputs)
    bridged = inputs._replace(values=segments.bridge(inputs.values))
    bridged.require_complete()
    if len(gaps := np.flatnonzero(np.isnan(inputs.values).any(axis=1))):
        warn(f"Short gaps in u are bridged, the first at row {gaps[0]} (from 0).")
    log, _ = _log(bridged, bridged.values, [u])
    if not _is_one_run(log):
        warn(
            "The rows of u are taken as they come, but its index is not one even run forwards in "
            "time. Sort it and take each run by itself, or call report(u, y), which does."
        )
    return bridged


def sample_times(*given: Logs | None) -> list[SampleTime | None]:
    """Return what the index of each frame says of its sample time."""
    frames = [each for logs in given if logs is not None for each in _listed(logs)]
    return [sampling.of_log(_timed(Log(*np.zeros((3, 0))), [each])[0]) for each in frames]


def _listed(given: Logs) -> list[ArrayLike]:
    if isinstance(given, list | tuple) and given and _is_record(given[0]):
        return list(map(as_pandas, given))
    return [as_pandas(given)]


def _is_record(item: object) -> bool:
    """Whether an item of a list is an array or a frame, and not a number or a plain row."""
    return len(getattr(item, "shape", ())) > 0


def _has_columns(u: ArrayLike) -> bool:
    shape = np.shape(u)
    return shape != (0,) and 0 not in shape[1:]


def _log(inputs: Columns, y: np.ndarray, given: list[ArrayLike]) -> tuple[Log, list[str]]:
    """Make a log, with what the index of the first frame among those `given` says of it."""
    return _timed(Log(inputs.values, y, np.arange(len(y)), names=inputs.names), given)


def _timed(log: Log, given: list[ArrayLike]) -> tuple[Log, list[str]]:
    for each in given:
        if isinstance(each, pd.DataFrame | pd.Series) and len(each):
            return with_timing(log, tabulate(pd.DataFrame(index=each.index)).table)
    return log, []


def _is_one_run(log: Log) -> bool:
    if log.times is None and log.labels is None:
        return True
    parts, _ = segments.divide(log, 1)
    return len(parts) == 1 and np.array_equal(parts[0].rows, log.rows)
