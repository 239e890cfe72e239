"""A user's own table in the place of a plant."""

from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from numpy.typing import ArrayLike

from cgpjax.paper.problems import Split
from cgpjax.prepare import checks
from cgpjax.prepare.scaling import Scale

_MOST_TRAINING = 200  # records by default, as in the paper's largest experiments
_LEAST_ROWS = 8


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of a user's data, with a size of training set."""

    X: Float[np.ndarray, "T n"]
    Y: Float[np.ndarray, "T m"]  # NaN for a gap
    names: tuple[str, ...]  # of the outputs
    training: int
    plant = "your data"

    @classmethod
    def of(cls, X: ArrayLike, Y: ArrayLike, training: int | None) -> "Records":
        """Check the data. By default half of the rows train."""
        inputs, outputs = checks.placed_rows(checks.read(X, "X"), checks.read(Y, "Y"))
        outputs.require_values(_LEAST_ROWS)
        training = training or min(len(inputs.values) // 2, _MOST_TRAINING)
        return cls(inputs.values, outputs.values, outputs.names, training)

    @property
    def values(self) -> int:
        """The number of values that a run trains on, on average."""
        return max(round(self.training * np.sum(~np.isnan(self.Y)) / len(self.Y)), 1)

    def draw(self, validation: int, key: PRNGKeyArray) -> Split:
        """Draw disjoint rows, and standardise by those that train: the box assumes that scale."""
        used = validation + self.training
        if used >= len(self.X):
            raise ValueError(
                f"of {len(self.X)} rows, {self.training} for training and {validation} for "
                "validation leave none to test on"
            )
        order = np.asarray(jax.random.permutation(key, len(self.X)))
        rows = order[validation:used]
        seen = ~np.isnan(self.Y)
        inputs = Scale.of_columns(self.X[rows])
        outputs = Scale.of_columns(self.Y[rows])
        return Split(
            X=inputs.apply(self.X),
            Y=np.where(seen, outputs.apply(self.Y), 0),
            training=np.tile(rows, (len(self.names), 1)),
            validation=order[:validation],
            test=order[used:],
            seen=None if seen.all() else seen,
            std=outputs.std,
        )
