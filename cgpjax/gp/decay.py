"""exp(-x) for x >= 0, faster on a CPU than XLA's `exp`, which divides and guards overflow."""

from math import factorial, log

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # k * high is exact
_LARGEST = 709.0  # gives k = 1023, at which the result is zero
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023  # of a float64


@jax.custom_jvp
def decay(x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Compute exp(-x) = 2^-k exp(r), with |r| <= log(2) / 2, to two units in the last place."""
    x = jnp.minimum(x, _LARGEST)
    k = jnp.floor(x * (1 / log(2)) + 0.5)
    r = (k * _LOG2_HIGH - x) + k * _LOG2_LOW

    # The Taylor series of exp(r), in two chains of Horner's rule to keep the processor busy.
    square = r * r
    even: Array | float = 1 / factorial(12)
    odd: Array | float = 1 / factorial(13)
    for power in range(10, 0, -2):
        even = even * square + 1 / factorial(power)
        odd = odd * square + 1 / factorial(power + 1)

    # Adding 2^52 leaves the biased exponent of 2^-k in the low bits.
    biased = lax.bitcast_convert_type((2.0**_MANTISSA_BITS + _EXPONENT_BIAS) - k, jnp.int64)
    power_bits = biased << _MANTISSA_BITS
    series = 1 + (r + square * (even + r * odd))
    return series * lax.bitcast_convert_type(power_bits, jnp.float64)


decay.defjvps(lambda tangent, value, _: -value * tangent)
