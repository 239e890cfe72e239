"""How a model does on values that were hidden from it, beside a plain baseline."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from cgpjax.display import text

LEAST_EXPLAINED = 0.2  # of the variance; hyperparameters tuned to pure noise can reach a tenth
_LOSES, _LOSES_ALONE = 1.1, 2.0  # RMSE over the baseline's, for all outputs together and for one
_NEGLIGIBLE = 0.02  # an RMSE below this share of the spread is good, whatever the baseline's
_LEAST_HIDDEN = 5


class Trial(NamedTuple):
    """Hidden values, one after another, and what was predicted for them."""

    output: np.ndarray
    measured: np.ndarray
    predicted: np.ndarray
    baseline: np.ndarray
    covered: np.ndarray  # by the 95% band

    @classmethod
    def join(cls, trials: Sequence["Trial"]) -> "Trial":
        return cls(*map(np.concatenate, zip(*trials, strict=True)))

    def average(self, values: np.ndarray, outputs: int) -> np.ndarray:
        counts = np.bincount(self.output, minlength=outputs)
        return np.bincount(self.output, values, outputs) / np.where(counts, counts, np.nan)

    def rmse(self, guess: np.ndarray, outputs: int) -> np.ndarray:
        return np.sqrt(self.average((self.measured - guess) ** 2, outputs))

    def table(self, names: Sequence[str], baseline: str) -> str:
        m = len(names)
        counts, covered = np.bincount(self.output, minlength=m), self.average(self.covered, m)
        errors = self.rmse(self.predicted, m), self.rmse(self.baseline, m)
        rows = zip(names, counts, *errors, np.round(100 * covered, 1), strict=True)
        header = ["output", "hidden", "RMSE", f"RMSE of {baseline}", "in 95% band"]
        return text.table(header, [row for row in rows if row[1]])

    def complaints(self, names: Sequence[str], Y: np.ndarray, baseline: str) -> list[str]:
        """What is wrong with the model of Y (T, m), if anything."""
        m, spread = len(names), np.nanstd(Y, axis=0)
        judged = (np.bincount(self.output, minlength=m) >= _LEAST_HIDDEN) & varies(Y)
        ours = self.rmse(self.predicted, m)
        level = np.fmax(self.rmse(np.nanmean(Y, axis=0)[self.output], m), spread / 2)
        least = np.where(judged, _NEGLIGIBLE * spread, 1)
        ratio = np.fmax(ours, least) / np.fmax(self.rmse(self.baseline, m), least)
        behind = judged.any() and np.log(ratio[judged]).mean() > np.log(_LOSES)
        found = {
            "explains little of": ours**2 > (1 - LEAST_EXPLAINED) * level**2,
            f"loses to {baseline} on": ratio > (_LOSES if behind else _LOSES_ALONE),
        }
        return [
            f"{what} {text.listing(list(map(repr, compress(names, where & judged))))}"
            for what, where in found.items()
            if (where & judged).any()
        ]


def varies(Y: np.ndarray) -> np.ndarray:
    """(m,) False for a column that is constant but for rounding."""
    low, high = np.nanmin(Y, axis=0), np.nanmax(Y, axis=0)
    return high - low > 1e-14 * np.maximum(np.abs(low), np.abs(high))
