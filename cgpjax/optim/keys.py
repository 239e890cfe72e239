"""PRNG keys from what users give."""

from numbers import Integral

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray, UInt32

from cgpjax.arrays import AnyArray
from cgpjax.runtime.guards import check_process

KeyOrSeed = PRNGKeyArray | int
KeyBits = UInt32[np.ndarray, "2"]  # a key's two words, which also seed NumPy's generator


def as_key(key: KeyOrSeed) -> PRNGKeyArray:
    """Return a PRNG key, given a key or a seed, which may be traced."""
    check_process()
    if isinstance(key, Integral):
        return jax.random.key(int(key))
    if not isinstance(key, jax.Array | np.ndarray):
        raise TypeError(f"key must be a whole number or a JAX PRNG key, got {key!r}")
    is_seed = not key.shape and jnp.issubdtype(key.dtype, jnp.integer)
    return jax.random.key(key) if is_seed else key


def key_bits(key: KeyOrSeed) -> KeyBits:
    """Return the words of `as_key(key)`, which is not traced. For a seed nothing is compiled."""
    check_process()
    if isinstance(key, Integral):
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    return np.asarray(jax.random.key_data(as_key(key)))[-2:]


def from_bits(bits: UInt32[AnyArray, "2"]) -> PRNGKeyArray:
    return jax.random.wrap_key_data(jnp.asarray(bits), impl="threefry2x32")
