"""Normal draws of any shape, from a few compiled programs."""

import math

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.dynamics.chunks import power_of_two
from cgpjax.optim.keys import KeyBits, from_bits
from cgpjax.runtime.programs import program

_LEAST_DRAWS = 2**14


def standard_normal(key: KeyBits, shape: tuple[int, ...]) -> Float[np.ndarray, "..."]:
    """Return what `jax.random.normal` gives, which would compile a program for each shape.

    JAX's draw at a flat index does not depend on the shape, so a longer draw begins with this one.
    """
    size = math.prod(shape)
    return _draw(power_of_two(size, _LEAST_DRAWS), key)[:size].reshape(shape)


@program(static=1)
def _draw(size: int, key: KeyBits) -> Float[jax.Array, "size"]:
    return jax.random.normal(from_bits(key), (size,))
