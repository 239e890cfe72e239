"""How large an expert is and how long its search. No clock has a say, so a fill repeats."""

from typing import NamedTuple

_SECONDS = 44.0  # of one core, for all the experts of a record, by the formula below
_SECONDS_ROWS = 10_000  # beyond which that allowance grows with the record
_USUAL_BUDGET = 5000  # evaluations of the linear model's search
_LEAST_STEPS = 10


class Effort(NamedTuple):
    steps: int  # of the descent
    batch: int  # rows that each step learns from; it is scored on half as many
    inducing: int
    inputs: int  # other sensors

    def seconds(self, rows: int) -> float:
        """Estimate the time for the search, and for the regression on so many rows."""
        step = 6e-8 * min(self.batch, rows) ** 2
        inducing = min(self.inducing, rows)
        return self.steps * step + rows * inducing * (6e-8 + 1e-10 * inducing)

    def within(self, budget: int | None) -> "Effort":
        """Lengthen or shorten the search as a `budget` does the linear model's."""
        if budget is None:
            return self
        return self._replace(steps=max(self.steps * budget // _USUAL_BUDGET, _LEAST_STEPS))


LIGHT = Effort(steps=60, batch=256, inducing=256, inputs=6)
MEDIUM = Effort(steps=100, batch=384, inducing=640, inputs=14)
FULL = Effort(steps=150, batch=512, inducing=1024, inputs=14)


def affordable(rows: int, main_experts: int, light_experts: int) -> Effort:
    """Return the most effort that each of the main experts can have."""
    allowance = _SECONDS * max(rows / _SECONDS_ROWS, 1) - light_experts * LIGHT.seconds(rows)
    for effort in (FULL, MEDIUM):
        if main_experts * effort.seconds(rows) <= allowance:
            return effort
    return LIGHT
