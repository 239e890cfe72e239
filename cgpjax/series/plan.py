"""How large a state-space model is and how long its search, from the record's shape alone.

Work is counted in passes of the Kalman filter over the record. The seconds that a pass takes come
from a fixed formula, so that a fit never depends on a clock.
"""

from math import log10
from typing import NamedTuple

from cgpjax.optim.settings import GRADIENT_COST
from cgpjax.regression.options import Options

MOST_OUTPUTS, MOST_CELLS = 200, 20_000_000
MOST_WORK = 10**11  # rows x outputs^3, which is about an hour
LEAST_TIMES = 12  # distinct ones; fewer have no spectrum to speak of

# The size of the model. Each output has one state, one for each time scale and two for each cycle.
_LEAST_SCALES, _MOST_SCALES = 2, 4
_LEAST_CYCLES, _MOST_CYCLES = 1, 4  # that there is room for
_STATES = 220  # in all, if a wide record can do with so few; a row costs their square and more
_LEAST_STATES = 1 + _LEAST_SCALES + 2 * _LEAST_CYCLES  # for each output

# The swarm, and the descents on Whittle's likelihood.
PARTICLES = 16
_ITERATIONS = 40
_STEPS, _STEPS_IF_WIDE = 100, 40
_WIDE = 50  # outputs, beyond which even Whittle's likelihood is slow
_FIXED_DESCENTS = 4  # beside the rounds: the first, and six half ones that choose the prior
_ROUND_SECONDS = 4.0  # for all the rounds, each of which takes a pass
_LEAST_ROUNDS, _MOST_ROUNDS = 2, 6

# The descents on the exact likelihood.
_EXACT_SECONDS, _EXACT_SECONDS_IF_UNEVEN = 20.0, 80.0  # uneven times need it more
_LONG_DESCENTS = 2  # the first and the last
_REFITS_PER_DESCENT = 4  # a fold's descent is this much shorter
_GRADIENT_PASSES = 3
_LEAST_EXACT_STEPS, _MOST_EXACT_STEPS = 15, 40  # fewer gain nothing

# The folds of hidden stretches.
_FOLD_TIME_OVER_ROUNDS = 2
_SMOOTHER_PASSES = 2
_USUAL_FOLDS, _MOST_FOLDS = 4, 12
_FEW_PASSES = 8  # if the rounds' time allows no more, and no exact descent, one fold may do


class SeriesPlan(NamedTuple):
    scales: int
    iterations: int  # of the swarm
    rounds: int  # of drawing the gaps and fitting the spectra again
    steps: int  # gradients of Whittle's likelihood in each
    exact_steps: int  # gradients of the exact one, in each of its two long descents
    folds: int  # of hidden stretches

    @property
    def refit_steps(self) -> int:
        """The gradients of the exact likelihood in one fold's descent."""
        return self.exact_steps // _REFITS_PER_DESCENT

    @property
    def evaluations(self) -> int:
        """About what the search spends, in the units of `budget`."""
        whittle_gradients = (self.rounds + _FIXED_DESCENTS) * self.steps
        exact_descents = _LONG_DESCENTS + self.folds // _REFITS_PER_DESCENT
        gradients = whittle_gradients + exact_descents * self.exact_steps
        return PARTICLES * self.iterations + GRADIENT_COST * gradients

    def within(self, budget: int) -> "SeriesPlan":
        """Lengthen or shorten the swarm and all the descents alike, to spend the budget."""
        share = budget / self.evaluations
        return self._replace(
            iterations=max(int(share * self.iterations), 2),
            steps=max(int(share * self.steps), 2),
            exact_steps=int(share * self.exact_steps),
        )


def excess(rows: int, outputs: int) -> str | None:
    """Say why a record is too large, if it is."""
    if outputs > MOST_OUTPUTS:
        return f"{outputs} outputs are more than the limit of {MOST_OUTPUTS}; take them in groups"
    most_rows = min(MOST_CELLS // outputs, MOST_WORK // outputs**3)
    if rows > most_rows:
        return (
            f"{rows:,} rows are more than the limit of {most_rows:,} for {outputs} outputs; "
            "take the record in parts, or average its rows"
        )
    return None


def most_cycles(rows: int, outputs: int) -> int:
    """Return how many cycles the states have room for, beside the time scales."""
    spare_states = _STATES // outputs - 1 - _wanted_scales(rows)
    return _clip(spare_states // 2, _LEAST_CYCLES, _MOST_CYCLES)


def make_plan(rows: int, outputs: int, cycles: int, even: bool, options: Options) -> SeriesPlan:
    scales = options.Q or _scales(rows, outputs, cycles)
    states = outputs * (1 + scales + 2 * cycles)
    pass_seconds = rows * _row_seconds(outputs, states)
    round_passes = int(_ROUND_SECONDS / pass_seconds)
    exact_steps = _exact_steps(pass_seconds, even)
    plan = SeriesPlan(
        scales=scales,
        iterations=_ITERATIONS,
        rounds=_clip(round_passes, _LEAST_ROUNDS, _MOST_ROUNDS),
        steps=_STEPS if outputs <= _WIDE else _STEPS_IF_WIDE,
        exact_steps=exact_steps,
        folds=_folds(round_passes, exact_steps),
    )
    return plan.within(options.budget) if options.budget else plan


def _wanted_scales(rows: int) -> int:
    """A record wants one time scale for each factor of ten that it spans."""
    return _clip(round(log10(rows)), _LEAST_SCALES, _MOST_SCALES)


def _scales(rows: int, outputs: int, cycles: int) -> int:
    states_per_output = max(_STATES // outputs, _LEAST_STATES)
    spare_states = states_per_output - 1 - 2 * cycles
    return _clip(spare_states, _LEAST_SCALES, _wanted_scales(rows))


def _exact_steps(pass_seconds: float, even: bool) -> int:
    seconds = _EXACT_SECONDS if even else _EXACT_SECONDS_IF_UNEVEN
    descents = _LONG_DESCENTS + 1  # the folds together count as one more
    steps = int(seconds / (descents * _GRADIENT_PASSES * pass_seconds))
    return min(steps, _MOST_EXACT_STEPS) if steps >= _LEAST_EXACT_STEPS else 0


def _folds(round_passes: int, exact_steps: int) -> int:
    passes_per_fold = _SMOOTHER_PASSES + _GRADIENT_PASSES * exact_steps // _REFITS_PER_DESCENT
    affordable = _FOLD_TIME_OVER_ROUNDS * round_passes // passes_per_fold
    passes_are_cheap = exact_steps > 0 or round_passes > _FEW_PASSES
    return _clip(affordable, _USUAL_FOLDS if passes_are_cheap else 1, _MOST_FOLDS)


def _row_seconds(outputs: int, states: int) -> float:
    """Estimate the filter's time for one row: an overhead, the prediction and the update."""
    return 6e-6 + states**2 * (4e-9 + 1.1e-10 * outputs)


def _clip(value: int, least: int, most: int) -> int:
    return min(max(value, least), most)
