"""The stretches of a record that are held back in turn, and errors on them."""

from typing import Any, NamedTuple

import numpy as np

from cgpjax.dynamics.records import Record, horizons, stretches

SHORT = 4096  # rows up to which every third of a record is held back in turn
_MOST_TRAINING, _MOST_HELD = 12_000, 8_000  # rows of a longer one on which candidates compete
_FAR = 1e12  # the error of a run that diverges


class Folds(NamedTuple):
    record: Record
    held: Any  # (folds, T)

    @classmethod
    def of(cls, record: Record) -> "Folds":
        """Three folds of a short record. A long one needs only its last third, and not all rows."""
        values = np.cumsum(record.counted.any(axis=1))
        held = np.maximum(values - 1, 0) * 3 // values[-1] == np.arange(3)[:, None]
        if len(record.y) <= SHORT:
            return cls(record, held)
        return cls(record, held[-1:]).excerpt(_MOST_TRAINING, _MOST_HELD)

    def excerpt(self, training: int, held: int) -> "Folds":
        if len(self.held) > 1:
            return self
        rows = stretches(~self.held[0], training, 4) | stretches(self.held[0], held, 2)
        return Folds(self.record.part(rows), self.held[:, rows])

    @property
    def lead(self) -> int:
        """Measured rows before a free run: enough that a large model's start does not rule it."""
        return int(np.clip(len(self.record.y) // 200, 10, 100))

    @property
    def free(self) -> np.ndarray:
        """(folds, T) the held-back rows that are simulated."""
        lead = min(self.lead, np.median(self.record.lengths) / 10)
        return self.held & ~self.record.given & (self.record.age >= lead)

    @property
    def horizons(self) -> np.ndarray:
        """(T, 1) rows since each held-back run began."""
        return np.max([horizons(~free[:, None]) for free in self.free], axis=0)

    def residuals(self, run: np.ndarray) -> np.ndarray:
        """(T, m) of a held-back run, with NaN where there is none."""
        errors = np.nan_to_num(self.record.y - run, nan=_FAR).clip(-_FAR, _FAR)
        return np.where(self.record.seen & self.free.T.any(axis=1, keepdims=True), errors, np.nan)

    def errors(self, run: np.ndarray) -> np.ndarray:
        """(folds, m) mean squares of a held-back run (T, m); NaN where a fold has no values."""
        squares = np.nan_to_num(self.residuals(run)) ** 2
        counts = self.free @ self.record.seen.astype(float)
        return self.free @ squares / np.where(counts, counts, np.nan) + 1e-14

    def score(self, run: np.ndarray) -> float:
        """The log MSE, averaged over folds and outputs so that no single one rules it."""
        return float(np.nanmean(np.log(self.errors(run))))
