"""Whether a controller set the inputs of a log from its outputs.

A model that is fitted to the free run of such a log learns part of the controller, since the inputs
then react to the very disturbances that the run cannot explain (Forssell and Ljung, 1999).
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter

from cgpjax.display import text
from cgpjax.dynamics.records import Experiments, Record, delay, lagged

_MOST_ROWS = 8000
_LEAST_ROWS = 100
_MOST_LAGS = 20  # of the long regressions, which stand for any linear system
_ROWS_PER_COEFFICIENT = 20
_CONTROLLER_LAGS = 4
_RESPONSE_ROWS = 60  # over which the sign of the plant's response is judged
_EVIDENCE = 16.0  # twice a log likelihood ratio
_EVIDENCE_IF_HELD = 50.0  # since rare jumps are far from Gaussian
_HELD = 0.5  # share of the rows at which an input stays as it was
_WHITE = 0.9  # share of an input's variance that its past does not predict
_EXACT = 0.25  # of the variance of an input's innovations, that a fixed control law leaves
_NOISELESS = 1e-12
_DERIVATIVE_POLES = (0.5, 0.8)  # of the filter that a controller may have
Series = Float[np.ndarray, "T"]


class Feedback(NamedTuple):
    """For each input, whether it reacts to the outputs, and whether to nothing else."""

    reacts: tuple[bool, ...]
    only_reacts: tuple[bool, ...]

    @property
    def is_found(self) -> bool:
        return any(self.reacts)

    def note(self, names: Sequence[str]) -> str:
        return (
            f"The log was taken under feedback, with {_named(names, self.reacts)} reacting to the "
            "outputs. So the models were compared by their one-step prediction errors."
        )

    def warning(self, names: Sequence[str]) -> str:
        return (
            f"the outputs alone determine {_named(names, self.only_reacts)}, as under feedback "
            "with a fixed set point, so the plant cannot be told from its controller; log it "
            "while the set point moves"
        )


def find_feedback(
    experiments: Experiments, dead_times: Sequence[int], given: tuple[bool, ...] | None
) -> Feedback:
    """Test each input, unless the user has `given` which of them react."""
    record = Record.of(experiments, 1).excerpt(_MOST_ROWS)
    p, m = record.u.shape[1], record.y.shape[1]
    lags = int(np.clip(len(record.y) // (_ROWS_PER_COEFFICIENT * (p + m)), 5, _MOST_LAGS))
    rows = np.asarray((record.age >= lags) & record.seen.all(axis=1))
    if rows.sum() < max(_LEAST_ROWS, 2 * lags * (p + m)):
        return Feedback(given or (False,) * p, (False,) * p)

    responses = _responses(record._replace(u=delay(record.u, _shortened(dead_times))), rows, lags)
    tests = [_InputTest(record, k, rows, lags) for k in range(p)]
    only_reacts = np.array([test.is_fixed_law() for test in tests])
    if given is not None:
        return Feedback(given, tuple((only_reacts & given).tolist()))
    opposes = [test.opposes(responses[:, k]) for k, test in enumerate(tests)]
    return Feedback(tuple(opposes), tuple(only_reacts.tolist()))


class _InputTest:
    """Regressions of one input, on its own past and on the outputs."""

    def __init__(self, record: Record, k: int, rows: np.ndarray, lags: int) -> None:
        self.record, self.rows = record, rows
        self.u = np.asarray(record.u[:, k])
        self.is_held = np.mean(np.diff(self.u) == 0) > _HELD
        _, self.innovation = _regress(self.u, [lagged(self.u, range(1, lags + 1))], rows)
        self.is_white = self.innovation > _WHITE * self.u.var()

    def opposes(self, response: Float[np.ndarray, "m"]) -> bool:
        """Whether a law of low order moves it against its own effect on the outputs.

        The law must predict it better than its own past does. A plant that responds within the
        row, or a noisy reading of the input, also ties it to the outputs, but with the other sign.
        """
        same_row, same_row_variance = self._fit_law(first_lag=0)
        earlier_rows, variance = self._fit_law(first_lag=1)
        # An input that is held or white is a test signal, unless earlier outputs predict it.
        is_test_signal = self.is_held or self.is_white
        if not is_test_signal and self._evidence(variance, same_row_variance) > _EVIDENCE / 2:
            reaction, variance = same_row[:, 0], same_row_variance
        else:
            reaction = earlier_rows.sum(axis=1)
        if variance < _NOISELESS:  # then it is the plant's own equation that has been found
            return False
        needed = _EVIDENCE_IF_HELD if self.is_held else _EVIDENCE
        return bool(self._evidence(self.innovation, variance) > needed and reaction @ response < 0)

    def is_fixed_law(self) -> bool:
        """Whether a proportional or a PID controller with a fixed set point reproduces it.

        Without its integral, the PID law is also the inverse of a plant of low order.
        """
        if self.is_held or self.is_white or self.innovation < _NOISELESS:
            return False
        record = self.record
        rows = self.rows & (record.experiment == record.lengths.argmax())
        if rows.sum() < _LEAST_ROWS:
            return False
        outputs = np.asarray(record.y).T

        def fits(blocks: list[np.ndarray]) -> bool:
            return _regress(self.u, blocks, rows)[1] < _EXACT * self.innovation

        if any(fits([lagged(y, [lag]) for y in outputs]) for lag in (0, 1)):
            return True
        terms = [lagged(y, range(4)) for y in outputs]
        terms += [lfilter([1], [1, -pole], outputs).T for pole in _DERIVATIVE_POLES]
        return fits([*terms, np.cumsum(outputs, axis=1).T, np.asarray(record.age)]) and not fits(
            terms
        )

    def _fit_law(self, first_lag: int) -> tuple[Float[np.ndarray, "m lags"], float]:
        """Return the first rows of its response to each output, and the variance that is left."""
        output_lags = range(first_lag, _CONTROLLER_LAGS + 1)
        blocks = [lagged(self.u, range(1, _CONTROLLER_LAGS + 1))]
        blocks += [lagged(y, output_lags) for y in self.record.y.T]
        coefficients, variance = _regress(self.u, blocks, self.rows)
        own, of_outputs = np.split(coefficients, [_CONTROLLER_LAGS])
        return lfilter([1], [1, *-own], of_outputs.reshape(-1, len(output_lags))), variance

    def _evidence(self, variance_without: float, variance_with: float) -> float:
        return float(self.rows.sum() * np.log(variance_without / variance_with))


def _shortened(dead_times: Sequence[int]) -> list[int]:
    return [max(rows - 2, 0) for rows in dead_times]


def _responses(record: Record, rows: np.ndarray, lags: int) -> Float[np.ndarray, "m p"]:
    """Return the farthest value of each step response, from a long ARX model of each output."""
    past = range(1, lags + 1)
    of_inputs = [lagged(u, past) for u in record.u.T]
    found = []
    for y in record.y.T:
        coefficients, _ = _regress(y, [lagged(y, past), *of_inputs], rows)
        own, *numerators = coefficients.reshape(-1, lags)
        steps = [lfilter(each, [1, *-own], np.ones(_RESPONSE_ROWS)) for each in numerators]
        found.append([max(step, key=abs) for step in steps])
    return np.array(found)


def _regress(
    target: Series, blocks: Sequence[np.ndarray], rows: np.ndarray
) -> tuple[Float[np.ndarray, "n"], float]:
    """Return the coefficients beside a constant, and the residuals' unbiased variance."""
    x = np.column_stack([np.ones(len(target)), *blocks])[rows]
    coefficients, *_ = np.linalg.lstsq(x, target[rows], rcond=1e-11)
    residuals = target[rows] - x @ coefficients
    return coefficients[1:], float(residuals @ residuals / (len(x) - x.shape[1])) + 1e-20


def _named(names: Sequence[str], chosen: Sequence[bool]) -> str:
    return text.listing([repr(name) for name in compress(names, chosen)])
