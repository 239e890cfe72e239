"""How a user's columns become a model's."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from cgpjax.arrays import AnyArray, is_traced
from cgpjax.dynamics.records import Inputs, delay
from cgpjax.prepare.scaling import Scale
from cgpjax.storage import archive


class Channels(NamedTuple):
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    inputs: Scale
    outputs: Scale
    delays: tuple[int, ...]  # rows by which each input is delayed before any model sees it

    def model_inputs(self, u: Inputs) -> Inputs:
        """Scale and delay one experiment's inputs."""
        return delay(self.inputs.apply(u), self.delays)

    def scale_input_row(self, u: ArrayLike) -> Float[AnyArray, "p"]:
        row = _as_row(u, "u", self.input_names)
        if not is_traced(row) and not np.isfinite(row).all():
            raise ValueError(f"u must be finite, got {row[0]}")
        return self.inputs.apply(row)[0]

    def scale_output_row(self, y: ArrayLike) -> Float[AnyArray, "m"]:
        row = _as_row(y, "y", self.output_names)
        if not is_traced(row) and np.isinf(row).any():
            raise ValueError(f"y must be finite, or NaN for a gap, got {row[0]}")
        return self.outputs.apply(row)[0]

    def pack_scales(self) -> archive.Arrays:
        return archive.flatten("inputs", self.inputs) | archive.flatten("outputs", self.outputs)

    @classmethod
    def unpack(
        cls, header: archive.Header, arrays: archive.Arrays, delays: tuple[int, ...]
    ) -> "Channels":
        return cls(
            input_names=tuple(header["inputs"]),
            output_names=tuple(header["outputs"]),
            inputs=archive.gather("inputs", Scale, arrays),
            outputs=archive.gather("outputs", Scale, arrays),
            delays=delays,
        )


def in_order(given: object, names: tuple[str, ...]) -> object:
    """Take values by name if they have these names, and otherwise as they come."""
    # A pandas Series has keys, but is no Mapping.
    if hasattr(given, "keys") and set(names) <= set(given.keys()):
        return [given[name] for name in names]  # type: ignore[index]
    return given


def _as_row(given: ArrayLike, label: str, names: tuple[str, ...]) -> Float[AnyArray, "1 _"]:
    values = in_order(given, names)
    row = (jnp if is_traced(values) else np).asarray(values, float).reshape(1, -1)
    if row.size != len(names):
        raise ValueError(f"expected {label} as one row of {len(names)} values, got {row.size}")
    return row
