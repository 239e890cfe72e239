"""exp(-x) for x >= 0, faster on a CPU than XLA's `exp`, which divides and guards overflow."""

from math import factorial, log

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k * high is exact


@jax.custom_jvp
def decay(x: Array) -> Array:
    """exp(-x) = 2^-k exp(r) with |r| <= log(2) / 2, to two units in the last place."""
    x = jnp.minimum(x, 709.0)
    k = jnp.floor(x * (1 / log(2)) + 0.5)
    r = (k * _LOG2_HIGH - x) + k * _LOG2_LOW
    even: ArrayLike
    odd: ArrayLike
    square, even, odd = r * r, 1 / factorial(12), 1 / factorial(13)
    for power in range(10, 0, -2):  # two chains of Horner's rule keep the processor's units busy
        even, odd = even * square + 1 / factorial(power), odd * square + 1 / factorial(power + 1)
    # Adding 2^52 leaves the biased exponent in the low bits. At k = 1023 the result is zero.
    exponent = lax.bitcast_convert_type((2.0**52 + 1023) - k, jnp.int64) << 52
    return (1 + (r + square * (even + r * odd))) * lax.bitcast_convert_type(exponent, jnp.float64)


decay.defjvps(lambda change, value, _: -value * change)
