"""A fitted state-space model, in the data's own units and names."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, is_traced
from cgpjax.gp.smoother import kalman_smooth
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim.keys import KeyOrSeed, key_bits
from cgpjax.prepare import checks, transform
from cgpjax.prepare.checks import Columns
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.model import Model, Moments
from cgpjax.runtime.threads import one_blas_thread
from cgpjax.series import calibration, passes, summary
from cgpjax.series.learnt import LearntSeries
from cgpjax.storage import archive

_MOST_DRAWN = 2**24  # values of the record and the new rows, over the draws of one pass
_ROUNDING = 1e-9  # by which a new reading of a constant may differ from it
_PADDED_SIZES = 0, 256, 1024, 4096  # of the new times, so that most calls share a program


@dataclass(frozen=True, eq=False, repr=False)
class SeriesModel(Model[LearntSeries]):
    """The `Model` of inference "kalman"."""

    kind: ClassVar[str] = "series"
    format_version: ClassVar[int] = 2

    @property
    def inference(self) -> str:
        return "kalman"

    @property
    def powers(self) -> transform.Powers:
        return self.learnt.powers

    @cached_property
    def _smoother(self) -> "_CachedSmoother":
        return _CachedSmoother(self.learnt)

    def _transformed_moments(self, X: Float[AnyArray, "T 1"], noise: bool) -> Moments:
        learnt, times = self.learnt, X[:, 0]
        if is_traced(times):
            mean, variance = kalman_smooth(learnt.params, learnt.times, learnt.Y, times)
        else:
            mean, variance = self._smoother.moments(np.asarray(times))
        if noise:
            variance = variance + learnt.params.noise[None]
        return learnt.transformed_moments(mean, variance * learnt.factors(times) ** 2)

    def _transformed_draws(
        self, X: Float[AnyArray, "T 1"], samples: int, key: KeyOrSeed
    ) -> Float[np.ndarray, "samples T m"]:
        learnt, times = self.learnt, np.asarray(X[:, 0])
        mean, _ = self._smoother.moments(times)
        deviations = self._uncalibrated_draws(times, samples, key) - mean
        draws = mean + deviations * learnt.factors(times)
        checks.require_finite(draws, "a draw")
        return learnt.unscaled(draws) + learnt.outputs.centre

    def _uncalibrated_draws(
        self, times: Float[np.ndarray, "T"], samples: int, key: KeyOrSeed
    ) -> Float[np.ndarray, "samples T M"]:
        """Draw in batches of one size, each with one pass over the record."""
        learnt, new = self.learnt, _padded(times)
        values_per_draw = learnt.Y.size + len(new) * learnt.Y.shape[1]
        size = min(max(_MOST_DRAWN // values_per_draw, 1), samples)
        batches = []
        with one_blas_thread():
            for batch in range(ceil(samples / size)):
                draws = passes.sample(
                    learnt.params, learnt.times, learnt.Y, new, key_bits(key), batch, size
                )
                batches.append(draws[:, : len(times)])
        return np.concatenate(batches)[:samples]

    def _with_observations(
        self, X: Float[np.ndarray, "T 1"], Y: Float[np.ndarray, "T m"], given: Columns, keep: bool
    ) -> LearntSeries:
        learnt, new = self.learnt, X[:, 0]
        has_moved = ~learnt.varying & (np.abs(Y) > _ROUNDING)
        given.require(
            ~has_moved, "that output was constant when the model was learnt, so fit again"
        )
        kept = slice(None if keep else 0)
        times = np.concatenate([learnt.times[kept], new])
        order = np.argsort(times, kind="stable")
        volatility = calibration.factors_at(new, learnt.times, learnt.volatility)
        return learnt._replace(
            times=times[order],
            Y=np.concatenate([learnt.Y[kept], Y[:, learnt.varying]])[order],
            volatility=np.concatenate([learnt.volatility[kept], volatility])[order],
        )

    def _describe(self) -> str:
        return summary.describe(self.learnt, self.input_names[0], self.output_names, self.dated)

    def _pack_learnt(self) -> archive.Arrays:
        """A file holds only finite numbers, so the gaps are an entry of their own."""
        arrays = self.learnt._asdict()
        arrays["Y"] = np.nan_to_num(self.learnt.Y)
        arrays["seen"] = ~np.isnan(self.learnt.Y)
        for name in ("params", "inputs", "outputs"):
            arrays |= archive.flatten(name, arrays.pop(name))
        return arrays

    @classmethod
    def _restore_learnt(cls, header: archive.Header, arrays: archive.Arrays) -> LearntSeries:
        fields = arrays | {
            "params": archive.gather("params", StateSpace, arrays),
            "inputs": archive.gather("inputs", Scale, arrays),
            "outputs": archive.gather("outputs", Scale, arrays),
            "Y": np.where(arrays["seen"], arrays["Y"], np.nan),
        }
        return LearntSeries._make(fields[name] for name in LearntSeries._fields)

    def _names_match_arrays(self) -> bool:
        learnt = self.learnt
        mean, _ = jax.eval_shape(kalman_smooth, learnt.params, learnt.times, learnt.Y)
        has_each_output = len(learnt.varying) == len(self.output_names)
        return has_each_output and learnt.varying.sum() == mean.shape[1]


class _CachedSmoother:
    """Keeps its last pass over the record, since a pass gives the moments at all of its rows."""

    def __init__(self, learnt: LearntSeries) -> None:
        self.learnt = learnt
        self.last_pass = np.zeros(0), np.zeros((2, 0, learnt.Y.shape[1]))  # times and moments

    def moments(self, times: Float[np.ndarray, "T"]) -> Float[np.ndarray, "2 T M"]:
        """Return the mean and the variance, in scaled units and before calibration."""
        known, moments = self.last_pass
        if not np.isin(times, known).all():
            known, moments = self._smooth(times)
            self.last_pass = known, moments
        return moments[:, np.searchsorted(known, times)]

    def _smooth(
        self, times: Float[np.ndarray, "T"]
    ) -> tuple[Float[np.ndarray, "rows"], Float[np.ndarray, "2 rows M"]]:
        """Pass over the record with an empty row at each new time, and sort the result by time."""
        learnt = self.learnt
        new = _padded(np.setdiff1d(times, learnt.times))
        all_times = np.concatenate([learnt.times, new])
        Y = np.pad(learnt.Y, ((0, len(new)), (0, 0)), constant_values=np.nan)
        with one_blas_thread():
            moments = passes.smooth(learnt.params, all_times, Y)
        checks.require_finite(moments, "the prediction")
        order = np.argsort(all_times, kind="stable")
        return all_times[order], moments[:, order]


def _padded(times: Float[np.ndarray, "T"]) -> Float[np.ndarray, "padded"]:
    """Repeat the times up to the next of the padded sizes, unless they exceed them all."""
    size = next((size for size in _PADDED_SIZES if size >= len(times)), len(times))
    return np.resize(times, size)
