"""What `identify` tried and found, as a model's summary tells it."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cgpjax.display import text
from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.ensemble import Ensemble
from cgpjax.dynamics.experiments import Channels, Plant
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.narx.simulate import Narx
from cgpjax.prepare.limits import UNLIMITED
from cgpjax.prepare.scaling import varies
from cgpjax.scoring.trial import LEAST_EXPLAINED


class Entry(NamedTuple):
    name: str
    share: float
    score: float  # the log MSE on held-back rows, averaged over folds and outputs


class Outcome(NamedTuple):
    """Plain values, which go in a file's header."""

    entries: list[Entry]  # those with a share are in the order of the ensemble's groups
    errors: list[list[float]]  # (2, m) held-back free-run and one-step MSE, in scaled units
    history: list[float]
    notes: list[str]
    objective: str
    inference: str

    @classmethod
    def of(
        cls,
        tried: Sequence[Candidate],
        shares: np.ndarray,
        folds: Folds,
        errors: np.ndarray,
        notes: list[str],
        objective: str,
    ) -> "Outcome":
        entries = [
            Entry(c.name, float(s), folds.score(c.run)) for c, s in zip(tried, shares, strict=True)
        ]
        scores = [
            s for c, entry in zip(tried, entries, strict=True) for s in (*c.history, entry.score)
        ]
        history = np.minimum.accumulate(np.nan_to_num(scores, nan=1e3, posinf=1e3)).tolist()
        how = objective, "dtc" if any(each.sparse for each in compress(tried, shares)) else "exact"
        return cls(entries, errors.tolist(), history * (objective != "nll"), notes, *how)

    def complaints(self, plant: Plant) -> list[str]:
        poor = (np.array(self.errors[0]) > 1 - LEAST_EXPLAINED) & varies(plant.record.y)
        names = text.listing(list(map(repr, compress(plant.channels.output_names, poor))))
        return [f"the model is poor: in free run it explains little of {names}"] * bool(names)

    def verdict(self) -> str:
        """What won, and by how much."""
        first, *others = sorted(self.entries, key=lambda entry: (-entry.share, entry.score))
        if not others:
            return f"{first.name}, learnt by {self.objective}."
        ratio = np.exp((others[0].score - first.score) / 2)
        return (
            f"{first.name} won: on held-back rows {others[0].name} had {ratio:.3g} times its RMSE."
        )

    def table(self, ensemble: Ensemble) -> str:
        best, groups = min(entry.score for entry in self.entries), iter(ensemble.groups)
        rows = [
            (
                name,
                f"{np.exp((score - best) / 2):.3g}",
                round(100 * share),
                _size(next(groups)) if share else "",
            )
            for name, share, score in self.entries
        ]
        return text.table(["candidate", "RMSE / best", "share %", "size"], rows)

    def outputs(self, channels: Channels, limits: np.ndarray) -> str:
        stuck = [
            ", ".join(text.number(v * spread + centre) for v in pair if abs(v) < UNLIMITED)
            for pair, centre, spread in zip(limits.T, *channels.outputs, strict=True)
        ]
        errors = np.sqrt(self.errors) * channels.outputs.std
        rows = zip(channels.output_names, *errors, stuck, strict=True)
        return text.table(
            ["output", "held-back free-run RMSE", "one-step", "saturates at"], list(rows)
        )


def _size(group: Any) -> str:
    def between(counts: Any) -> str:
        return " to ".join(map(str, sorted({min(counts), max(counts)})))

    if isinstance(group, Narx):
        members, anchors = group.anchors.shape[:2]
        parts = [f"y lags {between(group.lags.y)}", f"u lags {between(group.lags.u)}"]
        parts += [f"inducing points {anchors}"] * bool(anchors)
    else:
        members, latents = len(group.mean), group.system.projection.any(axis=2).sum(axis=1)
        parts = [f"states {between(group.orders())}"] + [f"GPs {between(latents)}"] * bool(
            latents.any()
        )
    return ", ".join(parts + [f"average of {members}"] * (members > 1))
