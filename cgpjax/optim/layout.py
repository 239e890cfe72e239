"""Searching over a pytree, such as a kernel, by laying its leaves end to end in one vector."""

from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cgpjax.arrays import is_traced


class Layout(NamedTuple):
    """The structure of a point, and the shapes of its leaves. It is static under `jit`."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, point: Any) -> "Layout":
        leaves, structure = jax.tree.flatten(point)
        return cls(structure, tuple(map(np.shape, leaves)))

    def flatten(self, points: Any, name: str) -> Any:
        """(..., D), from a pytree whose leaves may share leading axes."""
        leaves, structure = jax.tree.flatten(points)
        if structure != self.structure:
            raise ValueError(f"expected {name} to have the structure {self.structure}")
        leading = np.shape(leaves[0])[: np.ndim(leaves[0]) - len(self.shapes[0])]
        expected = [(*leading, *shape) for shape in self.shapes]
        if (found := list(map(np.shape, leaves))) != expected:
            raise ValueError(f"expected {name} with leaves of shapes {expected}, got {found}")
        xp: Any = jnp if is_traced(leaves) else np
        return xp.concatenate([xp.reshape(leaf, (*leading, -1)) for leaf in leaves], axis=-1)

    def unflatten(self, x: Any) -> Any:
        """The inverse of `flatten`."""
        ends = np.cumsum([prod(shape) for shape in self.shapes])
        parts = zip(x.__array_namespace__().split(x, ends[:-1], axis=-1), self.shapes, strict=True)
        leaves = [part.reshape((*x.shape[:-1], *shape)) for part, shape in parts]
        return jax.tree.unflatten(self.structure, leaves)


def is_structured(bound: Any) -> bool:
    """Whether it is a pytree other than a plain sequence of numbers, which is a vector."""
    if isinstance(bound, list | tuple):
        return hasattr(bound, "_fields") and any(map(np.ndim, bound))
    return not jax.tree_util.all_leaves([bound]) and bound is not None


def restore(layout: Layout | None, x: Any) -> Any:
    """The point in the form that its bounds were given in."""
    return x if layout is None else layout.unflatten(x)
