"""Putting a record on an even grid with no gaps, as its periodogram needs."""

import numpy as np
from jaxtyping import Float, Int

from cgpjax.times.gaps import interpolate
from cgpjax.times.steps import usual_step

_SLOTS_PER_ROW = 4  # about the most, so that bursts of readings do not make a huge, empty grid
_NO_OUTAGE = 0.95  # of the steps; the longer ones may be outages
_NEAR_SLOT = 0.1  # of a step
_MOST_ASTRAY = 0.02  # of the rows of an even record
_SWEEPS = 2  # of the rough fill over the outputs


def step(times: Float[np.ndarray, "T"]) -> float:
    """Return the spacing of an even grid that suits sorted times.

    It is their usual step, unless that would give the grid many more slots than there are rows.
    """
    steps = np.diff(times)
    steps = steps[steps > 0]
    usual = usual_step(times)
    near = steps[np.abs(steps - usual) < usual / 2]  # their mean undoes rounded time stamps
    longest_ordinary = np.quantile(steps, _NO_OUTAGE, method="lower")
    span_without_outages = np.minimum(steps, longest_ordinary).sum()
    finest = span_without_outages / (_SLOTS_PER_ROW * len(times))
    return max(near.mean(), finest)


def slots(times: Float[np.ndarray, "T"]) -> Int[np.ndarray, "T"]:
    """Return the nearest whole times, with outages shortened until the grid is of a fair size."""
    steps = np.diff(np.rint(times), prepend=np.rint(times[0]))
    while steps.sum() > (_SLOTS_PER_ROW + 1) * len(times):
        steps = np.minimum(steps, steps.max() // 2)
    return np.cumsum(steps).astype(int)


def holds_nearly_all(times: Float[np.ndarray, "T"]) -> bool:
    """Whether nearly every row has a slot of its own, near to its time."""
    places = slots(times)
    is_off_slot = np.abs(times - places) > _NEAR_SLOT
    shares_slot = np.diff(places, prepend=-1) == 0
    return bool(np.mean(is_off_slot | shares_slot) < _MOST_ASTRAY)


def place(
    times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"]
) -> Float[np.ndarray, "slots m"]:
    """Put each reading in its slot. Of several in one, the last stays."""
    places = slots(times)
    gridded = np.full((places[-1] + 1, Y.shape[1]), np.nan)
    for d, seen in enumerate(~np.isnan(Y.T)):
        gridded[places[seen], d] = Y[seen, d]
    return gridded


def rough_fill(gridded: Float[np.ndarray, "slots m"]) -> Float[np.ndarray, "slots m"]:
    """Fill each output by its regression on the others, plus a residual across the gap.

    A straight residual would have too little power, so its known part is replayed on top.
    """
    rows, outputs = gridded.shape
    seen = ~np.isnan(gridded)
    all_rows = np.arange(rows)
    filled = interpolate(gridded)
    roughness = np.zeros(gridded.shape)
    with_gaps = np.flatnonzero(~seen.all(axis=0))
    for d in np.tile(with_gaps, _SWEEPS):
        known_rows = all_rows[seen[:, d]]
        readings = gridded[known_rows, d]
        regression = _ridge_regression(np.delete(filled, d, axis=1), known_rows, readings)
        residual = readings - regression[known_rows]
        filled[:, d] = regression + np.interp(all_rows, known_rows, residual)

        # Each output starts its replay elsewhere, so that their replays are unrelated.
        there_and_back = np.append(residual, residual[::-1])
        replay = np.roll(np.resize(there_and_back, rows), rows * d // outputs)
        roughness[:, d] = replay - np.interp(all_rows, known_rows, replay[known_rows])
    return np.where(seen, gridded, filled + roughness)


def _ridge_regression(
    others: Float[np.ndarray, "slots m-1"],
    known_rows: Int[np.ndarray, "known"],
    readings: Float[np.ndarray, "known"],
) -> Float[np.ndarray, "slots"]:
    design = np.column_stack([others, np.ones(len(others))])
    known = design[known_rows]
    columns = design.shape[1]
    penalty = columns * np.eye(columns)
    return design @ np.linalg.solve(known.T @ known + penalty, known.T @ readings)
