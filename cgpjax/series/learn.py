"""Fitting the state-space model to a record, and scoring it on hidden stretches."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cgpjax.display.progress import bar
from cgpjax.prepare import transform
from cgpjax.prepare.scaling import Scale
from cgpjax.regression.options import Options
from cgpjax.runtime.threads import map_cores, one_blas_thread
from cgpjax.scoring.scores import Z95
from cgpjax.scoring.trial import Trial, varies
from cgpjax.series import passes, periodogram
from cgpjax.series.calibration import calibrate
from cgpjax.series.family import decode
from cgpjax.series.model import LearntSeries
from cgpjax.series.periodogram import Peak
from cgpjax.series.plan import REFIT_SHARE, Plan, most_cycles
from cgpjax.series.search import Search
from cgpjax.times.gaps import interpolate


class Record(NamedTuple):
    """Readings in time order, and the same as the model takes them."""

    readings: np.ndarray  # (T, m)
    times: np.ndarray  # (T,) in usual steps
    Y: np.ndarray  # (T, M) the outputs that vary, transformed and standardised
    inputs: Scale
    outputs: Scale
    varying: np.ndarray
    powers: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray, readings: np.ndarray, powers: np.ndarray) -> "Record":
        inputs = Scale(times[:1], np.array([periodogram.usual_step(times)]))
        Z = transform.forward(readings, powers)
        varying, first = varies(Z), Z[np.argmax(~np.isnan(Z), axis=0), np.arange(Z.shape[1])]
        centre = np.where(varying, np.nanmean(Z, axis=0), first)
        size = np.where(varying, np.nanmax(np.abs(Z - centre), axis=0), 1)
        outputs = Scale(centre, size * np.where(varying, np.nanstd(Z / size, axis=0), 1))
        scaled = inputs.apply(times[:, None])[:, 0], outputs.apply(Z)[:, varying]
        return cls(readings, *scaled, inputs, outputs, varying, powers)

    @property
    def even(self) -> bool:
        """Whether the grid holds nearly every row, and near to its own time."""
        slots = periodogram.slots(self.times)
        astray = (np.abs(self.times - slots) > 0.1) | (np.diff(slots, prepend=-1) == 0)
        return bool(astray.mean() < 0.02)

    def cycles(self) -> list[Peak]:
        complete = periodogram.first_fill(periodogram.on_grid(self.times, self.Y))
        return periodogram.find_cycles(complete, most_cycles(*self.Y.shape))

    def interpolated(self, hidden: np.ndarray) -> np.ndarray:
        return interpolate(np.where(hidden, np.nan, self.readings), self.times)


def learn(
    record: Record,
    peaks: list[Peak],
    masks: list[np.ndarray],
    plan: Plan,
    options: Options,
    key: np.ndarray,
    progress: bool | None,
) -> tuple[LearntSeries, Trial]:
    """The first mask is hidden from the whole search, and each other from a descent of its own."""
    folds = [np.where(mask[:, record.varying], np.nan, record.Y) for mask in masks]
    grid = periodogram.on_grid(record.times, folds[0])
    with one_blas_thread(), bar(2 + plan.rounds + len(folds), "fit (kalman)", progress) as shown:
        search = Search(periodogram.first_fill(grid), peaks, plan, options, key)
        search.choose_strength()
        search.fit_spectra()
        shown.update()
        for _ in range(plan.rounds):
            search.draw_gaps(grid)
            search.fit_spectra()
            shown.update()
        search.x = search.exact_descent()(record.times, folds[0], plan.exact_steps)
        descend = search.exact_descent()

        def refit(Y: np.ndarray) -> Any:
            """The final point from the whole record, or the moments from a fold."""
            if Y is record.Y:
                return descend(record.times, Y, plan.exact_steps)
            x = descend(record.times, Y, plan.exact_steps // REFIT_SHARE * (Y is not folds[0]))
            params = decode(x, search.prior)
            mean, variance = passes.in_pieces(
                partial(passes.smooth, params), record.times, Y - x.mean
            )
            return mean + x.mean, np.sqrt(variance + params.noise)

        search.x, *moments = map_cores(refit, [record.Y, *folds], shown.update)
    if not all(np.isfinite(part).all() for pair in moments for part in pair):
        raise ValueError("the search failed: the likelihood was not finite at any point tried")
    errors = [
        np.where(np.isnan(Y), (record.Y - mean) / spread, np.nan)
        for Y, (mean, spread) in zip(folds, moments, strict=True)
    ]
    widening, volatility, in_folds = calibrate(record.times, record.Y, folds, np.array(errors))
    learnt = _finish(record, search, widening, volatility)
    trials = [
        _trial(record, learnt, mask, mean, spread * widening * factors[:, None])
        for mask, (mean, spread), factors in zip(masks, moments, in_folds, strict=True)
    ]
    return learnt, Trial.join(trials)


def _finish(
    record: Record, search: Search, widening: np.ndarray, volatility: np.ndarray
) -> LearntSeries:
    centre, spread = map(np.array, record.outputs)
    centre[record.varying] += search.x.mean * spread[record.varying]
    return LearntSeries(
        search.params,
        record.times,
        record.Y - search.x.mean,
        record.inputs,
        record.outputs._replace(centre=centre),
        record.varying,
        record.powers,
        widening,
        volatility,
        np.array([search.flown, 0]) + sum(search.gradients),
    )


def _trial(
    record: Record, learnt: LearntSeries, mask: np.ndarray, mean: np.ndarray, spread: np.ndarray
) -> Trial:
    rows = mask.any(axis=1)
    hidden, baseline = mask[rows], record.interpolated(mask)[rows]
    mean, spread = mean[rows], spread[rows]
    covered = np.ones(hidden.shape, bool)
    covered[:, record.varying] = np.abs(record.Y[rows] - mean) <= Z95 * spread
    gaussian = learnt.unscaled(mean) + record.outputs.centre, learnt.unscaled(spread) ** 2
    predicted = transform.moments(*gaussian, record.powers)[0]
    columns = record.readings[rows], predicted, baseline, covered
    return Trial(np.nonzero(hidden)[1], *(column[hidden] for column in columns))
