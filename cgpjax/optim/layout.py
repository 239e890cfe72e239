"""Searching over a pytree, such as a kernel, by laying its leaves end to end in one vector."""

from math import prod
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import Float, PyTree

from cgpjax.arrays import AnyArray, is_traced, namespace


class Layout(NamedTuple):
    """The structure of a point, and the shapes of its leaves. It is static under `jit`."""

    structure: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, point: PyTree) -> Self:
        leaves, structure = jax.tree.flatten(point)
        return cls(structure, tuple(map(np.shape, leaves)))

    def flatten(self, points: PyTree, name: str) -> Float[AnyArray, "*points D"]:
        """Join the leaves, which may share leading axes. An error calls the pytree by `name`."""
        leaves, structure = jax.tree.flatten(points)
        if structure != self.structure:
            raise ValueError(f"expected {name} to have the structure {self.structure}")
        found = list(map(np.shape, leaves))
        leading = found[0][: len(found[0]) - len(self.shapes[0])]
        expected = [(*leading, *shape) for shape in self.shapes]
        if found != expected:
            raise ValueError(f"expected {name} with leaves of shapes {expected}, got {found}")
        xp = jnp if is_traced(leaves) else np
        return xp.concatenate([xp.reshape(leaf, (*leading, -1)) for leaf in leaves], axis=-1)

    def unflatten(self, x: Float[AnyArray, "*points D"]) -> PyTree:
        """Invert `flatten`."""
        ends = np.cumsum([prod(shape) for shape in self.shapes])
        parts = namespace(x).split(x, ends[:-1], axis=-1)
        leading = x.shape[:-1]
        leaves = [
            part.reshape((*leading, *shape)) for part, shape in zip(parts, self.shapes, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)


def is_structured(bound: object) -> bool:
    """Whether a bound is a pytree other than a plain sequence of numbers, which is a vector."""
    if isinstance(bound, list | tuple):
        return hasattr(bound, "_fields") and any(map(np.ndim, bound))
    return bound is not None and not jax.tree_util.all_leaves([bound])


def restore(layout: Layout | None, x: Float[AnyArray, "*points D"]) -> PyTree:
    """Return the point in the form that its bounds were given in."""
    return x if layout is None else layout.unflatten(x)
