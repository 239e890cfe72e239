"""A fitted state-space model, in the data's own units and names."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from cgpjax.arrays import is_traced
from cgpjax.gp.smoother import kalman_smooth
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim.keys import key_bits
from cgpjax.prepare import checks, transform
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.model import Model
from cgpjax.runtime.threads import one_blas_thread
from cgpjax.series import calibration, passes
from cgpjax.series.summary import describe
from cgpjax.storage import archive

_MOST_DRAWN = 2**24  # values of the record and the new rows, over the draws of one pass
_ROUNDING = 1e-9  # of a constant, as a share of its size


class LearntSeries(NamedTuple):
    """`params`, `times` and `Y` are scaled, and are of the M outputs that vary."""

    params: StateSpace
    times: np.ndarray  # (T,) sorted, in usual steps from the first that was learnt from
    Y: np.ndarray  # (T, M) with NaN for a gap
    inputs: Scale
    outputs: Scale  # of all m outputs, once transformed
    varying: np.ndarray  # (m,) False for a constant
    powers: np.ndarray  # (m,) of the transforms
    widening: np.ndarray  # (M,) of the standard deviations
    volatility: np.ndarray  # (T,) likewise, for each row
    counts: np.ndarray  # evaluations, and those with gradients

    def factors(self, times: Any) -> Any:
        """(T, M) on the standard deviations at scaled times."""
        by_time = calibration.between(times, self.times, self.volatility)
        return by_time[:, None] * self.widening[None]

    def unscaled(self, values: Any) -> Any:
        """(..., m) deviations in the transformed units, from scaled ones (..., M)."""
        xp, column = values.__array_namespace__(), np.cumsum(self.varying) - 1
        spread = self.outputs.std * self.varying
        return values[..., column] * xp.broadcast_to(spread, (*values.shape[:-1], len(spread)))


@dataclass(frozen=True, eq=False, repr=False)
class SeriesModel(Model):
    """The `Model` of inference "kalman"."""

    learnt: LearntSeries  # type: ignore[assignment]

    @property
    def inference(self) -> str:
        return "kalman"

    @property
    def powers(self) -> np.ndarray:
        return self.learnt.powers

    def sample(self, X_new: Any, samples: int = 1, key: Array | int = 0) -> np.ndarray:
        """(samples, T, m) joint draws of the true values."""
        checks.check_count("samples", samples, 1)
        learnt, times = self.learnt, self._scaled(X_new)[:, 0]
        mean, new = self._smoothed(times)[0], _padded(times)
        size = min(max(_MOST_DRAWN // (learnt.Y.size + len(new) * learnt.Y.shape[1]), 1), samples)
        with one_blas_thread():
            parts = [
                passes.sample(*learnt[:3], new, key_bits(key), part, size)[:, : len(times)]
                for part in range(-(-samples // size))
            ]
        draws = mean + (np.concatenate(parts)[:samples] - mean) * learnt.factors(times)
        checks.require_finite(draws, "a draw")
        return transform.backward(learnt.unscaled(draws) + learnt.outputs.centre, self.powers)

    def save(self, path: archive.Path) -> None:
        """Write the one file that `cgpjax.load` needs. A failure leaves `path` as it was."""
        arrays = self.learnt._asdict() | {"seen": ~np.isnan(self.learnt.Y)}
        arrays["Y"] = np.nan_to_num(arrays["Y"])
        for prefix in ("params", "inputs", "outputs"):
            arrays |= archive.flatten(prefix, arrays.pop(prefix))
        header = self._header() | {"kind": "series", "version": 2}
        archive.write(path, header, arrays)

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "SeriesModel":
        kinds = {"params": StateSpace, "inputs": Scale, "outputs": Scale}
        parts = arrays | {name: archive.gather(name, kind, arrays) for name, kind in kinds.items()}
        parts["Y"] = np.where(arrays["seen"], arrays["Y"], np.nan)
        learnt = LearntSeries._make(parts[name] for name in LearntSeries._fields)
        mean, _ = jax.eval_shape(kalman_smooth, *learnt[:3])
        names = tuple(header["inputs"]), tuple(header["outputs"])
        if (len(learnt.varying), learnt.varying.sum()) != (len(names[1]), mean.shape[1]):
            raise ValueError("its names do not match its arrays")
        return cls(learnt, *names, header["log"], "nll", *cls._later_fields(header))

    def summary(self) -> str:
        """Time scales, cycles and which outputs move together, in the data's units."""
        described = describe(self.learnt, self.input_names[0], self.output_names, self.dated)
        return "\n\n".join([described, *self.notes])

    def _gaussian(self, X_new: Any, noise: bool) -> tuple[Any, Any]:
        learnt, times = self.learnt, self._scaled(X_new)[:, 0]
        if is_traced(times):
            mean, variance = kalman_smooth(*learnt[:3], times)
        else:
            mean, variance = self._smoothed(times)
        variance = variance + noise * learnt.params.noise[None]
        variance = variance * learnt.factors(times) ** 2
        centre, spread = learnt.outputs
        return learnt.unscaled(mean) + centre[None], learnt.unscaled(variance) * spread[None]

    def _with_observations(self, X: np.ndarray, outputs: checks.Columns) -> LearntSeries:
        learnt, new = self.learnt, X[:, 0]
        Y = learnt.outputs.apply(transform.forward(outputs.values, self.powers))
        moved = ~learnt.varying & (np.abs(Y) > _ROUNDING)
        outputs.require(~moved, "that output was constant when the model was learnt, so fit again")
        times = np.concatenate([learnt.times, new])
        order = np.argsort(times, kind="stable")
        volatility = calibration.between(new, learnt.times, learnt.volatility)
        return learnt._replace(
            times=times[order],
            Y=np.concatenate([learnt.Y, Y[:, learnt.varying]])[order],
            volatility=np.concatenate([learnt.volatility, volatility])[order],
        )

    def _smoothed(self, times: np.ndarray) -> np.ndarray:
        """A pass over the whole record, unless the last pass already holds these times."""
        known, moments = self._last_pass
        if not np.isin(times, known).all():
            new, own = np.setdiff1d(times, self.learnt.times), self.learnt.times
            known = np.concatenate([own, _padded(new)])
            Y = np.pad(self.learnt.Y, ((0, len(known) - len(own)), (0, 0)), constant_values=np.nan)
            with one_blas_thread():
                moments = passes.smooth(self.learnt.params, known, Y)
            checks.require_finite(moments, "the prediction")
            order = np.argsort(known, kind="stable")
            known, moments = self._last_pass[:] = known[order], moments[:, order]
        return moments[:, np.searchsorted(known, times)]

    @cached_property
    def _last_pass(self) -> list[np.ndarray]:
        return [np.zeros(0), np.zeros((2, 0, self.learnt.Y.shape[1]))]


def _padded(times: np.ndarray) -> np.ndarray:
    """Repeated up to a power of four, so that most calls share a compiled program."""
    size = 4 ** max(((len(times) - 1).bit_length() + 1) // 2, 4) if len(times) else 0
    return np.resize(times, size if size <= 4096 else len(times))
