"""An identified model, in the data's own units and names."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.arrays import checks
from cgpjax.arrays.scaling import Scale
from cgpjax.display import text
from cgpjax.dynamics.committee import Committee, Noise, ahead, draw, moments
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.simulate import Narx
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.report import Report
from cgpjax.dynamics.saturation import UNLIMITED
from cgpjax.gp.data import as_matrix
from cgpjax.gp.tiles import Gaussians
from cgpjax.optim.minimize import as_key
from cgpjax.storage import archive

Moments = tuple[np.ndarray, np.ndarray]
_ARRAYS = ("linear", "view", "anchors", "alpha", "limits")
_DIVERGED = 1e12  # standard deviations of the training record


@dataclass(frozen=True, eq=False, repr=False)
class DynamicModel:
    """What `identify` returns. Print it for a summary.

    Attributes:
        input_names: the columns of u.
        output_names: the columns of y.
        objective: what the search minimised.
        inference: "exact", or "dtc" if the GP rests on some of the rows.
        history: the best fitness after each iteration of the search.
    """

    committee: Committee
    noise: Noise
    inputs: Scale
    outputs: Scale
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    objective: str
    inference: str
    held_back: np.ndarray  # (2, m) free-run and one-step MSE, in scaled units
    history: np.ndarray

    @property
    def lags(self) -> Lags:
        """`lags.depth` is the number of measured rows that a simulation needs."""
        return self.committee.members.lags

    def simulate(self, u_new: Any, y_start: Any, paths: int = 200, key: Array | int = 0) -> Moments:
        """(T, m) mean and variance of the measured outputs in a free run under u_new (T, p).

        y_start holds the measurements of the first rows, which the mean repeats. The variance is
        that of `paths` sample paths about the mean.
        """
        checks.check_count("paths", paths, 1)
        record = self._record(u_new, y_start, "y_start")
        mean, variance = moments(self.committee, self.noise, record, 1.0, as_key(key), paths)
        return self._restore(record, record.seen | record.given[:, None], mean, variance)

    def predict(
        self, u: Any, y: Any, steps: int = 1, paths: int = 200, key: Array | int = 0
    ) -> Moments:
        """(T, m) mean and variance of each row of y, from the measurements `steps` rows before it.

        The first `lags.depth` rows are repeated. A gap in y is filled by the model's mean.
        """
        checks.check_count("steps", steps, 1)
        checks.check_count("paths", paths, 1)
        record = self._record(u, y, "y")
        steps = min(steps, len(record.y))
        mean, variance = ahead(self.committee, self.noise, record, as_key(key), paths, steps)
        return self._restore(record, record.given[:, None], mean, variance)

    def sample(
        self, u_new: Any, y_start: Any, samples: int = 1, key: Array | int = 0
    ) -> np.ndarray:
        """(samples, T, m) free runs, each as the sensors might record it."""
        checks.check_count("samples", samples, 1)
        record, keys = self._record(u_new, y_start, "y_start"), jax.random.split(as_key(key))
        _, drawn, white = draw(self.committee, self.noise, record, 1.0, keys[0], samples)
        sensor = np.sqrt(self.noise.sensor) * np.asarray(jax.random.normal(keys[1], drawn.shape))
        known = record.seen | record.given[:, None]
        return self._restore(record, known, drawn + white + sensor, np.zeros(record.y.shape))[0]

    def simulate_mean(self, u_new: Any, y_start: Any) -> Array:
        """The mean of `simulate`, from complete arrays, as a pure function for `jit` and `grad`."""
        u, start = as_matrix(u_new, "u_new"), as_matrix(y_start, "y_start")
        if (u.shape[1], start.shape[1]) != (len(self.input_names), len(self.output_names)):
            raise ValueError(
                f"expected {len(self.input_names)} inputs and {len(self.output_names)} outputs, "
                f"got shapes {u.shape} and {start.shape}"
            )
        self._check_start(len(start), len(u), "y_start")
        y = jnp.pad(self.outputs.apply(start), [(0, len(u) - len(start)), (0, 0)])
        given = jnp.arange(len(u)) < len(start)
        record = Record(self.lags.drive(self.inputs.apply(u)), y, jnp.zeros(y.shape, bool), given)
        mean = self.committee.run(record, jnp.zeros(()))[0]
        return self.outputs.undo(jnp.where(given[:, None], y, mean))

    def report(self, u: Any, y: Any, start: int | None = None) -> Report:
        """A free run against a measured record, whose first `start` rows begin it."""
        start = self.lags.depth if start is None else start
        checks.check_count("start", start, self.lags.depth)
        inputs, measured = (
            checks.read(u, "u", self.input_names),
            checks.read(y, "y", self.output_names),
        )
        checks.require_same_rows(inputs, measured)
        if len(inputs.values) <= start:
            raise ValueError(f"the record has {len(inputs.values)} rows, and {start} only start it")
        free = self.simulate(inputs.values, measured.values[:start])
        step, _ = self.predict(inputs.values, measured.values, paths=1)
        series = (each[start:] for each in (inputs.values, measured.values, *free, step))
        return Report(self.output_names, start, self.history, *series)

    def save(self, path: archive.Path) -> None:
        """Write the one file that `cgpjax.load` needs. A failure leaves `path` as it was."""
        header = {"kind": "dynamic", "inputs": self.input_names, "outputs": self.output_names}
        how = {
            "lags": self.lags._asdict(),
            "objective": self.objective,
            "inference": self.inference,
        }
        members, explaining, shares = self.committee
        arrays = {name: getattr(members, name) for name in _ARRAYS}
        arrays |= {"explaining": explaining, "shares": shares}
        arrays |= archive.flatten("gaussians", members.gaussians)
        for name in ("noise", "inputs", "outputs"):
            arrays |= archive.flatten(name, getattr(self, name))
        history = self.history[np.isfinite(self.history)]
        archive.write(
            path, header | how, arrays | {"held_back": self.held_back, "history": history}
        )

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "DynamicModel":
        lags = Lags(*(tuple(header["lags"][name]) for name in Lags._fields))
        gaussians = archive.gather("gaussians", Gaussians, arrays)
        members = Narx(lags, gaussians=gaussians, **{name: arrays[name] for name in _ARRAYS})
        model = cls(
            Committee(members, arrays["explaining"], arrays["shares"]),
            archive.gather("noise", Noise, arrays),
            archive.gather("inputs", Scale, arrays),
            archive.gather("outputs", Scale, arrays),
            tuple(header["inputs"]),
            tuple(header["outputs"]),
            header["objective"],
            header["inference"],
            arrays["held_back"],
            arrays["history"],
        )
        trial = (np.zeros((lags.depth, len(header[side]))) for side in ("inputs", "outputs"))
        jax.eval_shape(model.simulate_mean, *trial)  # raises if the arrays do not fit together
        return model

    def summary(self) -> str:
        """Lags, and the errors on held-back blocks of the training record, in the data's units."""
        errors = np.sqrt(self.held_back) * self.outputs.spread
        limits = [
            ", ".join(
                text.number(level * spread + centre) for level in pair if abs(level) < UNLIMITED
            )
            for pair, centre, spread in zip(
                self.committee.members.limits[0].T, *self.outputs, strict=True
            )
        ]
        outputs = zip(self.output_names, self.lags.y, *errors, limits, strict=True)
        inputs = zip(self.input_names, self.lags.u, self.lags.delay, strict=True)
        how, anchors = "exact inference", self.committee.members.anchors.shape[1]
        if self.inference != "exact":
            how = f"sparse inference ({self.inference}, {anchors} inducing points)"
        return "\n\n".join(
            [
                f"Convolved GP-NARX with a linear part and {how}.\n"
                f"Learnt by {self.objective}; an average of {len(self.committee.shares)}. "
                f"A simulation starts from {self.lags.depth} rows.",
                text.table(
                    ["output", "lags", "held-back free-run RMSE", "one-step", "saturates at"],
                    list(outputs),
                ),
                text.table(["input", "lags", "delay"], list(inputs)),
            ]
        )

    def __repr__(self) -> str:
        return self.summary()

    def _check_start(self, known: int, rows: int, label: str) -> None:
        if not self.lags.depth <= known <= rows:
            raise ValueError(
                f"{label} has {known} rows; it needs at least the longest lag, {self.lags.depth}, "
                f"and at most the {rows} of the inputs"
            )

    def _record(self, u: Any, y: Any, label: str) -> Record:
        """The record, with gaps where y ends before u."""
        inputs = checks.read(u, "u", self.input_names)
        outputs = checks.read(y, label, self.output_names)
        inputs.require_complete()
        if label == "y":
            checks.require_same_rows(inputs, outputs)
        known, rows = len(outputs.values), len(inputs.values)
        self._check_start(known, rows, label)
        outputs.require_values(1)
        padded = np.pad(outputs.values, [(0, rows - known), (0, 0)], constant_values=np.nan)
        return self.lags.record([(self.inputs.apply(inputs.values), self.outputs.apply(padded))])

    def _restore(self, record: Record, known: Any, mean: Any, variance: Any) -> Moments:
        """Back to the data's units, with the measurements on the rows that were given."""
        mean = np.where(known, record.y, mean)
        least = np.asarray(self.noise.process + self.noise.sensor)
        if not (np.abs(mean) < _DIVERGED).all():
            raise ValueError(
                "the simulation diverged: the model is unstable, or u is far too large"
            )
        return self.outputs.undo(mean), np.where(known, least, variance) * self.outputs.spread**2
