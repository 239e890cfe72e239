"""Each input's dead time, from regressions of every output on its own past and delayed inputs."""

from itertools import takewhile

import numpy as np
from scipy.signal import lfilter

from cgpjax.dynamics.records import START, Experiments, Record

LONGEST = 500
_MOST_SCANNED = 1500  # lags, over all inputs
_MOST_ROWS = 4000
_PAST = 4  # values of each output
_TAPS = 3  # values of an input, from its dead time backwards
_POLES = (0.6, 0.9, 0.98)  # of filtered copies of an input, which sensor noise does not bias
# Each of these is twice a log likelihood ratio.
_RESPONSE = 30.0  # that an output answers an input at all, with many lags tried
_EVIDENCE = 15.0  # that it does so late
_STEP_EVIDENCE = 5.0  # that it does so one row sooner
_TIE = 2.0  # between lags that fit equally well


def find_dead_times(experiments: Experiments) -> tuple[int, ...]:
    """Rows before each input acts on any output; 0 where the record does not show a dead time."""
    record = Record.of(experiments, _PAST)
    lengths = [len(y) for _, y in experiments]
    longest = int(np.clip(min(np.median(lengths) / 5, min(lengths) - 2 * START), 0, LONGEST))
    longest = min(longest, _MOST_SCANNED // record.u.shape[1])
    rows = np.flatnonzero((record.age >= max(longest + _TAPS, _PAST)) & record.seen.any(axis=1))
    rows, p = rows[:: 1 + len(rows) // _MOST_ROWS], record.u.shape[1]
    signals = [np.vstack([_responses(u[:, k]) for u, _ in experiments]) for k in range(p)]
    past = record.y[rows[:, None] - 1 - np.arange(_PAST)].reshape(len(rows), -1)
    if len(rows) < 3 * (past.shape[1] + p * signals[0].shape[1]):
        return (0,) * p
    found = np.zeros(p, int)
    for k in [*range(p)] * min(p, 2):
        others = [signals[j][rows - found[j]] for j in range(p) if j != k]
        known = np.linalg.qr(np.column_stack([np.ones(len(rows)), past, *others]))[0]
        found[k] = _dead_time(signals[k], known, record.y[rows], rows, longest)
    return tuple(map(int, found))


def _responses(u: np.ndarray) -> np.ndarray:
    taps = u[np.maximum(np.arange(len(u))[:, None] - np.arange(_TAPS), 0)]
    return np.column_stack([taps, *(u[0] + lfilter([1 - a], [1, -a], u - u[0]) for a in _POLES)])


def _dead_time(
    signal: np.ndarray, known: np.ndarray, y: np.ndarray, rows: np.ndarray, longest: int
) -> int:
    def unexplained(columns: np.ndarray) -> np.ndarray:
        return columns - known @ (known.T @ columns)

    left = unexplained(y)

    def deviances(lag: int, earlier: int = 0) -> np.ndarray:
        """(m,) with the input from `lag` back, and `earlier` further taps before that."""
        taps = [signal[rows - lag + ahead, 0] for ahead in range(1, earlier + 1)]
        x = unexplained(np.column_stack([signal[rows - lag], *taps]))
        errors = left - x @ np.linalg.lstsq(x.T @ x, x.T @ left, rcond=1e-13)[0]
        return len(rows) * np.log((np.sum(errors**2, 0) + 1e-12) / (np.sum(left**2, 0) + 1e-12))

    def onset(d: int) -> int:
        """Too long a dead time cannot be undone, so every earlier tap that matters is kept."""
        lag = np.flatnonzero(scan[:, d] <= scan[:, d].min() + _TIE)[-1]
        if scan[0, d] - scan[lag, d] < _EVIDENCE:
            return 0
        falls = (deviances(lag, n)[d] - deviances(lag, n + 1)[d] for n in range(lag))
        return lag - sum(1 for _ in takewhile(lambda fall: fall > _STEP_EVIDENCE, falls))

    scan = np.array([deviances(lag) for lag in range(longest + 1)])
    return min(map(onset, np.flatnonzero(scan.min(axis=0) < -_RESPONSE).tolist()), default=0)
