"""`identify` and `simulate` on the chosen columns of a table."""

from typing import Any, NamedTuple  # noqa: TID251  (options are passed on)

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.dynamics import sampling
from cgpjax.dynamics.assess import held_back_report
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.records import shortest_part
from cgpjax.dynamics.sampling import SampleTime
from cgpjax.timeline import segments
from cgpjax.timeline.logs import Log, with_timing
from cgpjax.timeline.segments import Segment
from cgpjax.timeline.selection import Selection


class Experiments(NamedTuple):
    u: list[pd.DataFrame]
    y: list[pd.DataFrame]
    notes: list[str]
    sample_time: SampleTime | None


def experiments(chosen: Selection, run: str | None, **options: Any) -> Experiments:
    """Put a log in order and split it, as `identify` with these options does a frame."""
    lags = [options.get(name) for name in ("y_lags", "u_lags", "delays")]
    parts, notes, found = _divide(chosen, run, shortest_part(lags))
    u = [pd.DataFrame(part.u, columns=chosen.inputs) for part in parts]
    y = [pd.DataFrame(part.y, columns=chosen.outputs) for part in parts]
    return Experiments(u, y, notes, sampling.choose(options.get("sample_time"), [found]))


def held_back_scores(
    log: Experiments, share: float, plot: str | None = None, **options: Any
) -> tuple[str, bytes | None]:
    """Score a fit without the last `share` of the rows. For a `plot`, also return its content."""
    report, scores = held_back_report(log.u, log.y, share, progress=False, **options)
    return scores, report.render(plot) if plot else None


def simulate_rows(
    model: DynamicModel, chosen: Selection, run: str | None, start: int | None
) -> tuple[Float[np.ndarray, "2 T m"], list[str]]:
    """Return each row's mean and variance, in a free run from `start` rows of each experiment."""
    table = chosen.table
    start = model.lags.depth if start is None else start
    if not 0 <= start <= len(table):
        raise ValueError(f"cannot start from {start} rows: the file has {len(table)}")
    parts, notes, found = _divide(chosen, run, start + 1)
    sampling.check(model.conditions.sample_time, [found])
    moments = np.full((2, len(table), len(model.output_names)), np.nan)
    for part in parts:
        is_own = part.rows >= 0
        own_rows = part.rows[is_own]
        if len(parts) > 1 and np.isnan(part.y[:start]).all(axis=0).any():
            first = table.rows[own_rows[0]]
            notes.append(f"The part from row {first} is left empty: no outputs start it.")
        else:
            moments[:, own_rows] = np.array(model.simulate(part.u, part.y[:start]))[:, is_own]
    return moments, notes


def _divide(
    chosen: Selection, run: str | None, least: int
) -> tuple[list[Segment], list[str], SampleTime | None]:
    table, inputs, outputs = chosen.table, chosen.inputs, chosen.outputs
    log = Log(table.numbers(inputs), table.numbers(outputs), table.rows, names=tuple(inputs))
    log, on_time = with_timing(log, table, inputs, outputs, run)
    try:
        parts, changes = segments.divide(log, least)
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None
    return parts, on_time + changes, sampling.of_log(log)
