"""How well identification does on the end of a record, beside ARX."""

from collections.abc import Callable, Sequence
from typing import Any  # noqa: TID251  (options are passed on)

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.display.warn import quietly
from cgpjax.dynamics import ensemble
from cgpjax.dynamics.experiments import Logs, prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.identify import identify
from cgpjax.dynamics.knowledge import UserStatements
from cgpjax.dynamics.narx import arx
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.report import Report, TableColumn, tabulate
from cgpjax.errors import TooFewValues
from cgpjax.prepare.limits import UNLIMITED
from cgpjax.scoring.scores import score

_LEAST_PART = 50  # rows of an experiment before the cut; with fewer it is held back whole
Simulator = Callable[[Float[np.ndarray, "T p"], Float[np.ndarray, "_ m"]], Float[np.ndarray, "T m"]]


def arx_baseline(u: Logs, y: Logs) -> Simulator:
    """Fit ARX by least squares, with dead times and lags as `identify` chooses them.

    The function that is returned takes new inputs and the first outputs, and gives a free run.
    """
    plant = prepare(u, y, saturation=False, lags={}, said=UserStatements(feedback=False))
    channels = plant.channels
    folds = Folds.of(plant.record)
    lags = arx.choose_lags(folds, {}, plant.highest_order)
    group, shares = arx.candidate(lags, plant, folds).finish()
    no_cap = np.full(len(channels.output_names), UNLIMITED)
    model = ensemble.Ensemble((group,), shares, no_cap)

    def simulate(u_new: np.ndarray, y_start: np.ndarray) -> np.ndarray:
        u_start, u_free = np.split(channels.model_inputs(u_new), [len(y_start)])
        start = Record.of([(u_start, channels.outputs.apply(y_start))], lags.depth)
        return channels.outputs.undo(np.asarray(ensemble.simulate(model, start, u_free).mean))

    return simulate


def held_back_report(
    us: Sequence[np.ndarray | pd.DataFrame],
    ys: Sequence[np.ndarray | pd.DataFrame],
    share: float,
    **options: Any,
) -> tuple[Report, str]:
    """Identify without the last `share` of the experiments' rows, and simulate those.

    The text that comes with the report is its table, with ARX's error beside the model's.
    """
    cut_experiment, cut_row = _find_cut([len(u) for u in us], share)
    training_u, training_y = list(us[:cut_experiment]), list(ys[:cut_experiment])
    if cut_row > 0:
        training_u.append(us[cut_experiment][:cut_row])
        training_y.append(ys[cut_experiment][:cut_row])

    reports, arx_runs = [], []
    with quietly():  # the last fit will say it
        model = identify(training_u, training_y, **options)
        simulate_arx = arx_baseline(training_u, training_y)
        for place in range(cut_experiment, len(us)):
            u, y = np.asarray(us[place]), np.asarray(ys[place])
            # A run starts from all the rows before the cut, so that gaps among the last do no harm.
            is_cut = place == cut_experiment and cut_row > 0
            start = cut_row if is_cut else model.lags.depth
            lacks_a_start = np.isnan(y[:start]).all(axis=0).any()
            if len(u) > start and not lacks_a_start:
                reports.append(model.report(u, y, start))
                arx_runs.append(simulate_arx(u, y[:start])[start:])
    if not reports:
        raise TooFewValues("no held-back part can be simulated")

    report = Report.join(reports)
    arx_rmse = score(report.measured, np.vstack(arx_runs), 1).rmse
    columns: dict[str, TableColumn] = {"output": report.names, "ARX free-run RMSE": arx_rmse}
    title = f"Scores on the last {len(report.u)} rows, which a first fit did not see:"
    return report, f"{title}\n\n{tabulate(columns | report.columns())}"


def _find_cut(lengths: Sequence[int], share: float) -> tuple[int, int]:
    """Return the experiment in which the held-back rows begin, and its first such row."""
    ends = np.cumsum(lengths)
    cut = min(int((1 - share) * ends[-1]), ends[-1] - 1)
    experiment = int(np.searchsorted(ends, cut, "right"))
    row = int(lengths[experiment] - (ends[experiment] - cut))
    if experiment > 0 and row < _LEAST_PART:
        row = 0
    return experiment, row
