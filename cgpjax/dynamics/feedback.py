"""Whether a controller set the inputs of a log from its outputs.

A model that is fitted to the free run of such a log learns part of the controller, since the inputs
then react to the very disturbances that the run cannot explain (Forssell and Ljung, 1999).
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.signal import lfilter

from cgpjax.display import text
from cgpjax.dynamics.records import Experiments, Record, delay, lagged, moves_in_steps

_MOST_ROWS = 8000
_LEAST_ROWS = 100
_MOST_LAGS = 20  # of the long regressions, which stand for any linear system
_ROWS_PER_COEFFICIENT = 20
_CONTROLLER_LAGS = 4
_RESPONSE_ROWS = 60  # over which the sign of the plant's response is judged
_EXPLOSIVE = 1.02  # the size of a pole
_EVIDENCE = 16.0  # twice a log likelihood ratio
_WHITE = 0.9  # share of an input's variance that its past does not predict
_EXACT = 0.25  # of the variance of an input's innovations, that a fixed control law leaves
_NOISELESS = 1e-12
_DERIVATIVE_POLES = (0.5, 0.8)  # of the filter that a controller may have
Series = Float[np.ndarray, "T"]


class Reaction(IntEnum):
    """How soon an input reacts to the outputs."""

    NONE = 0
    LATER = 1
    SAME_ROW = 2


class Feedback(NamedTuple):
    """For each input, how it reacts to the outputs, and whether it reacts to nothing else."""

    reactions: tuple[Reaction, ...]
    only_reacts: tuple[bool, ...]

    @property
    def is_found(self) -> bool:
        return any(self.reactions)

    def note(self, names: Sequence[str]) -> str:
        return (
            f"The log was taken under feedback, with {_named(names, self.reactions)} reacting to "
            "the outputs. So the models were compared by their one-step prediction errors."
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
    reactions = tuple(Reaction.SAME_ROW if each else Reaction.NONE for each in given or [False] * p)
    lags = int(np.clip(len(record.y) // (_ROWS_PER_COEFFICIENT * (p + m)), 5, _MOST_LAGS))
    rows = np.asarray((record.age >= lags) & record.seen.all(axis=1))
    if rows.sum() < max(_LEAST_ROWS, 2 * lags * (p + m)):
        return Feedback(reactions, (False,) * p)

    tests = [_InputTest(record, k, rows, lags) for k in range(p)]
    if given is None:
        aligned = record._replace(u=delay(record.u, _shortened(dead_times)))
        responses, innovations = _long_arx(aligned, rows, lags)
        reactions = tuple(
            test.reaction(responses[:, k], innovations) for k, test in enumerate(tests)
        )
    pairs = zip(tests, given or [True] * p, strict=True)
    return Feedback(
        reactions, tuple(may_react and test.is_fixed_law() for test, may_react in pairs)
    )


class _InputTest:
    """Regressions of one input, on its own past and on the outputs."""

    def __init__(self, record: Record, k: int, rows: np.ndarray, lags: int) -> None:
        self.record, self.rows = record, rows
        self.u = np.asarray(record.u[:, k])
        self.is_held = moves_in_steps(self.u)
        self.past = lagged(self.u, range(1, lags + 1))
        _, self.innovation = _regress(self.u, [self.past], rows)
        self.is_white = self.innovation > _WHITE * self.u.var()

    def reaction(
        self, response: Float[np.ndarray, "m"], innovations: Float[np.ndarray, "T m"]
    ) -> Reaction:
        """Find whether a law of low order moves it against its own effect on the outputs.

        The law must predict it better than its own past does. A plant that responds within the
        row, or a noisy reading of the input, also ties it to the outputs, but with the other sign.
        """
        same_row, same_row_variance = self._fit_law(first_lag=0)
        earlier_rows, variance = self._fit_law(first_lag=1)
        # An input that is held or white is a test signal, unless earlier outputs predict it.
        is_test_signal = self.is_held or self.is_white
        if not is_test_signal and self._evidence(variance, same_row_variance) > _EVIDENCE / 2:
            found, gains, variance = Reaction.SAME_ROW, same_row[:, 0], same_row_variance
        elif self._answers(innovations):
            found, gains = Reaction.LATER, earlier_rows.sum(axis=1)
        else:
            return Reaction.NONE
        is_plant = variance < _NOISELESS  # then it is the plant's own equation that has been found
        is_law = self._evidence(self.innovation, variance) > _EVIDENCE and not is_plant
        return found if is_law and gains @ response < 0 else Reaction.NONE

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
        integral_terms = [np.cumsum(outputs, axis=1).T, np.asarray(record.age)]
        return fits([*terms, *integral_terms]) and not fits(terms)

    def _answers(self, innovations: Float[np.ndarray, "T m"]) -> bool:
        """Whether it follows the outputs' noise, and not only what earlier inputs did to them."""
        recent = [lagged(each, range(1, _CONTROLLER_LAGS + 1)) for each in innovations.T]
        _, variance = _regress(self.u, [self.past, *recent], self.rows)
        return self._evidence(self.innovation, variance) > _EVIDENCE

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


def _long_arx(
    record: Record, rows: np.ndarray, lags: int
) -> tuple[Float[np.ndarray, "m p"], Float[np.ndarray, "T m"]]:
    """Return the farthest value of each step response, and the outputs' innovations."""
    of_inputs = np.hstack([lagged(u, range(1, lags + 1)) for u in record.u.T])
    responses, innovations = [], []
    for y in record.y.T:
        denominator, numerators, residuals = _fit_arx(y, lags, of_inputs, rows)
        innovations.append(np.where(rows, residuals - residuals[rows].mean(), 0))
        if np.abs(np.roots(denominator)).max(initial=0) > _EXPLOSIVE:
            # While the set point rests, the control law ties these lags together, and their
            # coefficients can go wild. It cannot do so with one lag of the output.
            denominator, numerators, _ = _fit_arx(y, 1, of_inputs, rows)
        step = np.ones(_RESPONSE_ROWS)
        steps = [lfilter(each, denominator, step) for each in numerators.reshape(-1, lags)]
        responses.append([max(each, key=abs) for each in steps])
    return np.array(responses), np.transpose(innovations)


def _fit_arx(
    y: Series, lags: int, of_inputs: Float[np.ndarray, "T _"], rows: np.ndarray
) -> tuple[Float[np.ndarray, "_"], Float[np.ndarray, "_"], Series]:
    """Return the denominator, the coefficients of the lagged inputs, and the residuals."""
    regressors = np.hstack([lagged(y, range(1, lags + 1)), of_inputs])
    coefficients, _ = _regress(y, [regressors], rows)
    return np.append(1, -coefficients[:lags]), coefficients[lags:], y - regressors @ coefficients


def _regress(
    target: Series, blocks: Sequence[np.ndarray], rows: np.ndarray
) -> tuple[Float[np.ndarray, "n"], float]:
    """Return the coefficients beside a constant, and the residuals' unbiased variance."""
    x = np.column_stack([np.ones(len(target)), *blocks])[rows]
    coefficients, *_ = np.linalg.lstsq(x, target[rows], rcond=1e-11)
    residuals = target[rows] - x @ coefficients
    return coefficients[1:], float(residuals @ residuals / (len(x) - x.shape[1])) + 1e-20


def _named(names: Sequence[str], chosen: Sequence[int]) -> str:
    return text.listing([repr(name) for name in compress(names, chosen)])
