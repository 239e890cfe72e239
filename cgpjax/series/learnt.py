"""What a state-space model has learnt from a record."""

from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.arrays import AnyArray, namespace
from cgpjax.gp.statespace import StateSpace
from cgpjax.prepare.scaling import Scale
from cgpjax.prepare.transform import Powers
from cgpjax.series import calibration

_Values = TypeVar("_Values", bound=AnyArray)


class LearntSeries(NamedTuple):
    """A model and its record. Of the m outputs, the model has only the M that vary.

    The names of the fields are those of the entries in a model file.

    Attributes:
        params: the hyperparameters, in scaled units.
        times: sorted, in steps of the grid from the first time that was learnt from.
        Y: the scaled readings, with NaN for a gap.
        inputs: the scale of the times.
        outputs: the scales of the outputs, once they are transformed.
        varying: False for an output that is constant.
        powers: those of the outputs' transforms.
        widening: a factor on each output's standard deviation.
        volatility: a further such factor for each row.
        counts: the search's evaluations, and how many of them had gradients.
    """

    params: StateSpace
    times: Float[np.ndarray, "T"]
    Y: Float[np.ndarray, "T M"]
    inputs: Scale
    outputs: Scale
    varying: Bool[np.ndarray, "m"]
    powers: Powers
    widening: Float[np.ndarray, "M"]
    volatility: Float[np.ndarray, "T"]
    counts: Int[np.ndarray, "2"]

    def factors(self, times: Float[_Values, "new"]) -> Float[_Values, "new M"]:
        """Return the factors by which calibration scales the standard deviations at those times."""
        by_time = calibration.factors_at(times, self.times, self.volatility)
        return namespace(times).outer(by_time, self.widening)

    def unscaled(self, deviations: Float[_Values, "... M"]) -> Float[_Values, "... m"]:
        """Take deviations from scaled units to the transformed outputs'. A constant's are zero."""
        xp = namespace(deviations)
        column_of_output = np.cumsum(self.varying) - 1
        of_all_outputs = deviations[..., column_of_output]
        std = np.where(self.varying, self.outputs.std, 0)
        return of_all_outputs * xp.broadcast_to(std, of_all_outputs.shape)

    def transformed_moments(
        self, mean: Float[_Values, "T M"], variance: Float[_Values, "T M"]
    ) -> tuple[Float[_Values, "T m"], Float[_Values, "T m"]]:
        """Take moments from scaled units to those of the transformed outputs."""
        xp = namespace(mean, variance)
        return (
            xp.add(self.unscaled(mean), self.outputs.centre[None]),
            xp.multiply(self.unscaled(variance), self.outputs.std[None]),
        )
