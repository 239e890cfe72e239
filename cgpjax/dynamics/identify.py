"""One call from a plant's record to a model that simulates it."""

from itertools import compress
from typing import Any

import numpy as np
from jax import Array

from cgpjax.display.progress import bar
from cgpjax.display.warn import warn
from cgpjax.dynamics import candidates
from cgpjax.dynamics.autoregression import mean_square
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.contest import Contest
from cgpjax.dynamics.ensemble import Ensemble, predict
from cgpjax.dynamics.experiments import Plant, prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.narx import search as narx
from cgpjax.dynamics.narx import tune
from cgpjax.dynamics.outcome import Outcome
from cgpjax.dynamics.records import Counts, Record
from cgpjax.optim.keys import key_bits
from cgpjax.optim.task import METHODS
from cgpjax.prepare import checks
from cgpjax.runtime.buckets import bucketed
from cgpjax.runtime.threads import one_blas_thread

KINDS = ("linear", "narx", "state-space")
_ONE_STEP_ROWS = 2000  # on which the one-step error is measured


def identify(
    u: Any,
    y: Any = None,
    key: Array | int = 0,
    *,
    kind: str | None = None,
    y_lags: Counts = None,
    u_lags: Counts = None,
    delays: Counts = None,
    objective: str = "free-run",
    method: str = "standard",
    budget: int | None = None,
    inducing: int | None = None,
    rank: int | None = None,
    saturation: bool = True,
    screen: bool = True,
    progress: bool | None = None,
) -> DynamicModel:
    """Learn how the outputs y (T, m) of a plant answer its inputs u (T, p), sampled evenly.

    Linear, NARX and state-space models simulate rows that were held back from them, and the best
    are averaged. A `FitWarning` says when even those are poor.

    Args:
        u: an array or data frame, or a list of them for several experiments. An index of times
            puts the rows in order, and shows restarts and absent rows. A short gap is bridged, and
            a long one splits the record. A `FitWarning` says so.
        y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        kind: "linear", "narx" or "state-space", to try no other.
        delays: each input's dead time in rows, as one number or one for each; 0 lets u(t) act on
            y(t). By default they are found from the record.
        saturation: keep predictions within any level at which the record shows an output stuck.
        screen: leave out wild outputs, and marks such as -9999.
        progress: show a bar on standard error; by default only on a terminal.
        budget: evaluations of the NARX search, a gradient counting as four. By default 32, or 16
            beyond 4096 rows.

    The rest describe a NARX model, and giving any of them chooses that kind:
        y_lags: past values of each output that the model sees: one number, or one for each.
        u_lags: values of each input, from its delay backwards. By default neither is above 10.
        objective: "free-run", the error of simulating held-back rows, or "nll", which is quicker
            and suits one-step prediction.
        method: the search for the free-run objective, as in `minimize`.
        inducing: rows on which the GP rests.
        rank: latent functions that the outputs' GPs share, as in `fit`. By default none.
    """
    options = narx.Options(inducing, objective, method, budget, rank)
    kinds = _kinds(kind, options, y_lags, u_lags)
    plant = prepare(u, y, saturation, {"y": y_lags, "u": u_lags, "delay": delays}, screen)
    narx.anchors(plant, inducing)  # refuses too large a model before any work is done
    with bar(10, "identify", progress) as shown, one_blas_thread():
        folds = Folds.of(plant.record)
        contest = Contest(plant, folds, key_bits(key), shown.update)
        contest.hold(kinds, options)
        tried = contest.tried
        ensemble, shares, errors = _combine(tried, folds)
        one_step = _one_step_error(ensemble, plant)
        margin = candidates.optimism(tried, shares, errors, folds)
        bands = Bands.of(margin * errors, folds.horizons, one_step, plant.record)
        shown.update(shown.total - shown.n)
    errors = np.array([mean_square(errors), one_step])
    outcome = Outcome.of(tried, shares, folds, errors, contest.notes + plant.notes, objective)
    for complaint in outcome.complaints(plant):
        warn(complaint)
    return DynamicModel(plant.channels, ensemble, bands, outcome)


def _kinds(kind: str | None, options: narx.Options, *lags: Counts) -> tuple[str, ...]:
    checks.check_choice("objective", options.objective, ("free-run", "nll"))
    checks.check_choice("method", options.method, METHODS)
    for name, least in {"budget": 2 * tune.PARTICLES, "inducing": 1, "rank": 0}.items():
        if (count := getattr(options, name)) is not None:
            checks.check_count(name, count, least)
    usual = options == narx.Options(None, "free-run", "standard", options.budget, None)
    if kind is None:
        return KINDS if usual and all(each is None for each in lags) else ("narx",)
    checks.check_choice("kind", kind, KINDS)
    if kind != "narx" and not usual:
        raise ValueError(f"objective, method, inducing and rank are for a NARX model, not {kind!r}")
    if any(each is not None for each in lags):
        if kind == "state-space":
            raise ValueError("a state-space model has no y_lags or u_lags")
        return ("arx",) if kind == "linear" else (kind,)
    return (kind,)


def _combine(tried: list[Candidate], folds: Folds) -> tuple[Ensemble, np.ndarray, np.ndarray]:
    """The winners trained on every row, each candidate's share, and their held-back errors."""
    shares = candidates.shares(tried, folds)
    winners, weights = list(compress(tried, shares)), shares[shares > 0]
    errors = folds.residuals(candidates.combined([each.run for each in winners], weights, folds))
    groups, within = zip(*(each.finish() for each in winners), strict=True)
    members = np.concatenate([share * each for share, each in zip(weights, within, strict=True)])
    tolerance = candidates.TOLERANCE * np.sqrt(mean_square(errors))
    return Ensemble(groups, members, tolerance), shares, errors


def _one_step_error(ensemble: Ensemble, plant: Plant) -> np.ndarray:
    """(m,) MSE on the training record, which does not flatter models trained for free runs."""
    record = plant.record
    experiment = np.cumsum(record.first)
    fullest = np.bincount(experiment, record.counted.sum(axis=1)).argmax()
    part = record.part((experiment == fullest) & (record.age < _ONE_STEP_ROWS))
    predicted = predict(1, ensemble, Record(*map(bucketed, part)))[0][: len(part.y)]
    return mean_square(np.where(part.counted, part.y - predicted, np.nan))
