"""Each input's dead time, from regressions of every output on its own past and delayed inputs.

Too long a dead time cannot be undone, while a model's own states make up for too short a one. So
every doubt is settled in favour of the shorter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.signal import correlate, lfilter

from cgpjax.dynamics.records import START, Experiments, Record
from cgpjax.dynamics.regressions import Projection, ridge
from cgpjax.times.gaps import runs

LONGEST = 500
_MOST_SCANNED = 1500  # lags, over all inputs
_MOST_ROWS = 4000
_ROWS_PER_REGRESSOR = 3
_PAST = 4  # values of each output
_TAPS = 3  # values of an input, from its dead time backwards
_POLES = (0.6, 0.9, 0.98)  # of filtered copies of an input, which sensor noise does not bias
_FEATURES = _TAPS + len(_POLES)
_PERIODIC = 0.6  # the autocorrelation of an input that repeats itself
_LEAST_CERTAIN = 1 / 3  # of a dead time, that no gradual response may stand in for
# What a lag must explain beyond a rival, over what the rival explains beyond it.
_OVER_NO_LAG = 3
_OVER_RIVAL = 2  # the best of many lags explains something by chance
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
    if len(rows) < _ROWS_PER_REGRESSOR * (past.shape[1] + inputs * _FEATURES):
        return (0,) * inputs

    under_feedback = _may_react(record, rows)
    # Each input is tested beside the others, so a second sweep has their dead times right.
    sweeps = 2 if inputs > 1 else 1
    found = np.zeros(inputs, int)
    tested = [k for k in range(inputs) if not _is_periodic(np.asarray(record.u[:, k]), longest)]
    for _ in range(sweeps):
        for k in tested:
            others = [features[j][rows - found[j], :_FEATURES] for j in range(inputs) if j != k]
            known = Projection(np.column_stack([np.ones(len(rows)), past, *others]))
            scan = _LagScan(features[k], known, y[rows], rows, longest, under_feedback[k])
            found[k] = scan.dead_time()
    return tuple(map(int, found))


def _is_periodic(u: Float[np.ndarray, "T"], longest: int) -> bool:
    """Whether the input comes to repeat itself, or its negative, within the lags that are scanned.

    Its effect then cannot be told from a disturbance that has the same period.
    """
    centred = u - u.mean()
    covariances = correlate(centred, centred)[len(u) - 1 :][: longest + 1]
    after_first_zero = np.logical_or.accumulate(covariances < 0)
    return bool(np.any(np.abs(covariances[after_first_zero]) > _PERIODIC * covariances[0]))


def _may_react(record: Record, rows: Int[np.ndarray, "rows"]) -> Bool[np.ndarray, "p"]:
    """Mark the inputs that the latest outputs help to predict, which is Granger's test.

    It errs towards feedback, unlike `find_feedback`, since here that only shortens a dead time.
    """
    earlier = rows[:, None] - np.arange(_PAST + 1)
    past_inputs = np.asarray(record.u)[earlier[:, 1:]].reshape(len(rows), -1)
    outputs = np.asarray(record.y)[earlier].reshape(len(rows), -1)
    known = Projection(np.column_stack([np.ones(len(rows)), past_inputs]))
    surprises = known.unexplained(np.asarray(record.u)[rows])
    return _deviances(known.unexplained(outputs), surprises) < -_RESPONSE - outputs.shape[1]


def _features(u: Float[np.ndarray, "T"]) -> Float[np.ndarray, "T features"]:
    """Return an input's latest values, and copies of it filtered once, twice and three times."""
    taps = u[np.maximum(np.arange(len(u))[:, None] - np.arange(_TAPS), 0)]
    copies = [
        u[0] + lfilter([(1 - pole) ** order], np.poly([pole] * order), u - u[0])
        for order in (1, 2, 3)
        for pole in _POLES
    ]
    return np.column_stack([taps, *copies])


@dataclass
class _LagScan:
    """The regressions of the outputs on one input at each lag, beside the `known` regressors."""

    features: Float[np.ndarray, "T features"]
    known: Projection
    y: Float[np.ndarray, "rows m"]
    rows: Int[np.ndarray, "rows"]
    longest: int
    under_feedback: bool

    def dead_time(self) -> int:
        by_lag = np.array([self._deviances(self._at(lag)) for lag in range(self.longest + 1)])
        responding = np.flatnonzero(by_lag.min(axis=0) < -_RESPONSE).tolist()
        return min((self._onset(by_lag[:, output], output) for output in responding), default=0)

    def _onset(self, deviance: Float[np.ndarray, "lags"], output: int) -> int:
        best = int(np.flatnonzero(deviance <= deviance.min() + _TIE)[-1])
        if deviance[0] - deviance[best] < _EVIDENCE or not self._stands_out(best, deviance, output):
            return 0
        lag = self._first_tap(best, output)
        earliest = self._earliest_onset(lag, output)
        # The taps alone let a sudden response fit from a few rows sooner.
        if lag - earliest <= (_TAPS if self.under_feedback else _TAPS + 1):
            return lag
        if earliest < _LEAST_CERTAIN * lag:
            return 0
        # A controller cancels much of what would show the start of a response.
        return earliest if self.under_feedback else lag

    def _stands_out(self, lag: int, deviance: Float[np.ndarray, "lags"], output: int) -> bool:
        """Whether the lag does far better than no lag, and than the best lag outside its valley.

        An input that follows the seasons fits a seasonal disturbance at many lags. Each of those
        explains about as much beyond another as the other does beyond it.
        """
        firsts, lengths = runs(deviance < deviance[lag] / 2)
        valley = np.searchsorted(firsts, lag, side="right") - 1
        outside = deviance.copy()
        outside[max(firsts[valley] - _TAPS, 0) : firsts[valley] + lengths[valley] + _TAPS] = np.inf
        outside[lag // 2 : lag + lag // 2] = np.inf  # these may be parts of the same response

        def beats(rival: int, factor: float) -> bool:
            both = self._deviances(self._at(lag), self._at(rival))[output]
            return bool(deviance[rival] - both > max(_RESPONSE, factor * (deviance[lag] - both)))

        return beats(0, _OVER_NO_LAG) and beats(int(outside.argmin()), _OVER_RIVAL)

    def _first_tap(self, lag: int, output: int) -> int:
        """Add newer values of the input for as long as they matter, and return the newest's lag."""
        columns = [self._at(lag)]
        deviance = self._deviances(*columns)[output]
        for sooner in range(lag - 1, -1, -1):
            columns.append(self._at(sooner, 1))
            with_tap = self._deviances(*columns)[output]
            if not deviance - with_tap > _STEP_EVIDENCE:
                return sooner + 1
            deviance = with_tap
        return 0

    def _earliest_onset(self, lag: int, output: int) -> int:
        """Return the earliest lag from which a gradual response fits as well as any.

        Noise hides the first rows of such a response, which then looks like a longer dead time.
        """
        every = self.features.shape[1]
        deviance = np.array(
            [self._deviances(self._at(each, every))[output] for each in range(lag + 1)]
        )
        return int(np.argmax(deviance < deviance.min() + _EVIDENCE))

    def _at(self, lag: int, count: int = _FEATURES) -> Float[np.ndarray, "rows count"]:
        return self.features[self.rows - lag, :count]

    def _deviances(self, *columns: Float[np.ndarray, "rows _"]) -> Float[np.ndarray, "m"]:
        return _deviances(self.known.unexplained(np.hstack(columns)), self._residuals)

    @cached_property
    def _residuals(self) -> Float[np.ndarray, "rows m"]:
        return self.known.unexplained(self.y)


def _deviances(
    x: Float[np.ndarray, "rows _"], residuals: Float[np.ndarray, "rows m"]
) -> Float[np.ndarray, "m"]:
    """Return each column's change of deviance from adding the regressors x."""
    errors = residuals - x @ ridge(x, residuals)
    return len(x) * np.log(_squares(errors) / _squares(residuals))


def _squares(errors: Float[np.ndarray, "rows m"]) -> Float[np.ndarray, "m"]:
    return np.einsum("tm,tm->m", errors, errors) + 1e-12
