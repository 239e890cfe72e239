"""One channel's hidden cells, picked out of the folds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.drivers.cases import Estimate
from cgpjax.filling.kinds.limits import Limits


class HiddenCells(NamedTuple):
    """Where a channel was hidden, its readings there, and what was estimated for them."""

    cells: Bool[np.ndarray, "F T"]
    measured: Float[np.ndarray, "n"]
    found: Estimate  # with a row for each estimate, and a column for each cell
    limits: Limits
    stretch: Int[np.ndarray, "n"]  # the number of each cell's stretch

    @classmethod
    def of(
        cls,
        y: Float[np.ndarray, "T"],
        estimates: list[Estimate],
        cells: Bool[np.ndarray, "F T"],
        limits: Limits,
    ) -> "HiddenCells":
        measured = np.broadcast_to(y, cells.shape)[cells]
        stretch = stretch_numbers(cells, ~np.isnan(y))
        return cls(cells, measured, at_cells(estimates, cells), limits, stretch)


def at_cells(estimates: list[Estimate], cells: Bool[np.ndarray, "F T"]) -> Estimate:
    """Pick those cells out of one channel's estimates, with a row for each estimate."""
    by_field = [
        np.array([values[cells] for values in field]) for field in zip(*estimates, strict=True)
    ]
    return Estimate(*by_field)


def stretch_numbers(
    cells: Bool[np.ndarray, "F T"], seen: Bool[np.ndarray, "T"]
) -> Int[np.ndarray, "n"]:
    """Number the hidden stretches from 0. Only a reading that stays in view ends one."""
    hidden = cells[:, seen]
    starts = hidden & ~np.pad(hidden, ((0, 0), (1, 0)))[:, :-1]
    return np.cumsum(starts[hidden]) - 1
