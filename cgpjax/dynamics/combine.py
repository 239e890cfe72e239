"""The winners of a contest as one ensemble, with its error bars."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics import candidates, runaways
from cgpjax.dynamics.autoregression import Autoregression, Errors, error_variance
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.calibration import calibrate
from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.choice import choose
from cgpjax.dynamics.contest import Contest
from cgpjax.dynamics.ensemble import Ensemble, member_runs, predict, time_invariant
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.linear import operating, reduction
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.posterior import ErrorRegression, Residuals
from cgpjax.dynamics.outcome import Outcome
from cgpjax.dynamics.records import Record, horizons

_ONE_STEP_ROWS = 2000  # on which the one-step error is measured
_MOST_NOISE_ORDER = 24
_ROWS_PER_COEFFICIENT = 50
_POLE_TOLERANCE = 0.005  # of the step response, within which members' poles count as the same


class Combination(NamedTuple):
    ensemble: Ensemble
    bands: Bands
    model_error: ModelError
    outcome: Outcome
    parsimonious: bool


def combine_winners(contest: Contest) -> Combination:
    """Average the candidates that won a share, with bands that match their held-back errors."""
    plant, folds, tried = contest.plant, contest.folds, contest.tried
    shares, scores = choose(tried, folds, plant.feedback.is_found)
    winners = list(compress(tried, shares))
    held_back_run = candidates.combined([each.run for each in winners], shares[shares > 0], folds)
    errors = folds.residuals(held_back_run)
    ensemble = _train(winners, shares[shares > 0], errors)

    unstable_noise = winners[0].unstable_noise
    if unstable_noise:
        residuals = _one_step_residuals(ensemble, folds.record, unstable_noise)
    else:
        runs = _member_runs(ensemble, folds)
        dropped = runaways.find_runaways(ensemble, folds.record, runs)
        contest.notes += _notes_on_runaways(winners, ensemble, dropped)
        shares[shares > 0] = list(map(np.sum, ensemble.by_group(ensemble.shares * ~dropped)))
        shares /= shares.sum()
        ensemble = runaways.without(ensemble, dropped)
        residuals = _free_run_residuals(np.asarray(ensemble.average(runs[:, ~dropped]).mean), folds)

    regression = _error_regression(ensemble, residuals, contest)
    one_step_mse = _one_step_mse(ensemble, plant.record)
    if unstable_noise:  # its held-back errors are of one step, which say nothing of a free run
        noise_scale = np.ones(len(one_step_mse))
        model_error = regression.posterior(regression.likelihood(), scales=noise_scale)
    else:
        model_error, noise_scale = calibrate(regression, held_back_run, folds)
    inflation = candidates.optimism(tried, shares, errors, folds) * noise_scale
    bands = Bands.of(inflation * errors, folds.horizons, one_step_mse, plant.record)
    if unstable_noise:
        bands = bands.with_error(unstable_noise)
    outcome = Outcome.of(contest, shares, scores, np.array([error_variance(errors), one_step_mse]))
    parsimonious = all(winner.parsimonious for winner in winners)
    if parsimonious:  # it is fitted by the same likelihood, so any mean error is chance
        model_error = model_error.without_mean()
    return Combination(ensemble, bands, model_error, outcome, parsimonious)


def _train(winners: list[Candidate], shares: Shares, errors: Errors) -> Ensemble:
    """Return the winners trained on every row."""
    groups, member_shares = [], []
    for winner, share in zip(winners, shares, strict=True):
        group, shares_within = winner.finish()
        groups.append(group)
        member_shares.append(share * shares_within)
    tolerance = candidates.TOLERANCE * np.sqrt(error_variance(errors))
    return Ensemble(tuple(groups), np.concatenate(member_shares), tolerance)


def _notes_on_runaways(
    winners: list[Candidate], ensemble: Ensemble, dropped: Bool[np.ndarray, "members"]
) -> list[str]:
    return [
        f"{own.sum()} of the {len(own)} members of {winner.name} ran away, and "
        f"{'was' if own.sum() == 1 else 'were'} dropped."
        for winner, own in zip(winners, ensemble.by_group(dropped), strict=True)
        if own.any()
    ]


def _experiments(record: Record) -> list[Record]:
    ends = np.cumsum(record.lengths)
    return [
        record.take(slice(end - rows, end)) for end, rows in zip(ends, record.lengths, strict=True)
    ]


def _member_runs(ensemble: Ensemble, folds: Folds) -> Float[np.ndarray, "T members m"]:
    """Run each member freely over every experiment, after the rows that start it."""
    starts = np.bincount(folds.record.experiment, ~folds.after_lead).astype(int)
    runs = [
        member_runs(ensemble.groups, part.take(slice(start)), part.u[start:])
        for part, start in zip(_experiments(folds.record), starts, strict=True)
    ]
    return np.concatenate(runs)


def _free_run_residuals(run: Float[np.ndarray, "T m"], folds: Folds) -> Residuals:
    record, running = folds.record, folds.after_lead
    errors = np.where(record.seen & running[:, None], record.y - run, np.nan)
    most = min(_MOST_NOISE_ORDER, np.median(record.lengths) // 10)
    order = int(np.clip(len(errors) // _ROWS_PER_COEFFICIENT, 1, max(most, 1)))
    noise = Autoregression.of(errors, order)
    has_past = horizons(~running[:, None]) > order
    innovations = np.where(has_past, noise.whiten(errors), np.nan)
    noise = noise._replace(innovation=error_variance(innovations))
    return Residuals(record, run, running, innovations, noise)


def _one_step_residuals(ensemble: Ensemble, record: Record, noise: Autoregression) -> Residuals:
    run = np.concatenate([predict(ensemble, part).mean for part in _experiments(record)])
    innovations = np.where(record.counted, record.y - run, np.nan)
    return Residuals(record, run, np.asarray(~record.given), innovations, noise)


def _error_regression(
    ensemble: Ensemble, residuals: Residuals, contest: Contest
) -> ErrorRegression:
    fixed, delays = time_invariant(ensemble), contest.plant.channels.delays
    centre = operating.centre(fixed, np.zeros(len(delays)))
    plant = reduction.minimal(operating.tangents(fixed, centre).average(), _POLE_TOLERANCE)
    return ErrorRegression(plant, residuals, delays, operating.nonlinearity(fixed, len(delays)))


def _one_step_mse(ensemble: Ensemble, record: Record) -> Float[np.ndarray, "m"]:
    """Measure it on the training record, which does not flatter models trained for free runs."""
    fullest = np.bincount(record.experiment, record.counted.sum(axis=1)).argmax()
    part = record.part((record.experiment == fullest) & (record.age < _ONE_STEP_ROWS))
    errors = part.y - predict(ensemble, part).mean
    return error_variance(np.where(part.counted, errors, np.nan))
