"""PRNG keys from what users give."""

from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def as_key(key: Any) -> Array:
    """A PRNG key from a key or a seed, which may be traced."""
    if isinstance(key, Integral):
        return jax.random.key(int(key))
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"key must be a whole number or a JAX PRNG key, got {key!r}")
    is_seed = not key.shape and jnp.issubdtype(key.dtype, jnp.integer)
    return jax.random.key(key) if is_seed else key  # type: ignore[return-value]


def key_bits(key: Any) -> Any:
    """(2,) the words of `as_key(key)`, in NumPy unless traced. For a seed nothing is compiled."""
    if isinstance(key, Integral):
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    bits = jax.random.key_data(as_key(key))
    return (bits if isinstance(bits, jax.core.Tracer) else np.asarray(bits))[-2:]


def from_bits(bits: Any) -> Array:
    return jax.random.wrap_key_data(bits, impl="threefry2x32")
