"""The free-run fitness of a GP-NARX model's settings, and a swarm's search of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Scalar
from numpy.random import Generator

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.member import stack
from cgpjax.dynamics.narx.equations import Narx, fitness, held_back_runs
from cgpjax.dynamics.narx.prior import NarxPrior
from cgpjax.dynamics.narx.train import WeightSpace, train
from cgpjax.dynamics.records import Record
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.optim import host
from cgpjax.optim.box import Box
from cgpjax.optim.keys import KeyBits, from_bits
from cgpjax.optim.minimize import solve
from cgpjax.optim.settings import Settings
from cgpjax.optim.task import make_task
from cgpjax.runtime.programs import program

# A particle's coordinates, all log10:
#   gain     of the run that trains the weights
#   learnt   size of the likelihood's GP, over its choice
#   generic  size of a plain GP, over ARX's one-step error
#   linear   size of the change to ARX, likewise
#   length   factor on all length scales
LOWER = np.array([-3.0, -4.0, -2.0, -2.5, -0.4])
UPPER = np.array([0.0, 0.3, 0.3, 1.5, 0.6])
# Every search begins with these, which between them suit most plants. ARX itself is left out: it
# lies on a wide plateau, where its tuned score would hold the swarm.
STARTS = np.array(
    [
        [0.0, 0.0, -2.0, 1.0, 0.0],  # the likelihood's own model
        [-3.0, 0.0, -2.0, 0.5, 0.0],
        [-3.0, -4.0, -0.5, -1.5, 0.2],
        [-2.0, -4.0, -1.2, -1.0, 0.3],
        [-2.0, -4.0, -0.5, 0.5, 0.2],
    ]
)
PARTICLES = 8
_LEAST_WEIGHT = 1 / 3  # of a point in the average, over that of the best


class NarxFold(NamedTuple):
    training: Bool[AnyArray, "T"]  # the rows that train the model
    free: Bool[AnyArray, "T"]  # those that it simulates
    linear: Float[AnyArray, "n m"]  # an ARX model of the training rows


class FoldResult(NamedTuple):
    narx: Narx
    free_run: Float[AnyArray, "T m"]
    fitness: Scalar


class BestPoints(NamedTuple):
    """The settings whose models are averaged."""

    points: Float[np.ndarray, "members D"]
    shares: Float[np.ndarray, "members"]
    history: Float[np.ndarray, "iterations"]  # the best fitness as the search went on

    @classmethod
    def only(cls, point: Float[np.ndarray, "D"]) -> "BestPoints":
        return cls(point[None], np.ones(1), np.zeros(0))


def decode(x: Float[Array, "D"], prior: NarxPrior) -> tuple[WeightSpace, Scalar]:
    """Return the prior of the weights and the gain that a particle's coordinates stand for.

    What matters in one step may not in a free run, and the reverse. So beside the covariance that
    the likelihood chose, each output gets a generic one that treats all regressors alike.
    """
    gain, learnt, generic, linear, length = 10**x
    amplitude, rate = prior.narx.gaussians
    amplitude = jnp.dstack([learnt**2 * amplitude, jnp.diag(generic * prior.residual_std) ** 2])
    generic_rate = jnp.full_like(rate[:, :, :1], 1 / rate.shape[-1])
    rate = jnp.dstack([rate, generic_rate]) / length**2
    centre = replace(prior.narx, gaussians=Gaussians(amplitude, rate))
    return WeightSpace.around(centre, prior.directions, linear * prior.residual_std), gain


@program()
def train_on_fold(
    x: Float[Array, "D"], prior: NarxPrior, record: Record, fold: NarxFold
) -> FoldResult:
    """Train the model that a particle stands for, and score it on the fold's held-back rows."""
    space, gain = decode(x, prior)
    space = space._replace(centre=replace(space.centre, linear=fold.linear))
    narx = train(space, record, gain, fold.training)
    runs = held_back_runs(narx, record, fold.free)
    free_run, _ = runs
    return FoldResult(narx, free_run, fitness(runs, record, fold.free))


def search_by_swarm(
    cost: Callable[[np.ndarray], float], random: Generator, budget: int, members: int
) -> BestPoints:
    """Return the standard swarm's best points, weighted by 1 / MSE.

    The surface is so rough that the very best is partly a lucky one, and their average simulates
    new data better. The cost is called from Python, so that it is compiled only once.
    """
    points: list[np.ndarray] = []
    values: list[float] = []

    def recorded_cost(x: np.ndarray) -> float:
        points.append(x)
        values.append(np.nan_to_num(cost(x), nan=np.inf, posinf=np.inf))
        return values[-1]

    box = Box(LOWER, UPPER)
    settings = Settings(PARTICLES, budget // PARTICLES - 1)
    draws = random.random((settings.iterations + 1, *host.draws_shape(box, settings)))
    host.search("standard", recorded_cost, box, settings, draws, STARTS)

    history = np.minimum.accumulate(values)[PARTICLES - 1 :: PARTICLES]
    ranked, places = np.unique(values, return_index=True)
    ranked = np.nan_to_num(ranked[:members])
    weights = np.exp(ranked[0] - ranked)
    weights = weights[weights >= _LEAST_WEIGHT]
    return BestPoints(np.vstack(points)[places[: len(weights)]], weights / weights.sum(), history)


def search_by_method(
    method: str, prior: NarxPrior, record: Record, folds: list[NarxFold], key: KeyBits, budget: int
) -> BestPoints:
    """Return the best point of any other method of `minimize`, most of which need gradients."""
    options = {
        "particles": PARTICLES,
        "iterations": budget // PARTICLES,
        "stall_iterations": 1,  # in so short a search one stalled iteration must do
        "descent_steps": 3,  # a descent must leave room for others
    }
    args = prior, record, stack(folds)
    task = make_task(_mean_fitness, LOWER, UPPER, method, args, STARTS, options)
    best = solve(task, from_bits(key))
    return BestPoints(np.array([best.x]), np.ones(1), np.asarray(best.history))


def _mean_fitness(x: Array, prior: NarxPrior, record: Record, folds: NarxFold) -> Scalar:
    return lax.map(lambda fold: train_on_fold(x, prior, record, fold).fitness, folds).mean()
