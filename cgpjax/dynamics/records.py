"""A plant's experiments, arranged for training and divided into folds."""

from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """Experiments end to end, in scaled units."""

    drive: Any  # (T, .)
    y: Any  # (T, m) with gaps interpolated
    seen: Any  # (T, m) False at a gap
    given: Any  # (T,) True on the rows that start an experiment, which are never predicted

    @property
    def counted(self) -> Any:
        return self.seen & ~self.given[:, None]

    def excerpt(self, most: int, depth: int) -> "Record":
        """At most `most` rows, as four stretches spread over the record."""
        if len(self.y) <= most:
            return self
        length = most // 4
        rows = (
            np.linspace(0, len(self.y) - length, 4).astype(int)[:, None] + np.arange(length)
        ).ravel()
        part = Record(*(field[rows] for field in self))
        return part._replace(given=part.given | (np.arange(len(rows)) % length < depth))

    def folds(self, count: int = 3) -> np.ndarray:
        """(count, T) blocks of consecutive rows, each held back in turn."""
        block = (np.cumsum(~self.given) - 1) * count // np.sum(~self.given)
        return block == np.arange(count)[:, None]
