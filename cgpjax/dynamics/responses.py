"""A model's responses about a record's median inputs, each worked out when it is first wanted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from cgpjax.display.warn import quietly
from cgpjax.dynamics.design import Design, FrequencyResponse, SteadyCurves
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.steps import StepResponses, step_responses
from cgpjax.dynamics.uncertainty import Moments


@dataclass(frozen=True, eq=False)
class Responses:
    simulate: Callable[[np.ndarray, np.ndarray], Moments]
    design: Design
    lags: Lags
    u: Float[np.ndarray, "T p"]
    y: Float[np.ndarray, "T m"]

    @cached_property
    def steps(self) -> StepResponses:
        if self.design.conditions.unstable:
            raise ValueError("the plant is unstable, so it has no steady state to step from")
        return step_responses(self.simulate, self.design.channels, self.lags, self.u, self.y)

    @cached_property
    def step_stds(self) -> Float[np.ndarray, "rows m p"]:
        """How well the record fixes the `steps` themselves, without a measurement's noise."""
        with quietly():
            unit = self.design.step_response(self.steps.mean.shape[1], self._median_u, None)
        return unit.std * self.steps.sizes

    @cached_property
    def frequency(self) -> FrequencyResponse:
        with quietly():  # the user has not chosen this operating point
            return self.design.frequency_response(None, self._median_u, None)

    @cached_property
    def steady_curves(self) -> SteadyCurves:
        return self.design.steady_curves(self.u)

    @property
    def _median_u(self) -> Float[np.ndarray, "p"]:
        return np.median(self.u, axis=0)
