"""Fitting the state-space model to a record, and scoring it on hidden stretches.

A fold is the record's Y without the values that one mask hides.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.display.progress import bar
from cgpjax.optim.keys import KeyBits
from cgpjax.prepare import transform
from cgpjax.regression.model import Moments
from cgpjax.regression.options import Options
from cgpjax.runtime.threads import map_cores, one_blas_thread
from cgpjax.scoring import baselines
from cgpjax.scoring.scores import in_band
from cgpjax.scoring.stretches import Mask
from cgpjax.scoring.trial import Trial
from cgpjax.series import grid, passes
from cgpjax.series.calibration import BandFactors, calibrate
from cgpjax.series.family import decode
from cgpjax.series.learnt import LearntSeries
from cgpjax.series.periodogram import Peak
from cgpjax.series.plan import SeriesPlan
from cgpjax.series.record import ScaledRecord
from cgpjax.series.search import SeriesSearch


class _FoldPrediction(NamedTuple):
    """What one fold predicts for a reading in every row, in scaled units."""

    mean: Float[np.ndarray, "T M"]
    std: Float[np.ndarray, "T M"]


def learn(
    record: ScaledRecord,
    peaks: list[Peak],
    masks: list[Mask],
    plan: SeriesPlan,
    options: Options,
    key: KeyBits,
    progress: bool | None,
) -> tuple[LearntSeries, Trial, list[Moments]]:
    """Learn the model, and calibrate and score it on the masks. Return each fold's moments too.

    The first mask is hidden from the whole search, and each other from a descent of its own.
    """
    folds = [record.without(mask) for mask in masks]
    gridded = grid.place(record.times, folds[0])
    stages = 2 + plan.rounds + len(folds)
    with one_blas_thread(), bar(stages, "fit (kalman)", progress) as shown:
        search = SeriesSearch(grid.rough_fill(gridded), peaks, plan, options, key)
        search.choose_strength()
        search.fit_spectra()
        shown.update()
        for _ in range(plan.rounds):
            search.draw_gaps(gridded)
            search.fit_spectra()
            shown.update()
        descend = search.exact_descent()
        search.x = descend(record.times, folds[0], plan.exact_steps)
        predictions = _finish_and_predict(search, record, folds, shown.update)

    errors = [
        np.where(np.isnan(fold), (record.Y - predicted.mean) / predicted.std, np.nan)
        for fold, predicted in zip(folds, predictions, strict=True)
    ]
    factors = calibrate(record.times, record.Y, folds, np.array(errors))
    learnt = _learnt(record, search, factors)
    trials, in_folds = [], []
    for mask, predicted, by_row in zip(masks, predictions, factors.by_row_in_folds, strict=True):
        calibrated = predicted._replace(std=predicted.std * factors.by_output * by_row[:, None])
        trials.append(_trial(record, learnt, mask, calibrated))
        centred = calibrated.mean - np.asarray(search.x.mean)
        in_folds.append(learnt.transformed_moments(centred, calibrated.std**2))
    return learnt, Trial.join(trials), in_folds


def _finish_and_predict(
    search: SeriesSearch,
    record: ScaledRecord,
    folds: list[Float[np.ndarray, "T M"]],
    on_done: Callable[[], object],
) -> list[_FoldPrediction]:
    """End the search on the whole record, while the other cores predict from each fold."""
    descend = search.exact_descent()

    def predict(fold: Float[np.ndarray, "T M"], steps: int) -> _FoldPrediction:
        x = descend(record.times, fold, steps)
        params, level = decode(x, search.prior), np.asarray(x.mean)
        mean, variance = passes.in_pieces(
            partial(passes.smooth, params), record.times, fold - level
        )
        return _FoldPrediction(mean + level, np.sqrt(variance + params.noise))

    first_fold, *other_folds = folds
    tasks: list[Callable] = [
        partial(descend, record.times, record.Y, search.plan.exact_steps),
        partial(predict, first_fold, 0),  # the search has just descended on this one
        *(partial(predict, fold, search.plan.refit_steps) for fold in other_folds),
    ]
    search.x, *predictions = map_cores(operator.call, tasks, on_done)
    if not all(np.isfinite(predicted).all() for predicted in predictions):
        raise ValueError("the search failed: the likelihood was not finite at any point tried")
    return predictions


def _learnt(record: ScaledRecord, search: SeriesSearch, factors: BandFactors) -> LearntSeries:
    """Gather the results. The learnt mean moves into the outputs' scale, so the GP's is zero."""
    mean = np.asarray(search.x.mean)
    centre = np.array(record.outputs.centre)
    centre[record.varying] += mean * record.outputs.std[record.varying]
    gradients = sum(search.gradients)
    return LearntSeries(
        params=search.params,
        times=record.times,
        Y=record.Y - mean,
        inputs=record.inputs,
        outputs=record.outputs._replace(centre=centre),
        varying=record.varying,
        powers=record.powers,
        widening=factors.by_output,
        volatility=factors.by_row,
        counts=np.array([search.swarm_evaluations + gradients, gradients]),
    )


def _trial(
    record: ScaledRecord, learnt: LearntSeries, mask: Mask, predicted: _FoldPrediction
) -> Trial:
    """Take one fold's prediction of its hidden values to the data's units."""
    rows = mask.any(axis=1)
    mean, std = predicted.mean[rows], predicted.std[rows]
    covered = np.ones(mask[rows].shape, bool)  # a constant always is
    covered[:, record.varying] = in_band(record.Y[rows] - mean, std**2)
    transformed_mean = learnt.unscaled(mean) + record.outputs.centre
    expected, _ = transform.moments(transformed_mean, learnt.unscaled(std) ** 2, record.powers)
    baseline = baselines.interpolation(record.times, record.readings, mask)
    return Trial.of(mask[rows], record.readings[rows], expected, baseline[rows], covered)
