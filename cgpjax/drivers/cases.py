"""A record and its folds, as the experts take them, and what is estimated from them.

Arrays have a first axis of F cases. Case 0 is the record itself, and each other one hides some
of its readings.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float


class Estimate(NamedTuple):
    """What one model expects of each reading, given the others. The last axis may be absent.

    Attributes:
        mean: in the data's units.
        variance: likewise, with the noise.
        unexplained: the variance as a share of the sensor's own, whatever its level or regime.
    """

    mean: Float[np.ndarray, "F T *m"]
    variance: Float[np.ndarray, "F T *m"]
    unexplained: Float[np.ndarray, "F T *m"]

    def of_sensor(self, d: int) -> "Estimate":
        return Estimate(*(values[..., d] for values in self))

    def mse(self, y: Float[np.ndarray, "T"], cells: Bool[np.ndarray, "F T"]) -> float:
        """Return one sensor's mean squared error in those cells."""
        return float(np.mean((self.mean - y)[cells] ** 2))


class Cases(NamedTuple):
    """What is known in each case.

    Attributes:
        times: sorted, in usual steps.
        known: the features of each part of the calendar and of each switch, which have no gaps.
        readings: those that each case shows, with NaN for the rest.
        scored: the hidden readings on which a model is judged.
        filled: the readings, standardised, with estimates in their gaps.
        unexplained: that of those estimates, and zero for a reading.
    """

    times: Float[np.ndarray, "T"]
    known: dict[str, Float[np.ndarray, "T _"]]
    readings: Float[np.ndarray, "F T m"]
    scored: Bool[np.ndarray, "F T m"]
    filled: Float[np.ndarray, "F T m"]
    unexplained: Float[np.ndarray, "F T m"]
