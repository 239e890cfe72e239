"""One call from a plant's record to a model that simulates it."""

from itertools import compress

import numpy as np
from jax import Array
from jaxtyping import Float

from cgpjax.display import text
from cgpjax.display.progress import bar
from cgpjax.display.warn import warn
from cgpjax.dynamics import candidates, kinds
from cgpjax.dynamics.autoregression import Errors, error_variance
from cgpjax.dynamics.bands import Bands
from cgpjax.dynamics.candidates import Shares
from cgpjax.dynamics.contest import Contest, IdentifyOptions
from cgpjax.dynamics.ensemble import Ensemble, predict
from cgpjax.dynamics.experiments import Logs, prepare
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.narx import arx, tune
from cgpjax.dynamics.narx.search import count_inducing
from cgpjax.dynamics.outcome import Outcome
from cgpjax.dynamics.records import Counts, Record
from cgpjax.optim.keys import key_bits
from cgpjax.optim.task import METHODS
from cgpjax.prepare import checks
from cgpjax.runtime.guards import check_process
from cgpjax.runtime.threads import one_blas_thread

_ONE_STEP_ROWS = 2000  # on which the one-step error is measured


def identify(
    u: Logs,
    y: Logs | None = None,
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
    check_process()
    options = IdentifyOptions(kind, inducing, objective, method, budget, rank)
    _check_options(options)
    has_lags = y_lags is not None or u_lags is not None
    options = options._replace(kind=_implied_kind(options, has_lags))
    plant = prepare(u, y, saturation, {"y": y_lags, "u": u_lags, "delay": delays}, screen)
    count_inducing(plant, inducing)  # refuses too large a model before any work is done

    with bar(10, "identify", progress) as shown, one_blas_thread():
        folds = Folds.of(plant.record)
        arx_lags = arx.choose_lags(folds, plant.fixed, plant.highest_order)
        contest = Contest(plant, folds, arx_lags, options, key_bits(key), shown.update)
        contest.hold(arx.candidate(arx_lags, plant, folds), kinds.KINDS)
        model = _combine_winners(contest)
        shown.update(shown.total - shown.n)

    if poor := model.outcome.poor_outputs(plant):
        names = text.listing([repr(name) for name in poor])
        warn(f"the model is poor: in free run it explains little of {names}")
    return model


def _check_options(options: IdentifyOptions) -> None:
    checks.check_choice("objective", options.objective, ("free-run", "nll"))
    checks.check_choice("method", options.method, METHODS)
    if options.budget is not None:
        checks.check_count("budget", options.budget, 2 * tune.PARTICLES)
    if options.inducing is not None:
        checks.check_count("inducing", options.inducing, 1)
    if options.rank is not None:
        checks.check_count("rank", options.rank, 0)
    if options.kind is not None:
        checks.check_choice("kind", options.kind, kinds.choices())


def _implied_kind(options: IdentifyOptions, has_lags: bool) -> str | None:
    """Return the kind that the options ask for together, or raise if they contradict each other."""
    kind = options.kind
    describes_narx = (
        options.objective != "free-run"
        or options.method != "standard"
        or options.inducing is not None
        or options.rank is not None
    )
    if kind in (None, "narx"):
        return "narx" if describes_narx or has_lags else kind
    if describes_narx:
        raise ValueError(f"objective, method, inducing and rank are for a NARX model, not {kind!r}")
    if has_lags and kind != "linear":
        raise ValueError(f"a {kind} model has no y_lags or u_lags")
    return "arx" if has_lags else kind


def _combine_winners(contest: Contest) -> DynamicModel:
    """Average the candidates that won a share, with bands that match their held-back errors."""
    plant, folds = contest.plant, contest.folds
    shares = candidates.shares(contest.tried, folds)
    ensemble, errors = _train_winners(contest, shares)
    one_step_mse = _one_step_mse(ensemble, plant.record)
    optimism = candidates.optimism(contest.tried, shares, errors, folds)
    bands = Bands.of(optimism * errors, folds.horizons, one_step_mse, plant.record)
    outcome = Outcome.of(contest, shares, np.array([error_variance(errors), one_step_mse]))
    return DynamicModel(plant.channels, ensemble, bands, outcome)


def _train_winners(contest: Contest, shares: Shares) -> tuple[Ensemble, Errors]:
    """Return the winners trained on every row, and the held-back errors of their average."""
    winners = list(compress(contest.tried, shares))
    winning_shares = shares[shares > 0]
    run = candidates.combined([each.run for each in winners], winning_shares, contest.folds)
    errors = contest.folds.residuals(run)

    groups, member_shares = [], []
    for winner, share in zip(winners, winning_shares, strict=True):
        group, shares_within = winner.finish()
        groups.append(group)
        member_shares.append(share * shares_within)
    tolerance = candidates.TOLERANCE * np.sqrt(error_variance(errors))
    return Ensemble(tuple(groups), np.concatenate(member_shares), tolerance), errors


def _one_step_mse(ensemble: Ensemble, record: Record) -> Float[np.ndarray, "m"]:
    """Measure it on the training record, which does not flatter models trained for free runs."""
    fullest = np.bincount(record.experiment, record.counted.sum(axis=1)).argmax()
    part = record.part((record.experiment == fullest) & (record.age < _ONE_STEP_ROWS))
    errors = part.y - predict(ensemble, part).mean
    return error_variance(np.where(part.counted, errors, np.nan))
