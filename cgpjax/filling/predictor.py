"""What a fill model has learnt, and how it estimates the channels of any record.

The linear half goes first. A sensor's first expert follows only what is nearly always measured in
its gaps. Its other experts follow more sensors, whose own gaps those two have filled by then.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.drivers.cases import Cases, Estimate
from cgpjax.filling import linear
from cgpjax.filling.kinds.channels import Quantity
from cgpjax.filling.record import Record, Timing
from cgpjax.filling.sensor import Sensor
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.model import Model
from cgpjax.runtime.threads import map_cores, one_blas_thread


class Dependence(NamedTuple):
    """How standardised errors are correlated in time, and between channels."""

    variances: Float[np.ndarray, "m 5"]  # of white noise and of each AR(1); a row sums to 1
    correlation: Float[np.ndarray, "m m"]


class Predictor(NamedTuple):
    """`linear` has seen the record that is to be estimated, and `scale` is the channels'."""

    quantities: tuple[Quantity, ...]
    timing: Timing
    scale: Scale
    linear: Model
    sensors: tuple[Sensor, ...]
    dependence: Dependence

    def moved_to(self, record: Record) -> "Predictor":
        moved = linear.moved_to(self.linear, record.time_column.values, record.channels)
        return self._replace(linear=moved)

    def estimates(self, record: Record) -> list[list[Estimate]]:
        """Return each channel's estimates: the linear half's, and then its experts'."""
        whole = linear.estimate(self.linear, record.time_column.values, record.channels)
        found = [[whole.of_sensor(d)] for d in range(len(self.sensors))]
        readings = record.channels[None]
        scored = np.zeros(readings.shape, bool)

        def add(cases: Cases, which: slice) -> None:
            def of_sensor(d: int) -> list[Estimate]:
                return [expert.estimate(cases, d) for expert in self.sensors[d].experts[which]]

            for own, more in zip(found, map_cores(of_sensor, range(len(found))), strict=True):
                own.extend(more)

        with one_blas_thread():
            cases = make_cases(self.timing, record, self.scale, readings, scored, whole)
            add(cases, slice(1))
            informing = {d: found[d][1] for d, own in enumerate(self.sensors) if own.informs_others}
            add(informed(cases, self.scale, informing), slice(1, None))
        return found


def make_cases(
    timing: Timing,
    record: Record,
    scale: Scale,
    readings: Float[np.ndarray, "F T m"],
    scored: Bool[np.ndarray, "F T m"],
    estimate: Estimate,
) -> Cases:
    gaps = np.isnan(readings)
    filled = (np.where(gaps, estimate.mean, readings) - scale.centre) / scale.std
    unexplained = np.where(gaps, np.minimum(estimate.unexplained, 1), 0)
    return Cases(timing.steps(record), timing.known(record), readings, scored, filled, unexplained)


def informed(cases: Cases, scale: Scale, better: dict[int, Estimate]) -> Cases:
    """Put better estimates of some channels into their gaps, in the cases that have them."""
    filled, unexplained = cases.filled.copy(), cases.unexplained.copy()
    for d, estimate in better.items():
        cells = np.isnan(cases.readings[..., d]) & ~np.isnan(estimate.mean)
        filled[cells, d] = (estimate.mean[cells] - scale.centre[d]) / scale.std[d]
        unexplained[cells, d] = np.minimum(estimate.unexplained[cells], 1)
    return cases._replace(filled=filled, unexplained=unexplained)
