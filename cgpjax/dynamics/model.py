"""An identified model, in the data's own units and names."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.display import text
from cgpjax.display.warn import warn
from cgpjax.dynamics import ensemble, stored
from cgpjax.dynamics.experiments import Channels
from cgpjax.dynamics.linearize import Linear, linearize
from cgpjax.dynamics.logs import read_experiments, read_inputs
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.simulate import Narx
from cgpjax.dynamics.outcome import Outcome
from cgpjax.dynamics.records import START, Record, delay, horizons
from cgpjax.dynamics.report import Report
from cgpjax.dynamics.steps import step_responses
from cgpjax.gp.data import as_matrix
from cgpjax.optim.keys import from_bits, key_bits
from cgpjax.prepare import checks
from cgpjax.runtime.buckets import bucketed
from cgpjax.storage import archive
from cgpjax.storage.model import FittedModel
from cgpjax.times.gaps import runs

Moments = tuple[np.ndarray, np.ndarray]
_DIVERGED = 1e12  # standard deviations of the training record


@dataclass(frozen=True, eq=False, repr=False)
class DynamicModel(FittedModel):
    """What `identify` returns. Print it for a summary."""

    kind = "plant"
    format_version = 3
    is_dynamic = True

    channels: Channels
    ensemble: ensemble.Ensemble
    bands: Any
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
    def history(self) -> np.ndarray:
        """The best log MSE on held-back rows, as the search went on."""
        return np.array(self.outcome.history)

    @property
    def lags(self) -> Lags:
        """`lags.delay` are the dead times, and `lags.depth` measured rows start a run well."""
        m, p = len(self.output_names), len(self.input_names)
        lags = self._narx_lags or Lags((1,) * m, (1,) * p, (0,) * p)
        if not all(isinstance(group, Narx) for group in self.ensemble.groups):
            lags = lags._replace(y=tuple(max(count, START) for count in lags.y))
        return lags._replace(delay=tuple(map(int, np.add(lags.delay, self.channels.delays))))

    def simulate(self, u_new: Any, y_start: Any, paths: int = 200, key: Array | int = 0) -> Moments:
        """(T, m) mean and variance of the measured outputs in a free run under u_new (T, p).

        y_start holds the measurements of the first rows, which the mean repeats. `paths` and `key`
        only matter to a model from a file of format version 1, whose variance is sampled.
        """
        checks.check_count("paths", paths, 1)
        record, known = self._record(u_new, y_start, "y_start")
        found = self._free_run(record, known, paths, key_bits(key))
        return self._restore(record, record.seen | record.given[:, None], *found)

    def predict(
        self, u: Any, y: Any, steps: int = 1, paths: int = 200, key: Array | int = 0
    ) -> Moments:
        """(T, m) mean and variance of each row of y, from the measurements `steps` rows before it.

        The first `lags.depth` rows are repeated. A gap in y is filled by the model's mean.
        """
        checks.check_count("steps", steps, 1)
        checks.check_count("paths", paths, 1)
        record, rows = self._record(u, y, "y")
        found = self._ahead(record, min(steps, rows), paths, key_bits(key))
        repeated = record.seen & (record.age < self.lags.depth)[:, None]
        return self._restore(record, repeated | record.given[:, None], *found)

    def sample(
        self, u_new: Any, y_start: Any, samples: int = 1, key: Array | int = 0
    ) -> np.ndarray:
        """(samples, T, m) free runs, each as the sensors might record it."""
        checks.check_count("samples", samples, 1)
        record, known = self._record(u_new, y_start, "y_start")
        drawn = self._samples(record, known, samples, key_bits(key))
        return self._restore(record, record.seen | record.given[:, None], drawn, 0.0)[0]

    def simulate_mean(self, u_new: Any, y_start: Any) -> Array:
        """The mean of `simulate`, from complete arrays, as a pure function for `jit` and `grad`."""
        u, y = as_matrix(u_new, "u_new"), as_matrix(y_start, "y_start")
        if (u.shape[1], y.shape[1]) != (len(self.input_names), len(self.output_names)):
            raise ValueError(
                f"expected {len(self.input_names)} inputs and {len(self.output_names)} outputs, "
                f"got shapes {u.shape} and {y.shape}"
            )
        self._check_start(known := len(y), len(u), "y_start")
        if known == len(u):
            self._warn_of_no_run()
        _, _, inputs, outputs, delays = self.channels
        u, age = delay(inputs.apply(u), delays), np.arange(known)
        start = Record(u[:known], outputs.apply(y), np.ones(y.shape, bool), age, age < known)
        mean = ensemble.simulate(self.ensemble, start, u[known:])[0]
        return jnp.vstack([y, outputs.undo(mean[known:])])

    def linearize(self, u: Any, y: Any) -> Linear:
        """A, B, C and D for small changes about steady inputs u (p,) and outputs y (m,).

        They are in discrete time, one step to a row, and in the data's units, with dead times as
        states. `control.ss(*model.linearize(u, y), dt)` takes them as they are.
        """
        _, _, inputs, outputs, delays = self.channels
        point = (
            inputs.apply(_row(u, "u", self.input_names)),
            outputs.apply(_row(y, "y", self.output_names)),
        )
        A, B, C, D = linearize(self.ensemble, *point, delays)
        size = np.asarray(outputs.std)[:, None]
        return Linear(A, B / inputs.std, size * C, size * D / inputs.std)

    def report(self, u: Any, y: Any, start: int | None = None) -> Report:
        """A free run against a measured record, whose first `start` rows begin it.

        The record is taken as `identify` takes it, and each experiment gets a run of its own.
        """
        start = self.lags.depth if start is None else start
        checks.check_count("start", start, self._least_start)
        pairs = read_experiments(u, y, start + 1, (self.input_names, self.output_names))
        return Report.join([self._report(*pair, start) for pair in pairs])

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        return stored.pack(self.channels, self.ensemble, self.bands, self.outcome)

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "DynamicModel":
        model = cls(*stored.unpack(header, arrays))
        model._check_shapes()
        return model

    def summary(self) -> str:
        """What won, and its errors on held-back training rows, in the data's units."""
        outcome, first = self.outcome, self.ensemble.groups[0]
        limits = (first if isinstance(first, Narx) else first.system).limits[0]
        lines = [
            outcome.verdict(),
            *outcome.notes,
            f"A simulation starts from {self.lags.depth} rows.",
        ]
        delays = zip(self.input_names, self.lags.delay, strict=True)
        tables = outcome.table(self.ensemble), outcome.outputs(self.channels, limits)
        return "\n\n".join(
            ["\n".join(lines), *tables, text.table(["input", "delay"], list(delays))]
        )

    def _report(self, inputs: checks.Columns, measured: checks.Columns, start: int) -> Report:
        if len(inputs.values) <= start:
            raise ValueError(f"the record has {len(inputs.values)} rows, and {start} only start it")
        free = self.simulate(inputs.values, measured.values[:start])
        step, _ = self.predict(inputs.values, measured.values, paths=1)
        series: Any = (each[start:] for each in (inputs.values, measured.values, *free, step))
        steps = partial(step_responses, self, inputs.values, measured.values)
        return Report(self.output_names, start, self.history, steps, *series)

    def _free_run(self, record: Record, known: int, paths: int, key: Any) -> Moments:
        start = Record(*(field[:known] for field in record))
        found = ensemble.simulate(self.ensemble, start, bucketed(record.u)[known:])
        return self._with_bands(record, 1, *found)

    def _ahead(self, record: Record, steps: int, paths: int, key: Any) -> Moments:
        found = ensemble.predict(steps, self.ensemble, Record(*map(bucketed, record)))
        return self._with_bands(record, steps, *found)

    def _samples(self, record: Record, known: int, count: int, key: Any) -> np.ndarray:
        mean, variance = self._free_run(record, known, 1, key)
        normal = np.asarray(jax.random.normal(from_bits(key), (2, count, *mean.shape)))
        return mean + self.bands.draw(normal, horizons(record.seen), variance)

    def _with_bands(self, record: Record, steps: int, *found: np.ndarray) -> Moments:
        mean, disagreement = (each[: len(record.y)] for each in found)
        own = self.bands.variance(horizons(record.seen, steps), record.u, _require_sane(mean))
        # The held-back errors already hold the members' usual disagreement.
        return mean, np.maximum(own, disagreement)

    def _least_variance(self) -> np.ndarray:
        return self.bands.innovation + self.bands.white

    @property
    def _narx_lags(self) -> Lags | None:
        lags = [group.lags for group in self.ensemble.groups if isinstance(group, Narx)]
        return max(lags, key=lambda each: len(each.terms), default=None)

    @property
    def _least_start(self) -> int:
        """Inputs from before a run are taken to be its first, so no dead time needs to be given."""
        return self._narx_lags.depth if self._narx_lags else 1

    def _check_shapes(self) -> None:
        """Raise if the arrays of a file do not fit together."""
        u, y = (np.zeros((self._least_start + 1, len(names))) for names in self.channels[:2])
        jax.eval_shape(self.simulate_mean, u, y[1:])

    def _warn_of_no_run(self) -> None:
        warn(
            "Nothing was simulated: y_start is as long as the inputs, so the result repeats its "
            f"measurements. For a free run call simulate(u, y[:{self.lags.depth}]), or "
            "report(u, y) to score one; predict(u, y) predicts each row from those before it."
        )

    def _check_start(self, known: int, rows: int, label: str) -> None:
        if not self._least_start <= known <= rows:
            raise ValueError(
                f"{label} has {known} rows; it needs at least {self._least_start}, "
                f"and at most the {rows} of the inputs"
            )

    def _record(self, u: Any, y: Any, label: str) -> tuple[Record, int]:
        """The record, with gaps where y ends before u, and the rows of y."""
        inputs, outputs = read_inputs(u, self.input_names), checks.read(y, label, self.output_names)
        if label == "y":
            checks.require_same_rows(inputs, outputs)
        known, rows = len(outputs.values), len(inputs.values)
        self._check_start(known, rows, label)
        outputs.require_values(1)
        if label == "y_start" and known == rows and _measured_to_the_end(outputs.values):
            self._warn_of_no_run()
        padded = np.pad(outputs.values, [(0, rows - known), (0, 0)], constant_values=np.nan)
        delayed = delay(self.channels.inputs.apply(inputs.values), self.channels.delays)
        return Record.of([(delayed, self.channels.outputs.apply(padded))], self._least_start), known

    def _restore(self, record: Record, known: Any, mean: Any, variance: Any) -> Moments:
        """Back to the data's units, with the measurements where they are known."""
        scale, mean = self.channels.outputs, _require_sane(np.where(known, record.y, mean))
        return scale.undo(mean), np.where(known, self._least_variance(), variance) * scale.std**2


def _measured_to_the_end(y: np.ndarray) -> bool:
    """Unless some output ends in its longest gap, which is then what the user wants simulated."""
    gaps = (runs(column) for column in np.isnan(y.T))
    return not any(
        len(start) and start[-1] + length[-1] == len(y) and length[-1] > length[:-1].max(initial=0)
        for start, length in gaps
    )


def _require_sane(mean: np.ndarray) -> np.ndarray:
    if not (np.abs(mean) < _DIVERGED).all():
        raise ValueError("the simulation diverged: the model is unstable, or u is far too large")
    return mean


def _row(given: Any, label: str, names: tuple[str, ...]) -> np.ndarray:
    """(1, columns) from a number, a sequence, or values by name."""
    if hasattr(given, "keys") and set(names) <= set(given.keys()):
        given = [given[name] for name in names]
    row = checks.read(np.reshape(given, (1, -1)), label, names)
    row.require_complete()
    return row.values
