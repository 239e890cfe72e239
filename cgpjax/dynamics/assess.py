"""How well identification does on the end of a record, beside ARX."""

from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.display.scores import score
from cgpjax.dynamics.identify import identify
from cgpjax.dynamics.narx.arx import baseline
from cgpjax.dynamics.report import Report


def held_back_report(u: Any, y: Any, share: float, **options: Any) -> tuple[Report, str]:
    """Identify without the last `share` of the rows, and simulate those."""
    cut = min(int((1 - share) * len(u)), len(u) - 1)
    model = identify(u[:cut], y[:cut], **options)
    u, y = np.asarray(u), np.asarray(y)
    # The run starts from all the rows before the cut, so that gaps among the last do no harm.
    report = model.report(u, y, cut)
    arx = score(y[cut:], baseline(u[:cut], y[:cut], u, y[:cut])[cut:], 1).rmse
    columns = {"output": report.names, "ARX free-run RMSE": arx} | report.columns()
    table = text.table(list(columns), list(zip(*columns.values(), strict=True)))
    return (
        report,
        f"Scores on the last {len(u) - cut} rows, which a first fit did not see:\n\n{table}",
    )
