"""How large a state-space model is and how long its search, from the record's shape alone."""

from math import log10
from typing import NamedTuple

from cgpjax.optim.settings import GRADIENT_COST
from cgpjax.regression.options import Options

MOST_OUTPUTS, MOST_CELLS = 200, 20_000_000
MOST_WORK = 10**11  # rows x outputs^3, which is about an hour
LEAST_TIMES = 12  # distinct ones; fewer have no spectrum to speak of
PARTICLES = 16
REFIT_SHARE = 4  # a fold's exact descent is this much shorter than the first and the last
_MOST_SCALES, _MOST_CYCLES = 4, 4
_STATES = 220  # in all, if a wide record can do with so few; a row costs their square and more
_LEAST_STATES = 5  # for each output: itself, two time scales and a cycle
_PASS_SECONDS, _FOLD_SHARE = 4.0, 2  # of filtering for the rounds, and times that for the folds
_EXACT_SECONDS = (
    20.0  # for the exact likelihood; uneven times need it more, and get four times that
)
_GRADIENT_PASSES = 3
_WIDE = 50  # outputs, beyond which even Whittle's likelihood is slow
_MOST_FOLDS = 12


class Plan(NamedTuple):
    scales: int
    iterations: int  # of the swarm
    rounds: int  # of drawing the gaps and fitting the spectra again
    steps: int  # gradients of Whittle's likelihood in each
    exact_steps: int  # gradients of the exact one, in each of its two long descents
    folds: int  # of hidden stretches


def excess(rows: int, outputs: int) -> str | None:
    """Why a record is too large, if it is."""
    most = min(MOST_CELLS // outputs, MOST_WORK // outputs**3)
    if outputs > MOST_OUTPUTS:
        return f"{outputs} outputs are more than the limit of {MOST_OUTPUTS}; take them in groups"
    if rows > most:
        return (
            f"{rows:,} rows are more than the limit of {most:,} for {outputs} outputs; "
            "take the record in parts, or average its rows"
        )
    return None


def most_cycles(rows: int, outputs: int) -> int:
    room = _STATES // outputs - 1 - _scales(rows)
    return min(max(room // 2, 1), _MOST_CYCLES)


def make_plan(rows: int, outputs: int, cycles: int, even: bool, options: Options) -> Plan:
    room = max(_STATES // outputs, _LEAST_STATES) - 1 - 2 * cycles
    scales = options.Q or min(_scales(rows), max(room, 2))
    seconds = rows * _row_seconds(outputs, outputs * (1 + scales + 2 * cycles))
    passes = int(_PASS_SECONDS / seconds)
    exact = min(int(_EXACT_SECONDS * (1 if even else 4) / (3 * _GRADIENT_PASSES * seconds)), 40)
    exact = exact if exact >= 15 else 0  # a few steps gain nothing
    fold_passes = 2 + _GRADIENT_PASSES * exact // REFIT_SHARE
    least_folds = 4 if exact or passes > 8 else 1
    plan = Plan(
        scales=scales,
        iterations=40,
        rounds=min(max(passes, 2), 6),
        steps=100 if outputs <= _WIDE else 40,
        exact_steps=exact,
        folds=min(max(_FOLD_SHARE * passes // fold_passes, least_folds), _MOST_FOLDS),
    )
    if not options.budget:
        return plan
    gradients = (plan.rounds + 4) * plan.steps + (2 + plan.folds // REFIT_SHARE) * plan.exact_steps
    share = options.budget / (PARTICLES * plan.iterations + GRADIENT_COST * gradients)
    return plan._replace(
        iterations=max(int(share * plan.iterations), 2),
        steps=max(int(share * plan.steps), 2),
        exact_steps=int(share * plan.exact_steps),
    )


def _scales(rows: int) -> int:
    """One for each factor of ten that the record spans."""
    return min(max(round(log10(rows)), 2), _MOST_SCALES)


def _row_seconds(outputs: int, states: int) -> float:
    """Of the filter, roughly. Fixed, so that a fit never depends on a clock."""
    return 6e-6 + states**2 * (4e-9 + 1.1e-10 * outputs)
