"""One call from a plant's record to a model that simulates it."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.arrays import checks
from cgpjax.arrays.scaling import Scale
from cgpjax.display.progress import bar, one_blas_thread
from cgpjax.dynamics.calibrate import calibrate
from cgpjax.dynamics.committee import Committee
from cgpjax.dynamics.folds import block_errors, mean_squares
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.narx import arx, tune
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.prior import make_prior
from cgpjax.dynamics.saturation import find_limits
from cgpjax.optim.minimize import METHODS, as_key
from cgpjax.regression.plan import Options

LEAST_ROWS = 20  # of each output, beyond those that start an experiment
MOST_EXACT = 300  # values; beyond this only some rows are anchors
MOST_WEIGHTS = 4000
_LEAST_LAGS = 3  # a nonlinearity may need lags of which ARX makes no use
Counts = int | Sequence[int] | None


def identify(
    u: Any,
    y: Any,
    key: Array | int = 0,
    *,
    y_lags: Counts = None,
    u_lags: Counts = None,
    delays: Counts = None,
    objective: str = "free-run",
    method: str = "standard",
    budget: int = 64,
    inducing: int | None = None,
    rank: int | None = None,
    saturation: bool = True,
    progress: bool | None = None,
) -> DynamicModel:
    """Learn how the outputs y (T, m) of a plant answer its inputs u (T, p), sampled evenly.

    Args:
        u: an array or data frame, or a list of them for several experiments.
        y: likewise, with NaN for a value that was not measured.
        key: a PRNG key or a seed.
        y_lags: past values of each output that the model sees: one number, or one for each.
        u_lags: values of each input, from its delay backwards.
        delays: of each input, in rows; 0 lets u(t) act on y(t). Whichever of these three is not
            given is chosen on held-back rows. With none given, no lag is longer than 10.
        objective: "free-run", the error of simulating held-back blocks, or "nll", which is quicker
            and suits one-step prediction.
        method: the search for the free-run objective, as in `minimize`.
        budget: its evaluations, a gradient counting as four.
        inducing: rows on which the GP rests. By default all of a short record.
        rank: latent functions that the outputs share, as in `fit`; 0 makes their GPs independent.
        saturation: keep predictions within any level at which the record shows an output stuck.
        progress: show a bar on standard error; by default only on a terminal.
    """
    checks.check_choice("objective", objective, ("free-run", "nll"))
    checks.check_choice("method", method, METHODS)
    checks.check_count("budget", budget, 2 * tune.PARTICLES)
    checks.check_count("inducing", 1 if inducing is None else inducing, 1)
    options = Options(Q=2, widths=1, rank=rank, budget=2000)
    pairs = _read_experiments(u, y)
    names = pairs[0][0].names, pairs[0][1].names
    fixed = _fixed_lags(*map(len, names), y=y_lags, u=u_lags, delay=delays)
    whole = [np.vstack([pair[side].values for pair in pairs]) for side in range(2)]
    inputs, outputs = map(Scale.of_columns, whole)
    experiments = [(inputs.apply(a.values), outputs.apply(b.values)) for a, b in pairs]
    reach = arx.reach(len(whole[1]), len(names[1]), len(names[0]))
    anchors = _anchors(len(whole[1]), len(names[1]), inducing)
    _check_size(experiments, names[1], fixed, reach, anchors)
    keys = jax.random.split(as_key(key), 3)

    with bar(10, "identify", progress) as shown, one_blas_thread():
        chosen = arx.choose_lags(experiments, fixed)
        lags = _widen(chosen, fixed, reach)
        record = lags.record(experiments)
        shown.update(1)
        prior = make_prior(lags, chosen, record, anchors, keys[0], options)
        if saturation:
            limits = find_limits(*map(np.vstack, zip(*experiments, strict=True)))
            prior = prior._replace(narx=replace(prior.narx, limits=jnp.asarray(limits)))
        shown.update(1)
        part = record.excerpt(max(arx.MOST_TUNING, 16 * lags.depth), lags.depth)
        linear = [arx.Regression(lags, part, ~held).solve(chosen) for held in part.folds()]
        folds = tune.Folds(part, jnp.asarray(part.folds()), jnp.asarray(np.array(linear)))
        found = tune.BY_LIKELIHOOD
        if objective == "free-run":
            found = tune.search(
                prior, folds, keys[1], method, budget, lambda n: shown.update(6 * n)
            )
        members, runs = [], np.zeros((2, *part.y.shape))
        for x, share in zip(found.points, found.shares, strict=True):
            runs += share * np.asarray(tune.cross_validate(x, prior, folds))
            members.append(tune.finish(x, prior, record))
            shown.update(share)
        errors = np.array([mean_squares(each, part, ~part.given) for each in runs])
        committee = Committee.of(members, found.shares)
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((errors, committee))):
            raise ValueError("the search failed: its best model is not finite")
        # Held-back errors chose the model, so they flatter it. The bands match the worst block.
        worst = np.asarray(block_errors(jnp.asarray(runs), part, folds.held)).max(axis=1)
        noise = calibrate(committee, part, worst, keys[2])
        shown.update(shown.total - shown.n)
    exact = anchors >= np.sum(record.counted.any(axis=1))
    how = objective, "exact" if exact else "dtc"
    return DynamicModel(committee, noise, inputs, outputs, *names, *how, errors, found.history)


def _read_experiments(u: Any, y: Any) -> list[tuple[checks.Columns, checks.Columns]]:
    def listed(given: Any) -> list[Any]:
        several = isinstance(given, list | tuple) and given and getattr(given[0], "ndim", 0) > 0
        return list(given) if several else [given]

    us, ys = listed(u), listed(y)
    if len(us) != len(ys):
        raise ValueError(f"u has {len(us)} experiments but y has {len(ys)}")
    pairs: list[tuple[checks.Columns, checks.Columns]] = []
    for place, tables in enumerate(zip(us, ys, strict=True)):
        suffix = f"[{place}]" * (len(us) > 1)
        inputs = checks.read(tables[0], f"u{suffix}", pairs[0][0].names if pairs else None)
        outputs = checks.read(tables[1], f"y{suffix}", pairs[0][1].names if pairs else None)
        checks.require_same_rows(inputs, outputs)
        inputs.require_complete()
        pairs.append((inputs, outputs))
    return pairs


def _fixed_lags(inputs: int, outputs: int, **given: Counts) -> arx.Fixed:
    fixed = {}
    for (field, value), name in zip(given.items(), ("y_lags", "u_lags", "delays"), strict=True):
        if value is None:
            continue
        channels = outputs if field == "y" else inputs
        counts: Any = [value] * channels if isinstance(value, Integral) else np.ravel(value)
        for count in counts:
            checks.check_count(name, count, 0 if field == "delay" else 1)
        if len(counts) != channels:
            raise ValueError(f"expected {name} as one number or {channels}, got {len(counts)}")
        fixed[field] = tuple(map(int, counts))
    return fixed


def _anchors(rows: int, outputs: int, inducing: int | None) -> int:
    weights = 96 if rows <= arx.MOST_TUNING else 192
    usual = rows if rows * outputs <= MOST_EXACT else max(weights // outputs, 32)
    return min(inducing or usual, rows)


def _check_size(
    experiments: list[Any], names: tuple[str, ...], fixed: arx.Fixed, reach: int, anchors: int
) -> None:
    inputs, outputs = (part.shape[1] for part in experiments[0])
    past, count = (max(fixed.get(name, [reach])) for name in ("y", "u"))
    depth = arx.deepest(fixed, reach)
    if (shortest := min(len(y) for _, y in experiments)) <= depth:
        raise checks.TooFewValues(
            f"an experiment has {shortest} rows; lags of {depth} need more than that"
        )
    counts = np.sum(~np.isnan(np.vstack([y[depth:] for _, y in experiments])), axis=0)
    for name, found in zip(names, counts, strict=True):
        if found < LEAST_ROWS:
            raise checks.TooFewValues(
                f"output {name!r} has {found} values after the {depth} rows that start a record, "
                f"and needs {LEAST_ROWS}"
            )
    if (weights := outputs * (outputs * past + inputs * count + anchors)) > MOST_WEIGHTS:
        raise ValueError(
            f"the model could have {weights} weights, and the limit is {MOST_WEIGHTS}; "
            "give fewer lags, inducing points or channels"
        )


def _widen(lags: Lags, fixed: arx.Fixed, reach: int) -> Lags:
    least = min(_LEAST_LAGS, reach)
    y = tuple(max(count, least) for count in lags.y)
    u = tuple(max(n, min(least, reach + 1 - d)) for n, d in zip(lags.u, lags.delay, strict=True))
    return Lags(y, u, lags.delay)._replace(**fixed)
