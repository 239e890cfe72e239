"""The inputs and starting rows of a run, checked and scaled as a model takes them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from cgpjax.arrays import AnyArray, is_traced, namespace
from cgpjax.display.warn import warn
from cgpjax.dynamics import sampling
from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.logs import Logs, read_inputs, sample_times
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.sampling import SampleTime
from cgpjax.gp.data import as_matrix
from cgpjax.prepare import checks
from cgpjax.prepare.checks import Columns
from cgpjax.times.gaps import runs


class RunReader(NamedTuple):
    channels: Channels
    sample_time: SampleTime | None
    least_start: int  # measured rows without which a run cannot start
    usual_start: int  # and those that start it well

    def free_run(self, u_new: ArrayLike, y_start: ArrayLike) -> tuple[Record, int]:
        """Return the record of a free run, and how many rows of measurements start it."""
        inputs, outputs = self._columns(u_new, y_start, "y_start")
        record = self._record(inputs, outputs)
        known = len(outputs.values)
        if known == len(inputs.values) and not _ends_in_longest_gap(outputs.values):
            self._warn_of_no_run()
        return record, known

    def measured(self, u: ArrayLike, y: ArrayLike) -> Record:
        """Return the record of one experiment that has outputs for all its rows."""
        inputs, outputs = self._columns(u, y, "y")
        checks.require_same_rows(inputs, outputs)
        return self._record(inputs, outputs)

    def pure_free_run(self, u_new: ArrayLike, y_start: ArrayLike) -> tuple[Record, AnyArray]:
        """Return the record of a run from arrays that may be traced, and its first outputs."""
        u, y = self._arrays(u_new, y_start, "u_new")
        if len(y) == len(u):
            self._warn_of_no_run()
        age = np.arange(len(u))
        given = age < len(y)
        scaled_y = namespace(y).pad(self.channels.outputs.apply(y), [(0, len(u) - len(y)), (0, 0)])
        seen = np.broadcast_to(given[:, None], scaled_y.shape)
        return Record(self.channels.model_inputs(u), scaled_y, seen, age, given), y

    def pure_start(self, u_start: ArrayLike, y_start: ArrayLike) -> tuple[AnyArray, AnyArray]:
        """Return the first rows of an online run, scaled but not delayed."""
        u, y = self._arrays(u_start, y_start, "u_start")
        if len(u) != len(y):
            raise ValueError(f"u_start has {len(u)} rows but y_start has {len(y)}")
        if not is_traced((u, y)) and not (np.isfinite(u).all() and not np.isinf(y).any()):
            raise ValueError("u_start must be finite, and y_start finite or NaN for a gap")
        return self.channels.inputs.apply(u), self.channels.outputs.apply(y)

    def check_sample_time(self, *logs: Logs) -> None:
        if self.sample_time:
            sampling.check(self.sample_time, sample_times(*logs))

    def _columns(self, u: ArrayLike, y: ArrayLike, y_label: str) -> tuple[Columns, Columns]:
        self.check_sample_time(u, y)
        inputs = read_inputs(u, self.channels.input_names)
        return inputs, checks.read(y, y_label, self.channels.output_names)

    def _arrays(self, u: ArrayLike, y: ArrayLike, u_label: str) -> tuple[AnyArray, AnyArray]:
        self.check_sample_time(u, y)
        inputs, outputs = as_matrix(u, u_label), as_matrix(y, "y_start")
        p, m = len(self.channels.input_names), len(self.channels.output_names)
        if (inputs.shape[1], outputs.shape[1]) != (p, m):
            raise ValueError(
                f"expected {p} inputs and {m} outputs, "
                f"got shapes {inputs.shape} and {outputs.shape}"
            )
        self._check_start(len(outputs), len(inputs), "y_start")
        return inputs, outputs

    def _record(self, inputs: Columns, outputs: Columns) -> Record:
        """Scale one experiment, with gaps where its outputs end before its inputs."""
        known, rows = len(outputs.values), len(inputs.values)
        self._check_start(known, rows, outputs.label)
        outputs.require_values(1)
        y = np.pad(outputs.values, [(0, rows - known), (0, 0)], constant_values=np.nan)
        u = self.channels.model_inputs(inputs.values)
        return Record.of([(u, self.channels.outputs.apply(y))], self.least_start)

    def _check_start(self, known: int, rows: int, label: str) -> None:
        if not self.least_start <= known <= rows:
            raise ValueError(
                f"{label} has {known} rows; it needs at least {self.least_start}, "
                f"and at most the {rows} of the inputs"
            )

    def _warn_of_no_run(self) -> None:
        warn(
            "Nothing was simulated: y_start is as long as the inputs, so the result repeats its "
            f"measurements. For a free run call simulate(u, y[:{self.usual_start}]), or "
            "report(u, y) to score one; predict(u, y) predicts each row from those before it."
        )


def _ends_in_longest_gap(y: Float[np.ndarray, "T m"]) -> bool:
    """Whether some output ends in its longest gap, which is then what the user wants simulated."""
    for missing in np.isnan(y.T):
        _, lengths = runs(missing)
        if missing[-1] and lengths[-1] > lengths[:-1].max(initial=0):
            return True
    return False
