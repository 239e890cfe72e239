"""Keeping a lone spike, which the other sensors contradict, out of the gaps in its row.

A sensor that follows another closely copies that one's glitches into its own gaps. The reading
itself stays in the record.
"""

import numpy as np
from jaxtyping import Bool

from cgpjax.display import text
from cgpjax.filling import linear
from cgpjax.filling.kinds.channels import Quantity, channel_limits
from cgpjax.filling.kinds.limits import rests_at_any
from cgpjax.filling.record import Record
from cgpjax.regression.model import Model
from cgpjax.scoring.scores import Z95

_SURPRISING = 5.0  # standard deviations
_WELL_KNOWN = 0.3  # share of its variance that the others leave unexplained
_LEAST_VOTERS = 2


def without_outvoted(
    model: Model, record: Record, quantities: tuple[Quantity, ...]
) -> tuple[Model, Record, list[str]]:
    """Return the linear model and its record without those readings, and a note on them."""
    outvoted = _find(model, record, quantities)
    if not outvoted.any():
        return model, record, []
    record = record._replace(channels=np.where(outvoted, np.nan, record.channels))
    cells = [
        f"{model.output_names[d]!r} at {record.times[row]}" for row, d in np.argwhere(outvoted)
    ]
    note = (
        "Kept, but not used to fill other columns, since the other sensors contradict them: "
        f"{text.listing(cells, 3)}."
    )
    return linear.moved_to(model, record.time_column.values, record.channels), record, [note]


def _find(
    model: Model, record: Record, quantities: tuple[Quantity, ...]
) -> Bool[np.ndarray, "T m"]:
    Y = record.channels
    seen = ~np.isnan(Y)
    # Peaks are the nature of a skewed sensor, and of one that rests on a limit, such as rain.
    pairs = zip(Y.T, channel_limits(quantities), strict=True)
    is_steady = (model.powers == 1) & ~np.array([rests_at_any(*pair) for pair in pairs])
    matters = ~seen.all(axis=1) & (seen.sum(axis=1) > _LEAST_VOTERS)
    if not (is_steady.any() and matters.any()):
        return np.zeros(Y.shape, bool)

    (mean,), (variance,), (unexplained,) = linear.estimate(model, record.time_column.values, Y)
    errors = np.nan_to_num(Y - mean)
    sizes = np.abs(errors) / np.sqrt(variance + 1e-300)
    for d in np.flatnonzero(seen.any(axis=0)):
        sizes[:, d] /= max(np.quantile(sizes[seen[:, d], d], 0.95) / Z95, 1)
    is_worst = (sizes > _SURPRISING) & (sizes == sizes.max(axis=1, keepdims=True))

    padded = np.pad(Y, ((1, 1), (0, 0)), constant_values=np.nan)
    jumps = np.sign(errors) * np.array([Y - padded[:-2], Y - padded[2:]])
    is_lone = (jumps > np.abs(errors) / 2).all(axis=0)
    return is_worst & is_lone & (unexplained < _WELL_KNOWN) & is_steady & matters[:, None]
