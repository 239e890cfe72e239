"""The free-run fitness of a GP-NARX model's settings, and a swarm's search of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.random import Generator

from cgpjax.dynamics.narx.prior import Prior
from cgpjax.dynamics.narx.simulate import Narx, fitness, held_back_runs
from cgpjax.dynamics.narx.train import Space, train
from cgpjax.dynamics.records import Record
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.optim import host
from cgpjax.optim.box import Box
from cgpjax.optim.keys import from_bits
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
LOWER, UPPER = np.array([[-3.0, -4.0, -2.0, -2.5, -0.4], [0.0, 0.3, 0.3, 1.5, 0.6]])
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


class Fold(NamedTuple):
    rows: Any  # (T,) that train the model
    free: Any  # (T,) that it simulates
    linear: Any  # (n, m) an ARX model of the training rows


def decode(x: Array, prior: Prior) -> tuple[Space, Array]:
    """The weights' prior and the gain.

    What matters in one step may not in a free run, and the reverse. So beside the covariance that
    the likelihood chose, each output gets a generic one that treats all regressors alike.
    """
    gain, learnt, generic, linear, length = 10**x
    heights, rate = prior.narx.gaussians
    heights = jnp.dstack([learnt**2 * heights, jnp.diag(generic * prior.residual) ** 2])
    rate = jnp.dstack([rate, jnp.full_like(rate[:, :, :1], 1 / rate.shape[-1])])
    gaussians = Gaussians(heights, rate / length**2)
    centre = replace(prior.narx, gaussians=gaussians)
    return Space.around(centre, prior.directions, linear * prior.residual), gain


@program()
def trial(x: Array, prior: Prior, record: Record, fold: Fold) -> tuple[Narx, Array, Array]:
    """The model that a particle gives on one fold, its free run (T, m) and its fitness."""
    space, gain = decode(x, prior)
    space = space._replace(centre=replace(space.centre, linear=fold.linear))
    narx = train(space, record, gain, fold.rows)
    runs = held_back_runs(narx, record, fold.free)
    return narx, runs[0], fitness(runs, record, fold.free)


class Found(NamedTuple):
    points: np.ndarray  # (members, D)
    shares: np.ndarray
    history: np.ndarray


BY_LIKELIHOOD = Found(STARTS[:1], np.ones(1), np.zeros(0))


def fly(cost: Callable[[np.ndarray], float], random: Generator, budget: int, members: int) -> Found:
    """The standard swarm's best points, weighted by 1 / MSE.

    The surface is so rough that the very best is partly a lucky one, and their average simulates
    new data better. The cost is called from Python, so that it is compiled only once.
    """
    box, settings = Box(LOWER, UPPER), Settings(PARTICLES, budget // PARTICLES - 1)
    points: list[np.ndarray] = []
    values: list[float] = []

    def recorded(x: np.ndarray) -> float:
        points.append(x)
        values.append(np.nan_to_num(cost(x), nan=np.inf, posinf=np.inf))
        return values[-1]

    draws = random.random((settings.iterations + 1, *host.draws_shape(box, settings)))
    host.search("standard", recorded, box, settings, draws, STARTS)
    history = np.minimum.accumulate(values)[PARTICLES - 1 :: PARTICLES]
    best, first = np.unique(values, return_index=True)
    shares = np.exp(np.nan_to_num(best[0]) - np.nan_to_num(best[:members]))
    shares = shares[shares >= 1 / 3]
    return Found(np.vstack(points)[first[: len(shares)]], shares / shares.sum(), history)


def descend(
    prior: Prior, record: Record, folds: list[Fold], key: np.ndarray, method: str, budget: int
) -> Found:
    """The best point of any other method of `minimize`, most of which need gradients."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *folds)
    # In so short a search one stalled flight must do, and a descent must leave room for others.
    options: dict[str, Any] = {"stall_iterations": 1, "descent_steps": 3, "particles": PARTICLES}
    options |= {"iterations": budget // PARTICLES}
    args = prior, record, stacked
    best = solve(make_task(_fitness, LOWER, UPPER, method, args, STARTS, options), from_bits(key))
    return Found(np.array([best.x]), np.ones(1), np.asarray(best.history))


def _fitness(x: Array, prior: Prior, record: Record, folds: Fold) -> Array:
    return lax.map(lambda fold: trial(x, prior, record, fold)[2], folds).mean()
