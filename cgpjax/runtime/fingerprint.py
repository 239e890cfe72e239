"""Noticing when a function has changed because the values that it captures have."""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


def fingerprint(function: Callable[..., Any], *args: Any) -> Hashable:
    """Equal for two calls only if `function` traces to the same operations and constants.

    `jit` knows a function by its identity, and so keeps the globals and attributes that it saw
    first. As a static argument, this makes it compile again when they change.
    """
    program = jax.make_jaxpr(lambda *args: function(*args))(*args)  # a new lambda is never cached
    digest = hashlib.sha256(str(program).encode())
    for constant in _constants(program):
        if isinstance(constant, jax.core.Tracer):  # its value cannot be known
            return object()
        if isinstance(constant, jax.Array) and jax.dtypes.issubdtype(
            constant.dtype, jax.dtypes.prng_key
        ):
            constant = jax.random.key_data(constant)
        digest.update(np.asarray(constant).tobytes())
    return digest.digest()


def _constants(part: Any) -> Iterator[Any]:
    """Those of inner programs too, which printing leaves out."""
    if isinstance(part, ClosedJaxpr):  # in later versions of JAX, every Jaxpr
        yield from part.consts
        part = part.jaxpr
    if isinstance(part, Jaxpr):
        for equation in part.eqns:
            yield from (each.val for each in equation.invars if isinstance(each, Literal))
            yield from _constants(tuple(equation.params.values()))
    elif isinstance(part, tuple):
        for each in part:
            yield from _constants(each)
