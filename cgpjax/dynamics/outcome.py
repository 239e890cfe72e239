"""What `identify` tried and found, as a model's summary tells it."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.display import text
from cgpjax.dynamics.candidates import Candidate, Shares
from cgpjax.dynamics.channels import Channels
from cgpjax.dynamics.contest import Contest
from cgpjax.dynamics.experiments import Plant
from cgpjax.dynamics.folds import Folds
from cgpjax.dynamics.member import Member
from cgpjax.prepare.limits import UNLIMITED, Limits
from cgpjax.prepare.scaling import varies
from cgpjax.scoring.trial import LEAST_EXPLAINED

_FAILED = 1e3  # stands for a score that is not finite


class Entry(NamedTuple):
    name: str
    share: float
    score: float  # the log MSE on held-back rows, averaged over folds and outputs


class Outcome(NamedTuple):
    """The result of a contest in plain values, which go in a file's header."""

    entries: list[Entry]  # those with a share are in the order of the ensemble's groups
    errors: list[list[float]]  # (2, m) held-back free-run and one-step MSE, in scaled units
    history: list[float]
    notes: list[str]
    objective: str
    inference: str

    @classmethod
    def of(
        cls,
        contest: Contest,
        shares: Shares,
        scores: Sequence[float],
        errors: Float[np.ndarray, "2 m"],
    ) -> "Outcome":
        tried, objective = contest.tried, contest.options.objective
        entries = [
            Entry(candidate.name, float(share), score)
            for candidate, share, score in zip(tried, shares, scores, strict=True)
        ]
        sparse = any(winner.sparse for winner in compress(tried, shares))
        return cls(
            entries=entries,
            errors=errors.tolist(),
            history=[] if objective == "nll" else _best_so_far(tried, contest.folds),
            notes=contest.notes + contest.plant.notes,
            objective=objective,
            inference="dtc" if sparse else "exact",
        )

    def poor_outputs(self, plant: Plant) -> list[str]:
        """Name the outputs of which a free run explains little."""
        free_run_mse, _ = np.array(self.errors)
        poor = (free_run_mse > 1 - LEAST_EXPLAINED) & varies(np.asarray(plant.record.y))
        return list(compress(plant.channels.output_names, poor))

    def verdict(self) -> str:
        """Say what won, and by how much."""
        winner, *others = sorted(self.entries, key=lambda entry: (-entry.share, entry.score))
        if not others and self.objective == "free-run":
            return f"{winner.name} was the only candidate."
        if not others:
            return f"{winner.name}, learnt by {self.objective}."
        second = others[0]
        ratio = np.exp((second.score - winner.score) / 2)
        how = "won, as no larger model was clearly better" if ratio < 1 else "won"
        return (
            f"{winner.name} {how}: on held-back rows {second.name} had {ratio:.3g} times its RMSE."
        )

    def candidates_table(self, groups: Sequence[Member]) -> str:
        best = min(entry.score for entry in self.entries)
        sizes = map(_describe_size, groups)
        rows = []
        for entry in self.entries:
            ratio = np.exp((entry.score - best) / 2)
            size = next(sizes) if entry.share else ""
            rows.append((entry.name, f"{ratio:.3g}", round(100 * entry.share), size))
        return text.table(["candidate", "RMSE / best", "share %", "size"], rows)

    def outputs_table(self, channels: Channels, limits: Limits, unstable: bool) -> str:
        scale = channels.outputs
        free_run, one_step = np.sqrt(self.errors) * scale.std
        rows = []
        for d, name in enumerate(channels.output_names):
            found = [limit for limit in limits[:, d] if abs(limit) < UNLIMITED]
            levels = [text.number(limit * scale.std[d] + scale.centre[d]) for limit in found]
            rows.append((name, None if unstable else free_run[d], one_step[d], ", ".join(levels)))
        return text.table(["output", "held-back free-run RMSE", "one-step", "saturates at"], rows)


def _best_so_far(tried: Sequence[Candidate], folds: Folds) -> list[float]:
    scores: list[float] = []
    for candidate in tried:
        scores += [*candidate.history, folds.score(candidate.run)]
    return np.minimum.accumulate(np.nan_to_num(scores, nan=_FAILED, posinf=_FAILED)).tolist()


def _describe_size(group: Member) -> str:
    phrases = group.describe_size()
    members = len(jax.tree.leaves(group)[0])
    if members > 1:
        phrases = [*phrases, f"average of {members}"]
    return ", ".join(phrases)
