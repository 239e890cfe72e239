"""An identified model, in the data's own units and names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from cgpjax.arrays import AnyArray, is_traced, namespace
from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.dynamics import ensemble, stored
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.experiments import Logs
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.linearize import Linear, linearize
from cgpjax.dynamics.logs import read_experiments, read_inputs
from cgpjax.dynamics.outcome import Entry, Outcome
from cgpjax.dynamics.records import START, Record
from cgpjax.dynamics.report import Report
from cgpjax.dynamics.steps import step_responses
from cgpjax.dynamics.uncertainty import BandedEnsemble, Moments, Uncertainty, require_bounded
from cgpjax.gp.data import as_matrix
from cgpjax.optim.keys import key_bits
from cgpjax.prepare import checks
from cgpjax.prepare.checks import Columns
from cgpjax.runtime.guards import check_process
from cgpjax.storage import archive
from cgpjax.storage.model import FittedModel
from cgpjax.times.gaps import runs

OperatingPoint = ArrayLike | Mapping[str, float]  # a number, a sequence, or values by name


@dataclass(frozen=True, eq=False, repr=False)
class DynamicModel(FittedModel):
    """What `identify` returns. Print it for a summary."""

    kind = "plant"
    format_version = 3
    is_dynamic = True

    channels: Channels
    ensemble: Ensemble
    bands: Bands | None  # None in a model from a file of format version 1
    outcome: Outcome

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
        record, known = self._read_run(u_new, y_start)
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
        inputs = read_inputs(u, self.input_names)
        outputs = checks.read(y, "y", self.output_names)
        checks.require_same_rows(inputs, outputs)
        record = self._record(inputs, outputs)
        moments = self._uncertainty.ahead(record, min(steps, len(record.y)), paths, key_bits(key))
        repeated = record.seen & (record.age < self.lags.depth)[:, None]
        return self._moments_in_data_units(record, repeated, moments)

    def sample(
        self, u_new: ArrayLike, y_start: ArrayLike, samples: int = 1, key: Array | int = 0
    ) -> Float[np.ndarray, "samples T m"]:
        """Draw free runs (samples, T, m), each as the sensors might record it."""
        check_process()
        checks.check_count("samples", samples, 1)
        record, known = self._read_run(u_new, y_start)
        drawn = self._uncertainty.sample(record, known, samples, key_bits(key))
        return self._in_data_units(record, record.seen | record.given[:, None], drawn)

    def simulate_mean(self, u_new: ArrayLike, y_start: ArrayLike) -> Float[Array, "T m"]:
        """Return the mean of `simulate` from complete arrays, purely, for `jit` and `grad`."""
        check_process()
        u, y = as_matrix(u_new, "u_new"), as_matrix(y_start, "y_start")
        if (u.shape[1], y.shape[1]) != (len(self.input_names), len(self.output_names)):
            raise ValueError(
                f"expected {len(self.input_names)} inputs and {len(self.output_names)} outputs, "
                f"got shapes {u.shape} and {y.shape}"
            )
        known = len(y)
        self._check_start(known, len(u), "y_start")
        if known == len(u):
            self._warn_of_no_run()

        u = self.channels.model_inputs(u)
        scale = self.channels.outputs
        start = Record(
            u=u[:known],
            y=scale.apply(y),
            seen=np.ones(y.shape, bool),
            age=np.arange(known),
            given=np.ones(known, bool),
        )
        free_run = ensemble.simulate(self.ensemble, start, u[known:]).mean[known:]
        # Outside a trace this stays in NumPy, since JAX would compile a step for each length.
        mean = namespace(y, free_run).vstack([y, scale.undo(free_run)])
        return mean if is_traced(mean) else jax.device_put(mean)

    def linearize(self, u: OperatingPoint, y: OperatingPoint) -> Linear:
        """Return A, B, C and D for small changes about steady inputs u (p,) and outputs y (m,).

        They are in discrete time, one step to a row, and in the data's units, with dead times as
        states. `control.ss(*model.linearize(u, y), dt)` takes them as they are.
        """
        check_process()
        inputs, outputs = self.channels.inputs, self.channels.outputs
        steady_u = inputs.apply(_read_row(u, "u", self.input_names))
        steady_y = outputs.apply(_read_row(y, "y", self.output_names))
        A, B, C, D = linearize(self.ensemble, steady_u, steady_y, self.channels.delays)
        output_std = np.asarray(outputs.std)[:, None]
        return Linear(A, B / inputs.std, output_std * C, output_std * D / inputs.std)

    def report(self, u: Logs, y: Logs, start: int | None = None) -> Report:
        """Compare a free run with a measured record, whose first `start` rows begin it.

        The record is taken as `identify` takes it, and each experiment gets a run of its own.
        """
        check_process()
        start = self.lags.depth if start is None else start
        checks.check_count("start", start, self._least_start)
        pairs = read_experiments(u, y, start + 1, (self.input_names, self.output_names))
        reports = [self._report(inputs.values, outputs.values, start) for inputs, outputs in pairs]
        return Report.join(reports)

    def summary(self) -> str:
        """Say what won, and its errors on held-back training rows, in the data's units."""
        outcome, groups = self.outcome, self.ensemble.groups
        start = f"A simulation starts from {self.lags.depth} rows."
        limits = groups[0].limits[0]  # every member has the same
        delays = list(zip(self.input_names, self.lags.delay, strict=True))
        paragraphs = [
            "\n".join([outcome.verdict(), *outcome.notes, start]),
            outcome.candidates_table(groups),
            outcome.outputs_table(self.channels, limits),
            text.table(["input", "delay"], delays),
        ]
        return "\n\n".join(paragraphs)

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header, arrays = stored.pack_ensemble(self.ensemble)
        header |= {"delays": self.channels.delays, "outcome": self.outcome._asdict()}
        arrays |= self.channels.pack_scales() | archive.flatten("bands", self.bands)
        return header, arrays

    @classmethod
    def restore(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        channels = Channels.unpack(header, arrays, tuple(header["delays"]))
        bands = archive.gather("bands", Bands, arrays)
        bands.check_shapes(len(channels.input_names), len(channels.output_names))
        outcome = Outcome(**header["outcome"])
        outcome = outcome._replace(entries=[Entry(*entry) for entry in outcome.entries])
        model = cls(channels, stored.unpack_ensemble(header, arrays), bands, outcome)
        model._check_shapes()
        return model

    @property
    def _uncertainty(self) -> Uncertainty:
        assert self.bands is not None
        return BandedEnsemble(self.ensemble, self.bands)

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
        mean, variance = self.simulate(u, y[:start])
        one_step, _ = self.predict(u, y, paths=1)
        return Report(
            names=self.output_names,
            start=start,
            history=self.history,
            _find_steps=partial(step_responses, self.simulate, self.channels, self.lags, u, y),
            u=u[start:],
            measured=y[start:],
            mean=mean[start:],
            variance=variance[start:],
            one_step=one_step[start:],
        )

    def _read_run(self, u_new: ArrayLike, y_start: ArrayLike) -> tuple[Record, int]:
        """Return the record of a free run, and how many rows of measurements start it."""
        inputs = read_inputs(u_new, self.input_names)
        outputs = checks.read(y_start, "y_start", self.output_names)
        record = self._record(inputs, outputs)
        known = len(outputs.values)
        if known == len(inputs.values) and not _ends_in_longest_gap(outputs.values):
            self._warn_of_no_run()
        return record, known

    def _record(self, inputs: Columns, outputs: Columns) -> Record:
        """Scale one experiment, with gaps where its outputs end before its inputs."""
        known, rows = len(outputs.values), len(inputs.values)
        self._check_start(known, rows, outputs.label)
        outputs.require_values(1)
        y = np.pad(outputs.values, [(0, rows - known), (0, 0)], constant_values=np.nan)
        u = self.channels.model_inputs(inputs.values)
        return Record.of([(u, self.channels.outputs.apply(y))], self._least_start)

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

    def _check_start(self, known: int, rows: int, label: str) -> None:
        if not self._least_start <= known <= rows:
            raise ValueError(
                f"{label} has {known} rows; it needs at least {self._least_start}, "
                f"and at most the {rows} of the inputs"
            )

    def _warn_of_no_run(self) -> None:
        warn(
            "Nothing was simulated: y_start is as long as the inputs, so the result repeats its "
            f"measurements. For a free run call simulate(u, y[:{self.lags.depth}]), or "
            "report(u, y) to score one; predict(u, y) predicts each row from those before it."
        )


def _ends_in_longest_gap(y: Float[np.ndarray, "T m"]) -> bool:
    """Whether some output ends in its longest gap, which is then what the user wants simulated."""
    for missing in np.isnan(y.T):
        _, lengths = runs(missing)
        if missing[-1] and lengths[-1] > lengths[:-1].max(initial=0):
            return True
    return False


def _read_row(
    given: OperatingPoint, label: str, names: tuple[str, ...]
) -> Float[np.ndarray, "1 _"]:
    values: object = given
    # A pandas Series has keys, but is no Mapping.
    if hasattr(given, "keys") and set(names) <= set(given.keys()):
        values = [given[name] for name in names]  # type: ignore[index, call-overload]
    row = checks.read(np.asarray(values).reshape(1, -1), label, names)
    row.require_complete()
    return row.values
