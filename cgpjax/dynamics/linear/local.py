"""A model's linear system at an operating point, with the uncertainty of its responses."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact, Int

from cgpjax.dynamics.knowledge import Knowledge
from cgpjax.dynamics.linear import reduction, systems
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.operating import Steady, Tangents
from cgpjax.dynamics.linear.systems import Linear

_ROUNDING = 1e-7  # of a step response
_MOST_CHANGE = 0.05  # of a step response, that leaving states out may cause
_LOW_ORDER = 4
_FREQUENCIES = 60
_FREQUENCY_TOLERANCE = 0.02  # of the response, beside its standard deviation
_LOWEST_FREQUENCY = 2e-3


class Uncertain(NamedTuple):
    """A response, to which the plant's own adds `deviations @ z`, for standard normal z."""

    mean: Inexact[np.ndarray, "T m p"]
    deviations: Inexact[np.ndarray, "T m p K"]

    @property
    def std(self) -> Float[np.ndarray, "T m p"]:
        return np.linalg.norm(self.deviations, axis=-1)


class LocalModel:
    """All is in scaled units and rows, and leaves out the dead times that the channels take out."""

    def __init__(self, tangents: Tangents, point: Steady, error: ModelError | None) -> None:
        self.tangents = tangents
        self.point = point
        self.error = error

    @cached_property
    def system(self) -> Linear:
        """The members' average, without the states that do not show in its response."""
        is_average = len(self.tangents.members) > 1
        tolerance = reduction.TOLERANCE / 10 if is_average else _ROUNDING
        return reduction.minimal(self.tangents.average(), tolerance)

    def steps(self, rows: Int[np.ndarray, "T"]) -> Uncertain:
        return self._uncertain(partial(systems.step_response, rows=rows))

    def frequency_response(self, frequencies: Float[np.ndarray, "F"]) -> Uncertain:
        return self._uncertain(partial(systems.frequency_response, frequencies=frequencies))

    def reduced(self, delays: Sequence[int], known: Knowledge, parsimonious: bool) -> Linear:
        """Return the fewest states that the record cannot tell from the model, with dead times.

        A `parsimonious` model of one path keeps its exact dead time, unless a system of low order
        does as well.
        """
        # A row of each dead time joins the reduction, since feed-through after it needs no state.
        inner = [min(rows, 1) for rows in delays]
        whole = systems.delayed(self.system, inner)
        is_close = self._closeness(whole, parsimonious and whole.D.size == 1)
        least = known.order or 0
        most = known.order + sum(inner) if known.order and not parsimonious else np.inf
        for system in reduction.reductions(whole):
            if len(system.A) >= most or (len(system.A) >= least and is_close(system)):
                break
        system = reduction.with_integrators(system, known.integrators)
        if known.stable:
            system = reduction.stabilised(system)
        return systems.delayed(system, np.subtract(delays, inner).tolist())

    def _closeness(self, whole: Linear, keeps_dead_time: bool) -> Callable[[Linear], bool]:
        """Return a test of whether a system responds as `whole` does, within its uncertainty."""
        rows = reduction.matched_rows(whole)
        frequencies = np.geomspace(_LOWEST_FREQUENCY, np.pi, _FREQUENCIES)
        steps = systems.step_response(whole, rows)
        spectrum = systems.frequency_response(whole, frequencies)

        size = reduction.response_size(steps)
        step_margin, spectrum_margin = reduction.TOLERANCE * size, np.array(np.inf)
        if self.error is not None:
            step_margin = np.clip(self.steps(rows).std, step_margin, _MOST_CHANGE * size)
            spectrum_margin = self.frequency_response(frequencies).std
            spectrum_margin += _FREQUENCY_TOLERANCE * np.abs(spectrum).max(axis=2, keepdims=True)
            spectrum_margin += reduction.TOLERANCE * size[0]

        def is_close(system: Linear) -> bool:
            must_be_exact = keeps_dead_time and len(system.A) > _LOW_ORDER
            margin = _ROUNDING * size if must_be_exact else step_margin
            if not np.all(np.abs(systems.step_response(system, rows) - steps) <= margin):
                return False
            change = np.abs(systems.frequency_response(system, frequencies) - spectrum)
            return bool(np.all(change <= spectrum_margin))

        return is_close

    def _uncertain(self, response: Callable[[Linear], np.ndarray]) -> Uncertain:
        """The deviations are those of the model's error, and of each member from the average."""
        mean = response(self.system)
        members, weights = self.tangents
        deviations = [
            (np.sqrt(np.abs(weight))[:, None] * (response(member) - mean))[..., None]
            for member, weight in zip(members, weights, strict=True)
        ]
        if self.error is not None:
            features = response(self.error.tangent(self.system, self.point.u, self.point.y))
            deviations.append(features.transpose(0, 2, 1)[:, None] @ self.error.root)
        return Uncertain(mean, np.concatenate(deviations, axis=-1))
