"""The likelihood that every contender computes: two outputs, three inputs, one latent function."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

PARTICLES = 20
ITERATIONS = {80: 100, 120: 50, 400: 8, 1000: 1}  # of a swarm run, for each N
DIMENSIONS = 14
POINT = np.linspace(-0.8, 0.8, DIMENSIONS)  # inside the box [-1, 1], where K always factors


class Task(NamedTuple):
    run: Callable[[], Any]  # only this is timed
    likelihoods: int = 1
    prepare: Callable[[], Any] = lambda: None


def data(size: int, outputs: int = 2, inputs: int = 3) -> tuple[np.ndarray, np.ndarray]:
    """Inputs (outputs, size / outputs, inputs), each output on its own, and their values."""
    random = np.random.default_rng(0)
    x = random.normal(size=(outputs, size // outputs, inputs))
    return x, np.sin(x.sum(axis=-1)) + 0.1 * random.normal(size=x.shape[:2])


def split(positive: Any) -> tuple[Any, ...]:
    """The fields of `Params`, from the exponential of a particle."""
    p = positive
    return p[:2].reshape(2, 1), p[2:8].reshape(2, 3), p[8:9], p[9:12].reshape(1, 3), 0.05 * p[12:]
