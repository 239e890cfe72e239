"""Parts of the quick regressions that start a search, or decide whether it is worth its work."""

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import lfilter

from cgpjax.dynamics.records import Record

_SPACING = 3  # the ratio of neighbouring time constants, at which a bank mimics any lag between
_LEAST_TIME_CONSTANTS = 20  # of the slowest filter, in the record
Columns = Float[np.ndarray, "T _"]


def bank_poles(record: Record) -> Float[np.ndarray, "filters"]:
    """Return a pole at zero, and poles whose time constants rise from one row."""
    slowest = max(len(record.y) / _LEAST_TIME_CONSTANTS, 1)
    count = 1 + int(np.ceil(np.log(slowest) / np.log(_SPACING)))
    return np.append(0, np.exp(-1 / np.geomspace(1, slowest, count)))


def filter_bank(record: Record, rows: Int[np.ndarray, "rows"]) -> Float[np.ndarray, "rows _"]:
    """Return the inputs, and their copies through each filter, at the given rows."""
    u = np.asarray(record.u)
    copies = [filtered(u, record, pole, 1 - pole)[rows] for pole in bank_poles(record)]
    return np.hstack([u[rows], *copies])


def filtered(signals: Columns, record: Record, pole: complex, gain: float = 1.0) -> Columns:
    """Return x(t + 1) = pole x(t) + gain signals(t), from zero in each experiment."""
    parts = np.split(signals, np.flatnonzero(record.first)[1:])
    return np.vstack([lfilter([0, gain], [1, -pole], part, axis=0) for part in parts])


def thinned(marked: np.ndarray, most: int) -> Int[np.ndarray, "rows"]:
    """Return at most so many of the marked rows.

    They are spread by the golden ratio, since an even stride could keep step with a periodic input.
    """
    rows = np.flatnonzero(marked)
    if len(rows) <= most:
        return rows
    places = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(rows[(places * len(rows)).astype(int)])


class Projection:
    """Takes out of any columns what least squares on some regressors explains."""

    def __init__(self, regressors: Float[np.ndarray, "rows _"]) -> None:
        norms = np.linalg.norm(regressors, axis=0) + 1e-300
        left, singular_values, _ = np.linalg.svd(regressors / norms, full_matrices=False)
        self.basis = left[:, singular_values > 1e-8 * singular_values[0]]

    def unexplained(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.basis @ (self.basis.T @ columns)


def ridge(regressors: Float[np.ndarray, "rows P"], targets: np.ndarray) -> np.ndarray:
    """Return least-squares coefficients, with just enough of a ridge for dependent columns."""
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += 1e-10 * np.diag(gram) + 1e-14
    return np.linalg.solve(gram, regressors.T @ targets)
