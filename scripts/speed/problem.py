"""The likelihood that every contender computes: two outputs, three inputs, one latent function."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

_Vector = TypeVar("_Vector", np.ndarray, Array)

PARTICLES = 20
ITERATIONS = {80: 100, 120: 50, 400: 8, 1000: 1}  # of a swarm run, for each N
DIMENSIONS = 14
POINT = np.linspace(-0.8, 0.8, DIMENSIONS)  # inside the box [-1, 1], where K always factors


class Task(NamedTuple):
    run: Callable[[], object]  # only this is timed
    likelihoods: int = 1
    prepare: Callable[[], object] = lambda: None


def data(
    size: int, outputs: int = 2, inputs: int = 3
) -> tuple[Float[np.ndarray, "m T n"], Float[np.ndarray, "m T"]]:
    """Return the inputs and values of each output, with `size` values in all."""
    random = np.random.default_rng(0)
    x = random.normal(size=(outputs, size // outputs, inputs))
    return x, np.sin(x.sum(axis=-1)) + 0.1 * random.normal(size=x.shape[:2])


def split(positive: _Vector) -> tuple[_Vector, ...]:
    """Cut the exponential of a particle into the fields of `Params`."""
    nu = positive[:2].reshape(2, 1)
    precision = positive[2:8].reshape(2, 3)
    upsilon = positive[8:9]
    latent_precision = positive[9:12].reshape(1, 3)
    noise = 0.05 * positive[12:]
    return nu, precision, upsilon, latent_precision, noise
