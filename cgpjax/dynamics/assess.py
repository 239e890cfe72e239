"""How well identification does on the end of a record, beside ARX."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.display.scores import score
from cgpjax.dynamics import ensemble
from cgpjax.dynamics.experiments import prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.identify import identify
from cgpjax.dynamics.narx import arx
from cgpjax.dynamics.records import Record, delay
from cgpjax.dynamics.report import Report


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


def held_back_report(u: Any, y: Any, share: float, **options: Any) -> tuple[Report, str]:
    """Identify without the last `share` of the rows, and simulate those."""
    cut = min(int((1 - share) * len(u)), len(u) - 1)
    model = identify(u[:cut], y[:cut], **options)
    u, y = np.asarray(u), np.asarray(y)
    # The run starts from all the rows before the cut, so that gaps among the last do no harm.
    report = model.report(u, y, cut)
    rival = score(y[cut:], arx_baseline(u[:cut], y[:cut])(u, y[:cut])[cut:], 1).rmse
    columns = {"output": report.names, "ARX free-run RMSE": rival} | report.columns()
    table = text.table(list(columns), list(zip(*columns.values(), strict=True)))
    return (
        report,
        f"Scores on the last {len(u) - cut} rows, which a first fit did not see:\n\n{table}",
    )
