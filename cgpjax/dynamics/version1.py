"""Models from files of format version 1, whose error bars come from sample paths."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from cgpjax.dynamics import stored
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.model import DynamicModel, Moments
from cgpjax.dynamics.narx.paths import Committee, Noise, ahead, draw, moments
from cgpjax.dynamics.outcome import Entry, Outcome
from cgpjax.dynamics.records import Record
from cgpjax.optim.keys import from_bits
from cgpjax.prepare.limits import UNLIMITED
from cgpjax.storage import archive


@dataclass(frozen=True, eq=False, repr=False)
class Version1Model(DynamicModel):
    kind = "dynamic"
    format_version = 1

    committee: Committee
    noise: Noise

    @classmethod
    def restore(cls, header: dict[str, Any], arrays: dict[str, Any]) -> "Version1Model":
        members, m = stored.unpack_narx(header["lags"], arrays), len(header["outputs"])
        found = arrays["held_back"].tolist(), arrays["history"].tolist()
        how = header["objective"], header["inference"]
        noise = archive.gather("noise", Noise, arrays)
        model = cls(
            stored.unpack_channels(header, arrays, (0,) * len(header["inputs"])),
            Ensemble((members,), arrays["shares"], np.full(m, UNLIMITED)),
            None,
            Outcome([Entry("Convolved GP-NARX", 1.0, 0.0)], *found, [], *how),
            Committee(members, arrays["explaining"], arrays["shares"]),
            noise,
        )
        model._check_shapes()
        return model

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        (members, explaining, shares), outcome = self.committee, self.outcome
        header, arrays = stored.pack_channels(self.channels)
        header |= {"lags": members.lags._asdict()}
        header |= {"objective": outcome.objective, "inference": outcome.inference}
        arrays |= stored.pack_narx(members) | archive.flatten("noise", self.noise)
        arrays |= {"explaining": explaining, "shares": shares, "history": self.history}
        return header, arrays | {"held_back": np.array(outcome.errors)}

    def _free_run(self, record: Record, known: int, paths: int, key: Any) -> Moments:
        return moments(
            self.committee, self.noise, self._arranged(record), 1.0, from_bits(key), paths
        )

    def _ahead(self, record: Record, steps: int, paths: int, key: Any) -> Moments:
        return ahead(
            self.committee, self.noise, self._arranged(record), from_bits(key), paths, steps
        )

    def _samples(self, record: Record, known: int, count: int, key: Any) -> np.ndarray:
        keys = jax.random.split(from_bits(key))
        _, drawn, white = draw(
            self.committee, self.noise, self._arranged(record), 1.0, keys[0], count
        )
        sensor = np.sqrt(self.noise.sensor) * np.asarray(jax.random.normal(keys[1], drawn.shape))
        return np.asarray(drawn + white + sensor)

    def _least_variance(self) -> np.ndarray:
        return np.asarray(self.noise.process + self.noise.sensor)

    def _arranged(self, record: Record) -> Record:
        return self.committee.members.lags.arrange(record)
