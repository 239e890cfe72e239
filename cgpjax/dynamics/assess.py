"""How well identification does on the end of a record, beside ARX."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.display.warn import FitWarning
from cgpjax.dynamics import ensemble
from cgpjax.dynamics.experiments import prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.identify import identify
from cgpjax.dynamics.narx import arx
from cgpjax.dynamics.records import Record, delay
from cgpjax.dynamics.report import Report
from cgpjax.errors import TooFewValues
from cgpjax.scoring.scores import score

_LEAST_PART = 50  # rows of an experiment before the cut; with fewer it is held back whole


def arx_baseline(u: Any, y: Any) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The free run of least-squares ARX, with dead times and lags as `identify` chooses them."""
    plant = prepare(u, y, saturation=False, lags={})
    (_, _, inputs, outputs, delays), folds = plant.channels, Folds.of(plant.record)
    lags = arx.choose_lags(folds, {}, plant.reach)
    group, shares = arx.candidate(lags, plant.record, folds, plant.limits).finish()
    model = ensemble.Ensemble((group,), shares, plant.limits[1])

    def simulate(u_new: np.ndarray, y_start: np.ndarray) -> np.ndarray:
        early, late = np.split(delay(inputs.apply(u_new), delays), [len(y_start)])
        start = Record.of([(early, outputs.apply(y_start))], lags.depth)
        return outputs.undo(np.asarray(ensemble.simulate(model, start, late)[0]))

    return simulate


def held_back_report(
    us: list[Any], ys: list[Any], share: float, **options: Any
) -> tuple[Report, str]:
    """Identify without the last `share` of the experiments' rows, and simulate those."""
    ends = np.cumsum(list(map(len, us)))
    cut = min(int((1 - share) * ends[-1]), ends[-1] - 1)
    last = int(np.searchsorted(ends, cut, "right"))
    within = len(us[last]) - (ends[last] - cut)
    if last and within < _LEAST_PART:
        within = 0
    u, y = (each[:last] + [each[last][:within]] * int(within > 0) for each in (us, ys))
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the last fit will say it
        model, baseline = identify(u, y, **options), arx_baseline(u, y)
        reports, rivals = [], []
        for place in range(last, len(us)):
            # A run starts from all the rows before the cut, so that gaps among the last do no harm.
            start = within if within and place == last else model.lags.depth
            inputs, outputs = np.asarray(us[place]), np.asarray(ys[place])
            if len(inputs) > start and not np.isnan(outputs[:start]).all(axis=0).any():
                reports.append(model.report(inputs, outputs, start))
                rivals.append(baseline(inputs, outputs[:start])[start:])
    if not reports:
        raise TooFewValues("no held-back part can be simulated")
    report = Report.join(reports)
    rival = score(report.measured, np.vstack(rivals), 1).rmse
    columns = {"output": report.names, "ARX free-run RMSE": rival} | report.columns()
    table = text.table(list(columns), list(zip(*columns.values(), strict=True)))
    head = f"Scores on the last {len(report.u)} rows, which a first fit did not see:"
    return report, f"{head}\n\n{table}"
