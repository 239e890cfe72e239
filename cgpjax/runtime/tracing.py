"""Telling whether `jit`, `vmap` or `grad` is at work on some values."""

from typing import Any

import jax


def is_traced(values: Any) -> bool:
    """Whether any leaf is a tracer, whose value cannot be looked at."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
