"""Models from files of format version 1, whose error bars come from sample paths."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.conditions import Conditions
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.model import DynamicModel
from cgpjax.dynamics.narx.equations import Narx
from cgpjax.dynamics.narx.paths import Committee, PathNoise, SamplePaths
from cgpjax.dynamics.outcome import Entry, Outcome
from cgpjax.dynamics.uncertainty import Uncertainty
from cgpjax.prepare.limits import UNLIMITED
from cgpjax.storage import archive

# The entries of a file that hold the fields of `PathNoise`, in their order.
_NOISE_ENTRIES = "noise.doubt", "noise.drift", "noise.process", "noise.sensor"


@dataclass(frozen=True, eq=False, repr=False)
class Version1Model(DynamicModel):
    kind = "dynamic"
    format_version = 1

    committee: Committee
    noise: PathNoise

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header, arrays = self.committee.members.pack()
        header |= {"objective": self.objective, "inference": self.inference}
        arrays |= self.channels.pack_scales()
        arrays |= dict(zip(_NOISE_ENTRIES, self.noise, strict=True))
        arrays |= {
            "explaining": self.committee.variance_factor,
            "shares": self.committee.shares,
            "history": self.history,
            "held_back": np.array(self.outcome.errors),
        }
        return header, arrays

    @classmethod
    def restore(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        members = Narx.unpack(header, arrays)
        no_delays = (0,) * len(header["inputs"])
        no_cap = np.full(len(header["outputs"]), UNLIMITED)
        outcome = Outcome(
            entries=[Entry("Convolved GP-NARX", share=1.0, score=0.0)],
            errors=arrays["held_back"].tolist(),
            history=arrays["history"].tolist(),
            notes=[],
            objective=header["objective"],
            inference=header["inference"],
        )
        model = cls(
            channels=Channels.unpack(header, arrays, no_delays),
            ensemble=Ensemble((members,), arrays["shares"], no_cap),
            bands=None,
            outcome=outcome,
            model_error=None,
            conditions=Conditions(),
            committee=Committee(members, arrays["explaining"], arrays["shares"]),
            noise=PathNoise(*(arrays[name] for name in _NOISE_ENTRIES)),
        )
        model._check_shapes()
        return model

    @property
    def _uncertainty(self) -> Uncertainty:
        return SamplePaths(self.committee, self.noise)
