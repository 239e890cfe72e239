"""Warnings on inputs that cannot show all of a plant's response."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float
from scipy.signal import periodogram

from cgpjax.display import text
from cgpjax.dynamics.records import Record, moves_in_steps
from cgpjax.prepare.scaling import varies

_TOGETHER = 0.01  # of an input's variance, that the others leave unexplained
_LEAST_PART = 0.1  # of a standard deviation, that another input adds to such an input
_MOST_LINES = 3  # sines in an input that has too few
_IN_LINES = 0.997  # of its power
_LINE_WIDTH = 2  # frequencies to each side of a peak, over which a Hann window spreads it
_LEAST_ROWS = 100  # in which lines can be told from a broad spectrum


def warnings(record: Record, names: Sequence[str]) -> list[str]:
    def named(chosen: Bool[np.ndarray, "p"]) -> str:
        return text.listing([repr(name) for name in compress(names, chosen)])

    u = np.asarray(record.u)
    moves = varies(u)
    found = []
    if not moves.all():
        found.append(f"the record cannot show the effect of {named(~moves)}, which never moves")
    if (together := _move_together(u, moves)).any():
        found.append(
            f"the inputs {named(together)} move together, so the record cannot tell their effects "
            "apart; move each by itself"
        )
    if (few := has_few_frequencies(record)).any():
        found.append(
            f"there are too few frequencies in {named(few)} to show the gain or the response at "
            "others; add steps or noise"
        )
    return found


def has_few_frequencies(record: Record) -> Bool[np.ndarray, "p"]:
    return np.array([_is_in_lines(record, k) for k in range(record.u.shape[1])])


def _move_together(
    u: Float[np.ndarray, "T p"], moves: Bool[np.ndarray, "p"]
) -> Bool[np.ndarray, "p"]:
    """Mark each input that is nearly a linear function of the others, and those others."""
    scaled = (u - u.mean(axis=0)) / np.where(moves, u.std(axis=0), np.inf)
    together = np.zeros(len(moves), bool)
    for k in np.flatnonzero(moves):
        others = scaled * (np.arange(len(moves)) != k)
        coefficients, *_ = np.linalg.lstsq(others, scaled[:, k], rcond=1e-8)
        if np.var(scaled[:, k] - others @ coefficients) < _TOGETHER:
            together[k] = True
            together |= np.abs(coefficients) > _LEAST_PART
    return together


def _is_in_lines(record: Record, k: int) -> bool:
    """Whether nearly all of an input's power is in the same few lines, in every experiment."""
    experiments = [part.u[:, k] for part in record.split()]
    rows = max(map(len, experiments))
    # An input that moves in steps has every frequency, though the window may hide a lone step.
    if rows < _LEAST_ROWS or moves_in_steps(record.u[:, k]):
        return False
    spectra = [periodogram(each, window="hann", nfft=rows)[1] for each in experiments]
    power = np.average(spectra, axis=0, weights=record.lengths)
    total = power.sum()
    for _ in range(_MOST_LINES):
        peak = int(power.argmax())
        power[max(peak - _LINE_WIDTH, 0) : peak + _LINE_WIDTH + 1] = 0
    return bool(power.sum() < (1 - _IN_LINES) * total)
