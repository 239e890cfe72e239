"""Where a NARX search starts: an ARX model, and a GP of its one-step residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.lags import Lags, Regressor
from cgpjax.dynamics.narx.arx import Regression
from cgpjax.dynamics.narx.equations import Narx
from cgpjax.dynamics.narx.relevance import independent_gaussians
from cgpjax.dynamics.records import Record
from cgpjax.gp.convolved import output_gaussians
from cgpjax.gp.data import Data
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.optim.keys import KeyBits
from cgpjax.prepare.scaling import farthest_points
from cgpjax.regression.options import Options
from cgpjax.regression.search import learn_from_python
from cgpjax.scoring.scores import mean_square

_MOST_GP_INPUTS = 24
_MOST_VALUES = 500  # of all outputs together, on which the likelihood is taken
_LEAST_VALUES = 40  # of each output
_TREND_LAG = 3  # an output's trend is its change since this lag


class NarxPrior(NamedTuple):
    """What the settings of a search adjust."""

    narx: Narx  # the ARX model, with the covariance that the likelihood chose for its residuals
    directions: Float[AnyArray, "n terms"]  # in which the linear part may change
    residual_std: Float[AnyArray, "m"]  # the ARX model's one-step error


def make_prior(
    lags: Lags, arx_lags: Lags, record: Record, inducing: int, key: KeyBits, rank: int | None
) -> NarxPrior:
    """Fit ARX and a covariance of its residuals. The final model may use all of `lags`."""
    x, usable = lags.regressors(lags.arrange(record))
    linear = Regression(lags, record).solve(arx_lags)
    residuals = np.asarray(record.y - x @ linear)
    residual_std = np.sqrt(mean_square(residuals, usable)) + 1e-7
    rows = usable.any(axis=1)
    x, residuals, usable = x[rows], residuals[rows], usable[rows]

    projection = _gp_projection(lags, x)
    points = x @ projection
    chosen = _likelihood_rows(usable)
    chosen_points = [points[rows] for rows in chosen]
    chosen_residuals = [residuals[rows, d] for d, rows in enumerate(chosen)]
    if rank:
        gaussians = _convolved_gaussians(chosen_points, chosen_residuals, key, rank)
    else:
        gaussians = independent_gaussians(chosen_points, chosen_residuals)

    relevance = np.einsum("ddck->k", gaussians.rate) + 0.1 / projection.shape[1]
    far_apart = farthest_points(points * np.sqrt(relevance), min(inducing, len(x)))
    narx = replace(
        Narx.arx(lags, linear),
        projection=projection,
        inducing=points[far_apart],
        gaussians=gaussians,
        alpha=np.zeros(len(far_apart) * len(residual_std)),
    )
    return NarxPrior(narx, _linear_directions(lags, x), residual_std)


def _likelihood_rows(usable: Bool[np.ndarray, "T m"]) -> list[Int[np.ndarray, "_"]]:
    """Choose each output's rows on which the likelihood is taken."""
    rows, m = usable.shape
    count = max(_MOST_VALUES // m, _LEAST_VALUES)
    # A stride of the golden ratio covers the rows evenly without locking on to a periodic input.
    order = np.argsort(np.arange(rows) * (1 + 5**0.5) / 2 % 1)
    return [order[used[order]][:count] for used in usable.T]


def _convolved_gaussians(
    x: list[np.ndarray], residuals: list[np.ndarray], key: KeyBits, rank: int
) -> Gaussians:
    """Learn the covariance of `fit`, in which the outputs share latent functions."""
    options = Options(Q=2, widths=1, rank=rank, budget=2000)
    data = Data.from_outputs(x, residuals)
    learnt = learn_from_python(data, max(map(len, x)), key, options, progress=False)
    amplitude, rate = map(np.asarray, output_gaussians(learnt.params))
    # The scale that `fit` gives to a constant output is arbitrary.
    largest_std = [10 * np.sqrt(np.mean(each**2)) + 1e-6 for each in residuals]
    std = np.minimum(learnt.outputs.std, largest_std)
    return Gaussians(amplitude * np.outer(std, std)[..., None], rate / learnt.inputs.std**2)


def _gp_projection(lags: Lags, x: Float[np.ndarray, "T n"]) -> Float[np.ndarray, "n k"]:
    """Return the map from a regressor vector to the GP's inputs, which get unit variance.

    They are the newest regressors of each channel, and each output's trend, which the lags of a
    slow output would hide.
    """
    unit = dict(zip(lags.layout, np.eye(x.shape[1]), strict=True))
    trends = [
        unit[Regressor("y", d, 1)] - unit[Regressor("y", d, min(count, _TREND_LAG))]
        for d, count in enumerate(lags.y)
        if count > 1
    ]

    def age(term: Regressor) -> int:
        newest = 1 if term.signal == "y" else lags.delay[term.channel]
        return term.lag - newest

    count = max(_MOST_GP_INPUTS - len(trends), len(lags.y) + len(lags.u))
    newest = [unit[term] for term in sorted(lags.terms, key=age)[:count]]
    projection = np.column_stack([*newest, *trends])
    std = np.std(x @ projection, axis=0)
    return projection / np.where(std > 1e-9, std, 1)


def _linear_directions(lags: Lags, x: Float[np.ndarray, "T n"]) -> Float[np.ndarray, "n terms"]:
    """Return changes of the linear part with uncorrelated effects, of unit mean square together.

    Directions that the record hardly excites stay small, since a new input might excite them.
    """
    columns = lags.columns(lags)
    power, axes = np.linalg.eigh(x[:, columns].T @ x[:, columns] / len(x))
    power = power.clip(0)
    directions = np.zeros((x.shape[1], len(columns)))
    directions[columns] = axes * np.sqrt(power / len(columns)) / (power + 1e-6)
    return directions
