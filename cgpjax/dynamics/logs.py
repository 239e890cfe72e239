"""Users' arrays and frames as experiments, in time order and with no gaps in the inputs."""

from typing import Any

import numpy as np
import pandas as pd

from cgpjax.display.warn import warn
from cgpjax.prepare import checks, screening
from cgpjax.prepare.checks import Columns
from cgpjax.timeline import segments
from cgpjax.times import sampling
from cgpjax.times.dates import as_dates, seconds
from cgpjax.times.names import is_time_name

Names = tuple[str, ...] | None


def read_experiments(
    u: Any, y: Any, least: int, names: tuple[Names, Names] = (None, None)
) -> list[tuple[Columns, Columns]]:
    """From one record or two lists of them. A part of one needs `least` rows."""
    us, ys = _listed(u), _listed(y)
    if (
        any(each is None or 0 in np.shape(each)[1:] or np.shape(each) == (0,) for each in us)
        or y is None
    ):
        raise ValueError(checks.NO_INPUTS)
    if len(us) != len(ys):
        raise ValueError(f"u has {len(us)} experiments but y has {len(ys)}")
    pairs = []
    for place, tables in enumerate(zip(us, ys, strict=True)):
        suffix = f"[{place}]" * (len(us) > 1)
        inputs = checks.read(tables[0], f"u{suffix}", names[0])
        outputs = checks.read(tables[1], f"y{suffix}", names[1])
        checks.require_same_rows(inputs, outputs)
        names = inputs.names, outputs.names
        parts, notes = segments.divide(_log(inputs, outputs.values, *tables), least)
        if notes:
            warn(" ".join([f"In u{suffix}, counting rows from 0:", *notes]))
        pairs += [(inputs._replace(values=p.u), outputs._replace(values=p.y)) for p in parts]
    return pairs


def read_inputs(u: Any, names: tuple[str, ...]) -> Columns:
    """For one run, whose results go row by row; so only a short gap can be mended."""
    inputs = checks.read(u, "u", names)
    screening.warn_of_codes(inputs)
    bridged = inputs._replace(values=segments.bridge(inputs.values))
    bridged.require_complete()
    if len(gaps := np.flatnonzero(np.isnan(inputs.values).any(axis=1))):
        warn(f"Short gaps in u are bridged, the first at row {gaps[0]} (from 0).")
    log = _log(bridged, bridged.values, u)
    indexed = log.times is not None or log.labels is not None
    if indexed and [part.rows.tolist() for part in segments.divide(log, 1)[0]] != [list(log.rows)]:
        warn(
            "The rows of u are taken as they come, but its index is not one even run forwards in "
            "time. Sort it and take each run by itself, or call report(u, y), which does."
        )
    return bridged


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, list | tuple) and given and getattr(given[0], "ndim", 0) > 0
    return list(given) if several else [given]


def _log(inputs: Columns, y: np.ndarray, *tables: Any) -> segments.Log:
    """With what the index of a frame says of time and of runs."""
    log = segments.Log(inputs.values, y, np.arange(len(y)), names=inputs.names)
    frames = [each for each in tables if isinstance(each, pd.DataFrame | pd.Series)]
    if not frames or not len(y):
        return log
    index = frames[0].index
    if index.nlevels > 1:  # as pandas.concat(runs, keys=...) gives
        log = log._replace(labels=index.droplevel(-1).factorize(use_na_sentinel=False)[0])
        index = index.get_level_values(-1)
    if (dates := as_dates(index)) is not None:
        dated, zoned = dates.dtype.kind == "M", getattr(dates, "tz", None) is not None
        return log._replace(times=seconds(dates), dated=dated, zoned=zoned)
    if index.dtype.kind not in "iuf":
        return log
    values = index.to_numpy(float)
    if is_time_name(str(index.name)):
        return log._replace(times=values)
    # Mere row numbers say nothing of order, but pandas.concat(runs) makes them start again.
    if len(again := sampling.restarts(values)) and log.labels is None:
        return log._replace(labels=np.searchsorted(again, log.rows, "right"))
    return log
