"""Each input's dead time, from regressions of every output on its own past and delayed inputs."""

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import lfilter

from cgpjax.dynamics.records import START, Experiments, Record

LONGEST = 500
_MOST_SCANNED = 1500  # lags, over all inputs
_MOST_ROWS = 4000
_ROWS_PER_REGRESSOR = 3
_PAST = 4  # values of each output
_TAPS = 3  # values of an input, from its dead time backwards
_POLES = (0.6, 0.9, 0.98)  # of filtered copies of an input, which sensor noise does not bias
# Each of these is twice a log likelihood ratio.
_RESPONSE = 30.0  # that an output answers an input at all, with many lags tried
_EVIDENCE = 15.0  # that it does so late
_STEP_EVIDENCE = 5.0  # that it does so one row sooner
_TIE = 2.0  # between lags that fit equally well


def find_dead_times(experiments: Experiments) -> tuple[int, ...]:
    """Return the rows before each input acts on any output, or 0 if the record shows no delay."""
    record = Record.of(experiments, _PAST)
    inputs = record.u.shape[1]
    lengths = record.lengths
    room = min(np.median(lengths) / 5, lengths.min() - 2 * START)
    longest = min(int(np.clip(room, 0, LONGEST)), _MOST_SCANNED // inputs)

    has_past = record.age >= max(longest + _TAPS, _PAST)
    rows = np.flatnonzero(has_past & record.seen.any(axis=1))
    rows = rows[:: 1 + len(rows) // _MOST_ROWS]
    features = [np.vstack([_features(u[:, k]) for u, _ in experiments]) for k in range(inputs)]
    y = np.asarray(record.y)
    past = y[rows[:, None] - 1 - np.arange(_PAST)].reshape(len(rows), -1)
    if len(rows) < _ROWS_PER_REGRESSOR * (past.shape[1] + inputs * features[0].shape[1]):
        return (0,) * inputs

    # Each input is tested beside the others, so a second sweep has their dead times right.
    sweeps = 2 if inputs > 1 else 1
    found = np.zeros(inputs, int)
    for _ in range(sweeps):
        for k in range(inputs):
            others = [features[j][rows - found[j]] for j in range(inputs) if j != k]
            known = np.linalg.qr(np.column_stack([np.ones(len(rows)), past, *others])).Q
            found[k] = _dead_time(features[k], known, y[rows], rows, longest)
    return tuple(map(int, found))


def _features(u: Float[np.ndarray, "T"]) -> Float[np.ndarray, "T features"]:
    """Return an input's latest values, and copies of it through first-order filters."""
    taps = u[np.maximum(np.arange(len(u))[:, None] - np.arange(_TAPS), 0)]
    filtered = [u[0] + lfilter([1 - pole], [1, -pole], u - u[0]) for pole in _POLES]
    return np.column_stack([taps, *filtered])


def _dead_time(
    features: Float[np.ndarray, "T features"],
    known: Float[np.ndarray, "rows regressors"],
    y: Float[np.ndarray, "rows m"],
    rows: Int[np.ndarray, "rows"],
    longest: int,
) -> int:
    """Return one input's dead time. `known` is an orthonormal basis of all other regressors."""

    def unexplained(columns: np.ndarray) -> np.ndarray:
        return columns - known @ (known.T @ columns)

    residuals = unexplained(y)
    squares_without = np.sum(residuals**2, axis=0) + 1e-12

    def deviances(lag: int, sooner: int = 0) -> Float[np.ndarray, "m"]:
        """Return the change of deviance from adding the input at `lag`, and `sooner` newer taps."""
        taps = [features[rows - lag + ahead, 0] for ahead in range(1, sooner + 1)]
        x = unexplained(np.column_stack([features[rows - lag], *taps]))
        coefficients, *_ = np.linalg.lstsq(x.T @ x, x.T @ residuals, rcond=1e-13)
        squares_with = np.sum((residuals - x @ coefficients) ** 2, axis=0) + 1e-12
        return len(rows) * np.log(squares_with / squares_without)

    by_lag = np.array([deviances(lag) for lag in range(longest + 1)])

    def onset(output: int) -> int:
        deviance = by_lag[:, output]
        lag = np.flatnonzero(deviance <= deviance.min() + _TIE)[-1]
        if deviance[0] - deviance[lag] < _EVIDENCE:
            return 0
        # Too long a dead time cannot be undone, so every newer tap that matters is kept.
        for sooner in range(lag):
            fall = deviances(lag, sooner)[output] - deviances(lag, sooner + 1)[output]
            if not fall > _STEP_EVIDENCE:
                return lag - sooner
        return 0

    responding = np.flatnonzero(by_lag.min(axis=0) < -_RESPONSE)
    return min(map(onset, responding.tolist()), default=0)
