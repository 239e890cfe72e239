"""Where a NARX search starts: an ARX model, and a GP of its one-step residuals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cgpjax.dynamics.narx.arx import Regression
from cgpjax.dynamics.narx.lags import Lags
from cgpjax.dynamics.narx.relevance import independent_gaussians
from cgpjax.dynamics.narx.simulate import Narx
from cgpjax.dynamics.records import Record
from cgpjax.gp.convolved import output_gaussians
from cgpjax.gp.data import Data
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.prepare.scaling import farthest_points
from cgpjax.regression.options import Options
from cgpjax.regression.search import learn_from_python

MOST_VIEWED = 24  # regressors that the GP sees, the newest of each channel first
_MOST_LEARNT = 500  # values on which the likelihood is taken


class Prior(NamedTuple):
    """What a particle adjusts."""

    narx: Narx  # the ARX model, with the covariance that the likelihood chose for its residuals
    directions: Any
    residual: Any  # (m,) the ARX model's one-step error


def make_prior(
    lags: Lags, chosen: Lags, record: Record, anchors: int, key: np.ndarray, rank: int | None
) -> Prior:
    """`chosen` are the lags of the ARX model, and `lags` those that the final model may use."""
    x, usable = lags.regressors(lags.arrange(record))
    linear = Regression(lags, record).solve(chosen)
    errors = np.where(usable, record.y - x @ linear, np.nan)
    residual = np.sqrt(np.nanmean(errors**2, axis=0)) + 1e-7
    x, errors = x[usable.any(axis=1)], errors[usable.any(axis=1)]
    view = _view(lags, x)
    places = x @ view
    # An irrational stride spreads the rows evenly without locking on to a periodic input.
    order = np.argsort(np.arange(len(x)) * (1 + 5**0.5) / 2 % 1)
    rows = [order[~np.isnan(e[order])][: max(_MOST_LEARNT // len(residual), 40)] for e in errors.T]
    samples = [places[r] for r in rows], [errors[r, d] for d, r in enumerate(rows)]
    gaussians = _convolved(*samples, key, rank) if rank else independent_gaussians(*samples)
    relevance = np.einsum("ddck->k", gaussians.rate) + 0.1 / view.shape[1]
    picked = places[farthest_points(places * np.sqrt(relevance), min(anchors, len(x)))]
    parts = {"gaussians": gaussians, "view": view, "anchors": picked}
    narx = replace(Narx.arx(lags, linear), alpha=np.zeros(len(picked) * len(residual)), **parts)
    return Prior(narx, _directions(lags, x), residual)


def _convolved(
    x: list[np.ndarray], errors: list[np.ndarray], key: np.ndarray, rank: int
) -> Gaussians:
    """The covariance of `fit`, in which the outputs share latent functions."""
    options = Options(Q=2, widths=1, rank=rank, budget=2000)
    learnt = learn_from_python(
        Data.from_outputs(x, errors), max(map(len, x)), key, options, progress=False
    )
    heights, rate = map(np.asarray, output_gaussians(learnt.params))
    sizes = [10 * np.sqrt(np.mean(each**2)) + 1e-6 for each in errors]
    spread = np.minimum(learnt.outputs.std, sizes)  # a constant's is arbitrary
    return Gaussians(heights * np.outer(spread, spread)[..., None], rate / learnt.inputs.std**2)


def _view(lags: Lags, x: np.ndarray) -> np.ndarray:
    """(n, k) the newest regressors, and each output's slope, which a slow one's lags hide."""
    unit = dict(zip(lags.layout, np.eye(x.shape[1]), strict=True))
    first = {"y": (1,) * len(lags.y), "u": lags.delay}
    terms = sorted(lags.terms, key=lambda term: term[2] - first[term[0]][term[1]])
    slopes = [unit["y", d, 1] - unit["y", d, min(n, 3)] for d, n in enumerate(lags.y) if n > 1]
    count = max(MOST_VIEWED - len(slopes), len(lags.y) + len(lags.u))
    view = np.column_stack([*(unit[term] for term in terms[:count]), *slopes])
    spread = np.std(x @ view, axis=0)
    return view / np.where(spread > 1e-9, spread, 1)


def _directions(lags: Lags, x: np.ndarray) -> np.ndarray:
    """(n, n') uncorrelated changes of the linear part, which together have unit mean square.

    Directions that the record hardly excites stay small, since a new input might excite them.
    """
    columns = lags.columns(lags)
    power, axes = np.linalg.eigh(x[:, columns].T @ x[:, columns] / len(x))
    directions = np.zeros((x.shape[1], len(columns)))
    directions[columns] = axes * np.sqrt(power.clip(0) / len(columns)) / (power.clip(0) + 1e-6)
    return directions
