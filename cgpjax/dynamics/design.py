"""What control design needs of a model, in the data's own units, names and time."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Complex, Float
from numpy.typing import ArrayLike

from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.dynamics.channels import Channels, in_order
from cgpjax.dynamics.conditions import Conditions
from cgpjax.dynamics.ensemble import Ensemble, time_invariant
from cgpjax.dynamics.linear import operating, systems
from cgpjax.dynamics.linear.characteristics import characterise
from cgpjax.dynamics.linear.local import LocalModel
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.operating import Steady
from cgpjax.dynamics.linear.systems import Linear
from cgpjax.prepare import checks

OperatingPoint = ArrayLike | Mapping[str, float] | None  # a number, a sequence, or values by name
_QUANTITIES = ("gain", "time_constant", "dead_time")
_FREQUENCIES = 200
_CURVE_POINTS = 15


class FrequencyResponse(NamedTuple):
    """The standard deviation is that of the complex value, as a distance from the mean."""

    frequencies: Float[np.ndarray, "F"]  # in radians for each unit of time
    mean: Complex[np.ndarray, "F m p"]
    std: Float[np.ndarray, "F m p"]


class StepResponse(NamedTuple):
    """The change of each output for a small step in each input, over the size of that step."""

    times: Float[np.ndarray, "T"]
    mean: Float[np.ndarray, "T m p"]
    std: Float[np.ndarray, "T m p"]


class SteadyCurves(NamedTuple):
    """The outputs at which the plant settles, as each input in turn moves through its range."""

    u: Float[np.ndarray, "p points"]
    y: Float[np.ndarray, "p points m"]  # NaN where it does not settle


class Design:
    def __init__(
        self,
        channels: Channels,
        ensemble: Ensemble,
        error: ModelError | None,
        conditions: Conditions,
        moved: Bool[np.ndarray, "p"],
    ) -> None:
        self.channels = channels
        self.ensemble = time_invariant(ensemble)
        self.error = error
        self.conditions = conditions
        self.moved = moved  # whether each input did in the record

    @cached_property
    def is_linear(self) -> bool:
        return operating.nonlinearity(self.ensemble, len(self.channels.input_names)) == 0

    def steady(self, u: OperatingPoint, y: OperatingPoint) -> Steady:
        """Without u, take the record's mean inputs. Without y, find where the outputs settle."""
        channels = self.channels
        steady_u = np.zeros(len(channels.input_names))
        if u is not None:
            (steady_u,) = channels.inputs.apply(_read_row(u, "u", channels.input_names))
        if y is not None:
            (steady_y,) = channels.outputs.apply(_read_row(y, "y", channels.output_names))
            return operating.held_at(self.ensemble, steady_u, steady_y)
        centre = operating.centre(self.ensemble, steady_u)
        settled = operating.settle(self.ensemble, centre)
        if settled is None and not self.is_linear:
            warn(
                "the model does not settle under these inputs, so the outputs are taken at their "
                "mean in the record; give y for another operating point"
            )
        return settled or centre

    def linearize(self, u: OperatingPoint, y: OperatingPoint) -> Linear:
        known, parsimonious = self.conditions.known, self.conditions.parsimonious
        A, B, C, D = self._local(u, y).reduced(self.channels.delays, known, parsimonious)
        input_std, output_std = map(
            np.asarray, (self.channels.inputs.std, self.channels.outputs.std)
        )
        return Linear(A, B / input_std, output_std[:, None] * C, D * self._gain_scale)

    def frequency_response(
        self, frequencies: ArrayLike | None, u: OperatingPoint, y: OperatingPoint
    ) -> FrequencyResponse:
        row_time = self.conditions.row_time
        if frequencies is None:
            frequencies = np.geomspace(np.pi / self.conditions.rows, np.pi, _FREQUENCIES) / row_time
        frequencies = np.ravel(frequencies).astype(float)
        per_row = frequencies * row_time
        if not len(per_row) or not np.all((per_row > 0) & (per_row <= np.pi * (1 + 1e-9))):
            raise ValueError(
                f"frequencies must be above 0 and at most {text.number(np.pi / row_time)} radians "
                f"for each {self.conditions.time_unit}"
            )
        response = self._local(u, y).frequency_response(per_row)
        lateness = np.exp(-1j * np.outer(per_row, self.channels.delays))[:, None]
        scale = self._gain_scale
        return FrequencyResponse(
            frequencies, response.mean * lateness * scale, response.std * scale
        )

    def step_response(self, rows: int, u: OperatingPoint, y: OperatingPoint) -> StepResponse:
        checks.check_count("rows", rows, 1)
        response = self._local(u, y).steps(np.arange(rows))
        since_acting = np.arange(rows)[:, None, None] - np.array(self.channels.delays)
        mean, std = (
            np.take_along_axis(each, since_acting.clip(0), axis=0) * (since_acting >= 0)
            for each in (response.mean, response.std)
        )
        times = self.conditions.row_time * np.arange(rows)
        return StepResponse(times, mean * self._gain_scale, std * self._gain_scale)

    def characteristics(self, u: OperatingPoint, y: OperatingPoint) -> pd.DataFrame:
        channels, row_time = self.channels, self.conditions.row_time
        pairs = characterise(self._local(u, y), self.conditions.rows)
        rows = []
        for d, k in np.ndindex(self._gain_scale.shape):
            pair = pairs[d][k]
            gain = np.array(pair.gain) * self._gain_scale[d, k] / row_time**pair.integrates
            if not self.moved[k]:  # then its unit is unknown too, and no prior can stand for it
                gain[1:] = -np.inf, np.inf
            dead_rows = np.maximum(np.add(pair.dead_time, channels.delays[k]).round(2), 0)
            times = row_time * np.append(pair.time_constant, dead_rows)
            rows.append([*gain, *times, pair.integrates])
        columns = [name + end for name in _QUANTITIES for end in ("", "_low", "_high")]
        names = channels.output_names, channels.input_names
        index = pd.MultiIndex.from_product(names, names=["output", "input"])
        return pd.DataFrame(rows, index, [*columns, "integrates"])

    def describe(self) -> str:
        """Return the characteristics at the record's mean inputs, as a table under a heading."""
        unit = self.conditions.time_unit
        rows = []
        for (output, name), pair in self.characteristics(None, None).iterrows():
            gain, *times = (_with_interval(pair, quantity) for quantity in _QUANTITIES)
            rows.append((output, name, gain + f" per {unit}" * pair.integrates, *times))
        header = ["output", "input", "gain", "time constant", "dead time"]
        place = "" if self.is_linear else " at the mean inputs"
        title = f"Step responses{place}, with 95% intervals, and times in {unit}s:"
        return f"{title}\n\n{text.table(header, rows)}"

    def steady_curves(self, u: Float[np.ndarray, "T p"]) -> SteadyCurves:
        """Move each input through its range in a record, with the others at their medians."""
        channels = self.channels
        levels = np.linspace(u.min(axis=0), u.max(axis=0), _CURVE_POINTS).T
        outputs = np.full((*levels.shape, len(channels.output_names)), np.nan)
        for k, place in np.ndindex(levels.shape):
            steady_u = np.median(u, axis=0)
            steady_u[k] = levels[k, place]
            start = operating.centre(self.ensemble, channels.inputs.apply(steady_u[None])[0])
            if settled := operating.settle(self.ensemble, start):
                outputs[k, place] = channels.outputs.undo(settled.y[None])[0]
        return SteadyCurves(levels, outputs)

    @property
    def _gain_scale(self) -> Float[np.ndarray, "m p"]:
        return np.outer(self.channels.outputs.std, 1 / self.channels.inputs.std)

    def _local(self, u: OperatingPoint, y: OperatingPoint) -> LocalModel:
        point = self.steady(u, y)
        local = LocalModel(operating.tangents(self.ensemble, point), point, self.error)
        grows = systems.spectral_radius(local.system) > 1 + 1 / self.conditions.rows
        if grows and not (self.conditions.unstable or self.conditions.known.stable):
            warn(
                "the model is unstable at this operating point; if the plant is not, give "
                "stable=True to identify, or choose a point that the record stays near"
            )
        return local


def _with_interval(pair: pd.Series, quantity: str) -> str:
    value, low, high = (pair[quantity + end] for end in ("", "_low", "_high"))
    if np.isnan(value):
        return ""
    value, low, high = (text.number(float(f"{each:.3g}")) for each in (value, low, high))
    return f"{value} ({low} to {high})"


def _read_row(
    given: ArrayLike | Mapping[str, float], label: str, names: tuple[str, ...]
) -> Float[np.ndarray, "1 _"]:
    row = checks.read(np.asarray(in_order(given, names)).reshape(1, -1), label, names)
    row.require_complete()
    return row.values
