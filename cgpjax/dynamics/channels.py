"""How a user's columns become a model's."""

from typing import NamedTuple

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
