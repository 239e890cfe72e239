"""An identified model, in the data's own units and names."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import jax
import numpy as np
import pandas as pd
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from cgpjax.arrays import AnyArray, is_traced, namespace
from cgpjax.display import text
from cgpjax.display.warn import quietly
from cgpjax.dynamics import ensemble, export, online, stored
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.conditions import Conditions
from cgpjax.dynamics.design import Design, FrequencyResponse, OperatingPoint, StepResponse
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.experiments import Logs
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.systems import Linear
from cgpjax.dynamics.logs import read_experiments
from cgpjax.dynamics.online import ADAPTATION, Online, PlantState
from cgpjax.dynamics.outcome import Entry, Outcome
from cgpjax.dynamics.reader import RunReader
from cgpjax.dynamics.records import START, Record
from cgpjax.dynamics.report import Report
from cgpjax.dynamics.responses import Responses
from cgpjax.dynamics.uncertainty import BandedEnsemble, Moments, Uncertainty, require_bounded
from cgpjax.optim.keys import key_bits
from cgpjax.prepare import checks
from cgpjax.runtime.guards import check_process
from cgpjax.storage import archive
from cgpjax.storage.model import FittedModel

if TYPE_CHECKING:
    from control import NonlinearIOSystem

_VERSION_WITH_MODEL_ERROR = 5


@dataclass(frozen=True, eq=False, repr=False)
class DynamicModel(FittedModel):
    """What `identify` returns. Print it for a summary."""

    kind = "plant"
    is_dynamic = True

    channels: Channels
    ensemble: Ensemble
    bands: Bands | None  # None in a model from a file of format version 1
    outcome: Outcome
    model_error: ModelError | None  # None in one from a file of format version 1 or 3
    conditions: Conditions

    @property
    def format_version(self) -> int:  # type: ignore[override]
        return 3 if self.model_error is None else _VERSION_WITH_MODEL_ERROR

    @property
    def sample_time(self) -> float | None:
        """The time between rows: in seconds if the log had dates or durations, or None."""
        return self.conditions.row_time if self.conditions.sample_time else None

    @property
    def feedback(self) -> bool:
        """Whether the log was taken under feedback, as far as it shows."""
        return self.conditions.feedback

    @property
    def input_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.channels.input_names

    @property
    def output_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.channels.output_names

    @property
    def objective(self) -> str:
        return self.outcome.objective

    @property
    def inference(self) -> str:
        """Either "exact", or "dtc" if a GP rests on some of the rows or on basis functions."""
        return self.outcome.inference

    @property
    def history(self) -> Float[np.ndarray, "stages"]:
        """The best log MSE on held-back rows, as the search went on."""
        return np.array(self.outcome.history)

    @property
    def lags(self) -> Lags:
        """`lags.delay` are the dead times, and `lags.depth` measured rows start a run well."""
        m, p = len(self.output_names), len(self.input_names)
        lags = self._members_lags or Lags(y=(1,) * m, u=(1,) * p, delay=(0,) * p)
        has_filter = any(group.lags is None for group in self.ensemble.groups)
        if has_filter:
            lags = lags._replace(y=tuple(max(count, START) for count in lags.y))
        return lags._replace(delay=tuple(map(int, np.add(lags.delay, self.channels.delays))))

    def simulate(
        self, u_new: ArrayLike, y_start: ArrayLike, paths: int = 200, key: Array | int = 0
    ) -> Moments:
        """Return the mean and variance (T, m) of the measured outputs in a free run under u_new.

        y_start holds the measurements of the first rows, which the mean repeats. `paths` and `key`
        only matter to a model from a file of format version 1, whose variance is sampled.
        """
        check_process()
        checks.check_count("paths", paths, 1)
        record, known = self._reader.free_run(u_new, y_start)
        moments = self._uncertainty.free_run(record, known, paths, key_bits(key))
        return self._moments_in_data_units(record, record.seen, moments)

    def predict(
        self, u: ArrayLike, y: ArrayLike, steps: int = 1, paths: int = 200, key: Array | int = 0
    ) -> Moments:
        """Return the mean and variance (T, m) of each row of y, from the rows `steps` before it.

        The first `lags.depth` rows are repeated. A gap in y is filled by the model's mean.
        """
        check_process()
        checks.check_count("steps", steps, 1)
        checks.check_count("paths", paths, 1)
        record = self._reader.measured(u, y)
        moments = self._uncertainty.ahead(record, min(steps, len(record.y)), paths, key_bits(key))
        repeated = record.seen & (record.age < self.lags.depth)[:, None]
        return self._moments_in_data_units(record, repeated, moments)

    def sample(
        self, u_new: ArrayLike, y_start: ArrayLike, samples: int = 1, key: Array | int = 0
    ) -> Float[np.ndarray, "samples T m"]:
        """Draw free runs (samples, T, m), each as the sensors might record it."""
        check_process()
        checks.check_count("samples", samples, 1)
        record, known = self._reader.free_run(u_new, y_start)
        drawn = self._uncertainty.sample(record, known, samples, key_bits(key))
        return self._in_data_units(record, record.seen | record.given[:, None], drawn)

    def simulate_mean(self, u_new: ArrayLike, y_start: ArrayLike) -> Float[Array, "T m"]:
        """Return the mean of `simulate` from complete arrays, purely, for `jit` and `grad`."""
        record, y = self._reader.pure_free_run(u_new, y_start)
        known = len(y)
        run = ensemble.simulate(self.ensemble, record.take(slice(known)), record.u[known:])
        free_run = self.channels.outputs.undo(run.mean[known:])
        return _in_jax(namespace(y, free_run).vstack([y, free_run]))

    def simulate_variance(self, u_new: ArrayLike, y_start: ArrayLike) -> Float[Array, "T m"]:
        """Return the variance of `simulate` likewise, so that a plan can avoid what is unknown."""
        uncertainty = self._uncertainty
        if not isinstance(uncertainty, BandedEnsemble):
            raise ValueError("a model of format version 1 samples its variance; call simulate")
        record, y = self._reader.pure_free_run(u_new, y_start)
        _, variance = uncertainty.pure_free_run(record, len(y))
        variance = namespace(variance).where(
            record.seen, uncertainty.least_variance[None], variance
        )
        return _in_jax(variance * self.channels.outputs.std[None] ** 2)

    def init(self, u_start: ArrayLike, y_start: ArrayLike) -> PlantState:
        """Return the state after a few measured rows, from which `step` goes on. It is pure."""
        return online.init(self._online(ADAPTATION), *self._reader.pure_start(u_start, y_start))

    def step(
        self,
        state: PlantState,
        u: ArrayLike,
        y: ArrayLike | None = None,
        adaptation: float = ADAPTATION,
    ) -> tuple[PlantState, Float[AnyArray, "m"]]:
        """Take one row, and return the next state and the outputs that were predicted for the row.

        It is pure, for `jit`, `grad` and `lax.scan`. The measurement y (m,), in which NaN is a gap,
        updates the state. It also updates an estimate of any lasting disturbance, by the share
        `adaptation`, and steps without y carry that estimate on.
        """
        check_process()
        if not is_traced(adaptation) and not 0 <= adaptation <= 1:
            raise ValueError(f"adaptation must be from 0 to 1, got {adaptation}")
        channels, model = self.channels, self._online(adaptation)
        inputs = channels.scale_input_row(u)
        if y is None:
            state, predicted = online.forecast(model, state, inputs)
        else:
            state, predicted = online.update(model, state, inputs, channels.scale_output_row(y))
        return state, channels.outputs.undo(predicted[None])[0]

    def linearize(self, u: OperatingPoint = None, y: OperatingPoint = None) -> Linear:
        """Return A, B, C and D for small changes about steady inputs u (p,) and outputs y (m,).

        They are in discrete time, one step to a row, and in the data's units. There are as few
        states as the record supports, and those of the dead times. By default u is the record's
        mean, and y is where the model settles.
        """
        return self._design.linearize(u, y)

    def to_control(
        self, u: OperatingPoint = None, y: OperatingPoint = None, linear: bool = True
    ) -> "NonlinearIOSystem":
        """Return a system of python-control, with the sample time and the signals' names.

        The linear one is that of `linearize`, for changes from the operating point. The nonlinear
        one takes and gives the signals themselves, and its state of zero is the operating point.
        """
        convert = export.linear_system if linear else export.nonlinear_system
        return convert(self._design, u, y)

    def characteristics(self, u: OperatingPoint = None, y: OperatingPoint = None) -> pd.DataFrame:
        """Return each pair's gain, main time constant and dead time, with 95% intervals."""
        return self._design.characteristics(u, y)

    def step_response(
        self, rows: int, u: OperatingPoint = None, y: OperatingPoint = None
    ) -> StepResponse:
        """Return so many rows of it for a unit step, with its standard deviation and no noise."""
        return self._design.step_response(rows, u, y)

    def frequency_response(
        self,
        frequencies: ArrayLike | None = None,
        u: OperatingPoint = None,
        y: OperatingPoint = None,
    ) -> FrequencyResponse:
        """Return it with its standard deviation. Frequencies are in radians per unit of time."""
        return self._design.frequency_response(frequencies, u, y)

    def report(self, u: Logs, y: Logs, start: int | None = None) -> Report:
        """Compare a free run with a measured record, whose first `start` rows begin it.

        The record is taken as `identify` takes it, and each experiment gets a run of its own.
        """
        check_process()
        start = self.lags.depth if start is None else start
        checks.check_count("start", start, self._least_start)
        self._reader.check_sample_time(u, y)
        pairs = read_experiments(u, y, start + 1, (self.input_names, self.output_names))
        reports = [self._report(inputs.values, outputs.values, start) for inputs, outputs in pairs]
        return Report.join(reports)

    def summary(self) -> str:
        """Say what won, its errors on held-back training rows, and the plant's step responses."""
        outcome, groups, conditions = self.outcome, self.ensemble.groups, self.conditions
        lines = [outcome.verdict(), *outcome.notes]
        if conditions.sample_time:
            lines.append(f"The sample time is {conditions.sample_time}.")
        if conditions.unstable:
            lines.append(
                "The plant is unstable: it can be predicted, but a long free run diverges."
            )
        lines.append(f"A simulation starts from {self.lags.depth} rows.")
        limits = groups[0].limits[0]  # every member has the same
        delays = list(zip(self.input_names, self.lags.delay, strict=True))
        paragraphs = [
            "\n".join(lines),
            outcome.candidates_table(groups),
            outcome.outputs_table(self.channels, limits, conditions.unstable),
            text.table(["input", "delay"], delays),
        ]
        if self.model_error is not None:
            with quietly():
                paragraphs.append(self._design.describe())
        return "\n\n".join(paragraphs)

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header, arrays = stored.pack_ensemble(self.ensemble)
        header |= {"delays": self.channels.delays, "outcome": self.outcome._asdict()}
        arrays |= self.channels.pack_scales() | archive.flatten("bands", self.bands)
        if self.model_error is not None:
            header["conditions"] = self.conditions._asdict()
            arrays |= archive.flatten("model_error", self.model_error)
        return header, arrays

    @classmethod
    def restore(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        channels = Channels.unpack(header, arrays, tuple(header["delays"]))
        sizes = len(channels.input_names), len(channels.output_names)
        bands = archive.gather("bands", Bands, arrays)
        bands.check_shapes(*sizes)
        outcome = Outcome(**header["outcome"])
        outcome = outcome._replace(entries=[Entry(*entry) for entry in outcome.entries])
        model_error, conditions = None, Conditions()
        if header["version"] >= _VERSION_WITH_MODEL_ERROR:
            model_error = archive.gather("model_error", ModelError, arrays)
            model_error.check_shapes(*sizes)
            conditions = Conditions.unpack(header["conditions"])
        members = stored.unpack_ensemble(header, arrays)
        model = cls(channels, members, bands, outcome, model_error, conditions)
        model._check_shapes()
        return model

    @property
    def _uncertainty(self) -> Uncertainty:
        assert self.bands is not None
        return BandedEnsemble(self.ensemble, self.bands, self.model_error)

    @property
    def _design(self) -> Design:
        check_process()
        moved = np.ones(len(self.input_names), bool)
        if self.bands is not None:
            moved = np.ptp(self.bands.span[:, : len(moved)], axis=0) > 0
        return Design(self.channels, self.ensemble, self.model_error, self.conditions, moved)

    @property
    def _reader(self) -> RunReader:
        check_process()
        sample_time = self.conditions.sample_time
        return RunReader(self.channels, sample_time, self._least_start, self.lags.depth)

    def _online(self, adaptation: float) -> Online:
        return Online(self.ensemble, np.array(self.channels.delays), adaptation)

    @property
    def _members_lags(self) -> Lags | None:
        """The lags of the members that have the most, if any have lags."""
        lags = [group.lags for group in self.ensemble.groups if group.lags is not None]
        return max(lags, key=lambda each: len(each.terms), default=None)

    @property
    def _least_start(self) -> int:
        """Inputs from before a run are taken to be its first, so dead times need no more rows."""
        lags = self._members_lags
        return lags.depth if lags else 1

    def _report(
        self, u: Float[np.ndarray, "T p"], y: Float[np.ndarray, "T m"], start: int
    ) -> Report:
        if len(u) <= start:
            raise ValueError(f"the record has {len(u)} rows, and {start} only start it")
        one_step, variance = self.predict(u, y, paths=1)
        mean = one_step
        if not self.conditions.unstable:
            mean, variance = self.simulate(u, y[:start])
        return Report(
            names=self.output_names,
            start=start,
            history=self.history,
            responses=Responses(self.simulate, self._design, self.lags, u, y),
            u=u[start:],
            measured=y[start:],
            mean=mean[start:],
            variance=variance[start:],
            one_step=one_step[start:],
        )

    def _moments_in_data_units(
        self, record: Record, repeated: Bool[AnyArray, "T m"], moments: Moments
    ) -> Moments:
        mean, variance = moments
        repeated = repeated | record.given[:, None]
        variance = np.where(repeated, self._uncertainty.least_variance, variance)
        return self._in_data_units(record, repeated, mean), variance * self.channels.outputs.std**2

    def _in_data_units(
        self, record: Record, repeated: Bool[AnyArray, "T m"], y: Float[np.ndarray, "*runs T m"]
    ) -> Float[np.ndarray, "*runs T m"]:
        """Undo the scaling, with the record's own values where they are to be repeated."""
        y = np.where(repeated, record.y, y)
        require_bounded(y)
        return self.channels.outputs.undo(y)

    def _check_shapes(self) -> None:
        """Raise if the arrays of a file do not fit together."""
        u = np.zeros((self._least_start + 1, len(self.input_names)))
        y = np.zeros((self._least_start, len(self.output_names)))
        jax.eval_shape(self.simulate_mean, u, y)


def _in_jax(result: AnyArray) -> Array:
    """Outside a trace the work is done in NumPy, since JAX would compile a step for each length."""
    return cast(Array, result if is_traced(result) else jax.device_put(result))
