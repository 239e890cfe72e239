"""A user's own table in the place of a plant."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from cgpjax.paper.problems import Split
from cgpjax.prepare import checks
from cgpjax.prepare.scaling import Scale

_MOST_TRAINING = 200  # records by default, as in the paper's largest experiments
_LEAST_ROWS = 8


@dataclass(frozen=True, eq=False)
class Records:
    X: np.ndarray  # (T, n)
    Y: np.ndarray  # (T, m), NaN for a gap
    names: tuple[str, ...]  # of the outputs
    training: int
    plant = "your data"

    @classmethod
    def of(cls, X: Any, Y: Any, training: int | None) -> "Records":
        """By default half of the rows train."""
        inputs, outputs = checks.placed_rows(checks.read(X, "X"), checks.read(Y, "Y"))
        outputs.require_values(_LEAST_ROWS)
        training = training or min(len(inputs.values) // 2, _MOST_TRAINING)
        return cls(inputs.values, outputs.values, outputs.names, training)

    @property
    def values(self) -> int:
        """That a run trains on, as a rule."""
        return max(round(self.training * np.sum(~np.isnan(self.Y)) / len(self.Y)), 1)

    def draw(self, validation: int, key: Array) -> Split:
        """Disjoint random rows, standardised by those that train: the box assumes that scale."""
        used = validation + self.training
        if used >= len(self.X):
            raise ValueError(
                f"of {len(self.X)} rows, {self.training} for training and {validation} for "
                "validation leave none to test on"
            )
        order = np.asarray(jax.random.permutation(key, len(self.X)))
        rows, seen = order[validation:used], ~np.isnan(self.Y)
        inputs, outputs = Scale.of_columns(self.X[rows]), Scale.of_columns(self.Y[rows])
        X, Y = inputs.apply(self.X), np.where(seen, outputs.apply(self.Y), 0)
        parts = np.tile(rows, (len(self.names), 1)), order[:validation], order[used:]
        return Split._make([X, Y, *parts, None if seen.all() else seen, outputs.std])
