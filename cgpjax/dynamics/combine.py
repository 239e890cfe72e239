"""The winners of a contest as one ensemble, with its error bars."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics import candidates, runaways
from cgpjax.dynamics.autoregression import Errors, error_variance
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.calibration import calibrate
from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.choice import choose
from cgpjax.dynamics.contest import Contest
from cgpjax.dynamics.ensemble import Ensemble, time_invariant
from cgpjax.dynamics.folds import HeldBackRun
from cgpjax.dynamics.linear import operating, reduction
from cgpjax.dynamics.linear.modelerror import ModelError
from cgpjax.dynamics.linear.posterior import ErrorRegression, Residuals
from cgpjax.dynamics.outcome import Outcome
from cgpjax.dynamics.residuals import (
    free_run_residuals,
    one_step_error,
    one_step_residuals,
    runs_of_members,
)

_POLE_TOLERANCE = 0.005  # of the step response, within which members' poles count as the same
_SLIGHT_CURVE = 0.15  # the share by which it changes the step response across the record
_CLEAR_EVIDENCE = 2.0  # a log Bayes factor


class Combination(NamedTuple):
    ensemble: Ensemble
    bands: Bands
    model_error: ModelError
    outcome: Outcome
    parsimonious: bool


class _Average(NamedTuple):
    """An ensemble while it is put together, with what is known of it."""

    ensemble: Ensemble
    shares: Shares  # of each candidate that was tried
    scores: list[float]  # likewise
    held_back_run: HeldBackRun


def combine_winners(contest: Contest) -> Combination:
    """Average the candidates that won a share, with bands that match their held-back errors."""
    plant, folds = contest.plant, contest.folds
    average = _average_winners(contest)
    if not contest.is_unstable:
        average, runs = _without_runaways(average, contest)
    ensemble, shares, scores, held_back_run = average
    winners = list(compress(contest.tried, shares))
    errors = folds.residuals(held_back_run)
    one_step_mse = one_step_error(ensemble, plant.record)
    parsimonious = all(winner.parsimonious for winner in winners)

    if noise := winners[0].unstable_noise:
        # Its held-back errors are of one step, which say nothing of a free run.
        residuals = one_step_residuals(ensemble, folds.record, noise)
        regression = _error_regression(ensemble, residuals, contest, may_lack_curve=False)
        model_error = regression.posterior(regression.likelihood(), np.ones(len(one_step_mse)))
        bands = Bands.of(errors, folds.horizons, one_step_mse, plant.record).with_error(noise)
    else:
        residuals = free_run_residuals(np.asarray(ensemble.average(runs).mean), folds)
        regression = _error_regression(ensemble, residuals, contest, may_lack_curve=parsimonious)
        model_error, noise_scale = calibrate(regression, held_back_run, folds)
        noise_scale *= candidates.optimism(contest.tried, shares, errors, folds)
        bands = Bands.of(noise_scale * errors, folds.horizons, one_step_mse, plant.record)

    if parsimonious and regression.has_curves:
        contest.notes.append(
            "The errors show a slight curve that this linear model lacks, and its intervals allow "
            "for that."
        )
    elif parsimonious:  # it is fitted by the same likelihood, so any mean error is chance
        model_error = model_error.without_mean()
    outcome = Outcome.of(contest, shares, scores, np.array([error_variance(errors), one_step_mse]))
    return Combination(ensemble, bands, model_error, outcome, parsimonious)


def _average_winners(contest: Contest) -> _Average:
    folds = contest.folds
    shares, scores = choose(contest.tried, folds)
    winners, winning_shares = list(compress(contest.tried, shares)), shares[shares > 0]
    run = candidates.combined([each.run for each in winners], winning_shares, folds)
    return _Average(_train(winners, winning_shares, folds.residuals(run)), shares, scores, run)


def _without_runaways(
    average: _Average, contest: Contest
) -> tuple[_Average, Float[np.ndarray, "T members m"]]:
    """Return the average of the members that stay, and their runs over the record."""
    ensemble, shares = average.ensemble, average.shares.copy()
    runs = runs_of_members(ensemble, contest.folds)
    if len(ensemble.shares) == 1:
        return average, runs
    dropped = runaways.find_runaways(ensemble, contest.folds.record, runs)
    contest.notes += _notes_on_runaways(list(compress(contest.tried, shares)), ensemble, dropped)
    shares[shares > 0] = list(map(np.sum, ensemble.by_group(ensemble.shares * ~dropped)))
    kept = runaways.without(ensemble, dropped)
    return average._replace(ensemble=kept, shares=shares / shares.sum()), runs[:, ~dropped]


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


def _error_regression(
    ensemble: Ensemble, residuals: Residuals, contest: Contest, may_lack_curve: bool
) -> ErrorRegression:
    fixed, delays = time_invariant(ensemble), contest.plant.channels.delays
    centre = operating.centre(fixed, np.zeros(len(delays)))
    plant = reduction.minimal(operating.tangents(fixed, centre).average(), _POLE_TOLERANCE)
    nonlinearity = operating.nonlinearity(fixed, len(delays))
    regression = ErrorRegression(plant, residuals, delays, nonlinearity)
    if not may_lack_curve:
        return regression
    # A linear model wins unless it is clearly beaten, which a slight curve may not bring about.
    curved = ErrorRegression(plant, residuals, delays, _SLIGHT_CURVE)
    log_bayes_factor = curved.log_evidence() - regression.log_evidence()
    return curved if log_bayes_factor > _CLEAR_EVIDENCE else regression
