"""How a model does on values that were hidden from it, beside a plain baseline."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from cgpjax.display import text
from cgpjax.prepare.scaling import varies
from cgpjax.scoring import scores

LEAST_EXPLAINED = 0.2  # of the variance; hyperparameters tuned to pure noise can reach a tenth
_LOSES_TOGETHER = 1.1  # RMSE over the baseline's, in the geometric mean over the outputs
_LOSES_ALONE = 2.0  # the same for one output, when the others do well
_NEGLIGIBLE = 0.02  # an RMSE below this share of the std is good, whatever the baseline's
_LEAST_HIDDEN = 5  # values, for an output to be judged


class TrialScores(NamedTuple):
    """Each output's scores. They are NaN for an output of which no value was hidden."""

    hidden: Int[np.ndarray, "m"]
    rmse: Float[np.ndarray, "m"]
    baseline_rmse: Float[np.ndarray, "m"]
    coverage: Float[np.ndarray, "m"]  # percent


class Trial(NamedTuple):
    """Hidden values, one after another, and what was predicted for them, in the data's units."""

    output: Int[np.ndarray, "hidden"]
    measured: Float[np.ndarray, "hidden"]
    predicted: Float[np.ndarray, "hidden"]
    baseline: Float[np.ndarray, "hidden"]
    covered: Bool[np.ndarray, "hidden"]  # by the 95% band

    @classmethod
    def of(
        cls,
        hidden: Bool[np.ndarray, "T m"],
        measured: Float[np.ndarray, "T m"],
        predicted: Float[np.ndarray, "T m"],
        baseline: Float[np.ndarray, "T m"],
        covered: Bool[np.ndarray, "T m"],
    ) -> "Trial":
        """Pick the hidden values out of whole tables."""
        _, output = np.nonzero(hidden)
        return cls(output, measured[hidden], predicted[hidden], baseline[hidden], covered[hidden])

    @classmethod
    def join(cls, trials: Sequence["Trial"]) -> "Trial":
        return cls(*map(np.concatenate, zip(*trials, strict=True)))

    def score(self, outputs: int) -> TrialScores:
        measured = self._by_output(self.measured, outputs)
        seen = ~np.isnan(measured)
        return TrialScores(
            hidden=seen.sum(axis=0),
            rmse=scores.rmse(measured, self._by_output(self.predicted, outputs)),
            baseline_rmse=scores.rmse(measured, self._by_output(self.baseline, outputs)),
            coverage=scores.coverage(self._by_output(self.covered, outputs), seen),
        )

    def rmse_ratio(self, rival: "Trial", compared: Bool[np.ndarray, "m"]) -> float:
        """Return its RMSE over the rival's, in the geometric mean over the `compared` outputs."""
        own_rmse = self.score(len(compared)).rmse[compared]
        rival_rmse = rival.score(len(compared)).rmse[compared]
        return np.exp(np.nanmean(np.log(own_rmse / rival_rmse)))

    def table(self, names: Sequence[str], baseline: str) -> str:
        """Tabulate the scores of the outputs that had values hidden."""
        found = self.score(len(names))
        header = ["output", "hidden", "RMSE", f"RMSE of {baseline}", "in 95% band"]
        columns = names, found.hidden, found.rmse, found.baseline_rmse, found.coverage.round(1)
        rows = zip(*columns, strict=True)
        return text.table(header, list(compress(rows, found.hidden > 0)))

    def complaints(
        self,
        names: Sequence[str],
        Y: Float[np.ndarray, "T m"],
        baseline: str,
        matters: Bool[np.ndarray, "m"] | bool = True,
    ) -> list[str]:
        """Say what is wrong with the model of Y, if anything, in phrases that follow "it"."""
        found = self.score(len(names))
        judged = (found.hidden >= _LEAST_HIDDEN) & varies(Y) & matters
        faults = {
            "explains little of": judged & self._explains_little(found, Y),
            f"loses to {baseline} on": judged & _loses_to_baseline(found, Y, judged),
        }
        complaints = []
        for phrase, is_faulty in faults.items():
            if faulty := [repr(name) for name in compress(names, is_faulty)]:
                complaints.append(f"{phrase} {text.listing(faulty)}")
        return complaints

    def _explains_little(
        self, found: TrialScores, Y: Float[np.ndarray, "T m"]
    ) -> Bool[np.ndarray, "m"]:
        measured = self._by_output(self.measured, Y.shape[1])
        rmse_of_mean = scores.rmse(measured, np.nanmean(Y, axis=0, keepdims=True))
        # The hidden values may happen to lie near the mean, and leave little to explain.
        to_explain = np.fmax(rmse_of_mean, np.nanstd(Y, axis=0) / 2)
        return found.rmse**2 > (1 - LEAST_EXPLAINED) * to_explain**2

    def _by_output(
        self, values: Shaped[np.ndarray, "hidden"], outputs: int
    ) -> Float[np.ndarray, "most m"]:
        """Put each output's values in a column of its own, padded with NaN."""
        counts = np.bincount(self.output, minlength=outputs)
        columns = np.full((outputs, counts.max()), np.nan)
        is_filled = np.arange(counts.max()) < counts[:, None]
        columns[is_filled] = values[np.argsort(self.output, kind="stable")]
        return columns.T


def _loses_to_baseline(
    found: TrialScores, Y: Float[np.ndarray, "T m"], judged: Bool[np.ndarray, "m"]
) -> Bool[np.ndarray, "m"]:
    negligible = np.where(judged, _NEGLIGIBLE * np.nanstd(Y, axis=0), 1)
    ratio = np.fmax(found.rmse, negligible) / np.fmax(found.baseline_rmse, negligible)
    all_lose = judged.any() and np.log(ratio[judged]).mean() > np.log(_LOSES_TOGETHER)
    return ratio > (_LOSES_TOGETHER if all_lose else _LOSES_ALONE)
