"""The base class of any other covariance than that of `Params`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cgpjax.gp.data import Data

Ranges = dict[str, tuple[Any, Any, Any]]  # for each field: least, most and shape
_LOG_NOISE = np.log(1e-10), 0.0  # suits outputs of unit variance


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(field,))
@dataclass(frozen=True, kw_only=True)
class Kernel(ABC):
    """A covariance between outputs, which exact inference takes in the place of `Params`.

    A subclass lists its hyperparameters as fields and defines `covariance`. It becomes a frozen
    dataclass with keyword arguments, and a pytree. Let every real value of a field be valid, so
    that optimisers and samplers can move it freely: keep a positive number as its logarithm.

    Attributes:
        log_noise: (m,) natural logarithms of the noise variances.
    """

    log_noise: Array

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, kw_only=True)(cls))

    @abstractmethod
    def covariance(self, d: int, e: int, x: Array, z: Array) -> Array:
        """The scalar Cov[f_d(x), f_e(z)], for two (n,) points. `d` and `e` are Python integers."""

    @staticmethod
    def ranges(outputs: int, inputs: int) -> Ranges:
        """`{field: (least, most, shape)}`, for `bounds`. It may leave out `log_noise`."""
        raise NotImplementedError("define `ranges` in the kernel's class to give it a box")

    @classmethod
    def bounds(cls, outputs: int, inputs: int, **sizes: int) -> tuple[Self, Self]:
        """The lower and upper corners of a box, as `minimize` and `swarm` take them."""
        ranges = {"log_noise": (*_LOG_NOISE, outputs)} | cls.ranges(outputs, inputs, **sizes)
        lower = {name: jnp.full(shape, least, float) for name, (least, _, shape) in ranges.items()}
        upper = {name: jnp.full(shape, most, float) for name, (_, most, shape) in ranges.items()}
        return cls(**lower), cls(**upper)

    @property
    def noise(self) -> Array:
        """(m,) variances."""
        return jnp.exp(self.log_noise)


def pairwise(kernel: Kernel, rows: Data, columns: Data, upper: bool) -> Array:
    """The matrix, a pair of outputs at a time. With `upper`, blocks below the diagonal are zero."""
    _check(kernel, rows, columns)

    def block(d: int, e: int, x: Array, z: Array) -> Array:
        if upper and e < d:
            return jnp.zeros((len(x), len(z)))
        along_row = jax.vmap(partial(_entry, kernel, d, e), in_axes=(None, 0))
        return jax.vmap(along_row, in_axes=(0, None))(x, z)

    return jnp.block(
        [
            [block(d, e, x, z) for e, z in enumerate(columns.by_output(columns.x))]
            for d, x in enumerate(rows.by_output(rows.x))
        ]
    )


def variances(kernel: Kernel, X: Array) -> Array:
    """(T, m) of the noise-free outputs at the rows of X."""
    each = (partial(_entry, kernel, d, d) for d in range(len(kernel.log_noise)))
    return jnp.stack([jax.vmap(variance)(X, X) for variance in each], axis=1)


def _entry(kernel: Kernel, d: int, e: int, x: Array, z: Array) -> Array:
    value = jnp.asarray(kernel.covariance(d, e, x, z), float)
    if value.shape:
        name = type(kernel).__name__
        raise ValueError(f"expected {name}.covariance to return a scalar, got shape {value.shape}")
    return value


def _check(kernel: Kernel, *sets: Data) -> None:
    for data in sets:
        if (shape := jnp.shape(kernel.log_noise)) != (len(data.sizes),):
            raise ValueError(
                f"the kernel's log_noise has shape {shape}, but the data has {len(data.sizes)} "
                "outputs"
            )
