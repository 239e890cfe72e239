"""The model that `fill` learns, with the record that it has filled."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.random import default_rng

from cgpjax.drivers.cases import Estimate
from cgpjax.filling import periods, stored, summary
from cgpjax.filling.posterior import GapPosterior
from cgpjax.filling.predictor import Predictor
from cgpjax.filling.record import Record
from cgpjax.optim.keys import KeyOrSeed, key_bits
from cgpjax.prepare import checks
from cgpjax.runtime.guards import check_process
from cgpjax.storage import archive
from cgpjax.storage.model import FittedModel


@dataclass(frozen=True, eq=False, repr=False)
class FillModel(FittedModel):
    """What `fill` returns with `return_model`. Print it for a summary.

    Its methods describe the record of that call, with a row for each of its times, in order. To
    move it to another record, give it to `fill` as `model`.
    """

    kind: ClassVar[str] = "filling"
    format_version: ClassVar[int] = 4
    is_dynamic: ClassVar[bool] = False

    _predictor: Predictor
    _record: Record
    _drivers: summary.Drivers
    _notes_on_learning: tuple[str, ...]
    _notes_on_record: tuple[str, ...]
    _estimates: list[list[Estimate]] | None = None  # if they need not be found again

    def __post_init__(self) -> None:
        names = tuple(quantity.name for quantity in self._predictor.quantities)
        object.__setattr__(self, "input_names", self._predictor.linear.input_names)
        object.__setattr__(self, "output_names", names)

    @property
    def inference(self) -> str:
        """That of the linear half."""
        return self._predictor.linear.inference

    def predict(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the filled record, and its standard deviations, which are zero for a reading."""
        return self._frame(self._posterior.mean), self._frame(self._posterior.std)

    def quantile(self, level: float) -> pd.DataFrame:
        """Return the record with each gap at the value below which a share `level` falls."""
        checks.check_level(level)
        return self._frame(self._posterior.quantile(level))

    def sample(self, samples: int = 1, key: KeyOrSeed = 0) -> Float[np.ndarray, "samples T n"]:
        """Return joint draws of what the sensors would have read. Readings stay as they are."""
        checks.check_count("samples", samples, 1)
        batches = self._posterior.draws(samples, default_rng(key_bits(key)))
        return np.concatenate([self._shown(batch) for batch in batches])

    def totals(self, period: str, samples: int = 500, key: KeyOrSeed = 0) -> pd.DataFrame:
        """Sum each column's rows by "hour", "day", "week", "month", "year" or "all".

        Each column has its "total", and from joint draws the "std" and the "low" and "high" ends
        of a 95% interval; then the "rows" in the period, and the "gaps" among them. For a running
        total it is what the meter gained.
        """
        return periods.by_period(self._posterior, period, True, samples, default_rng(key_bits(key)))

    def means(self, period: str, samples: int = 500, key: KeyOrSeed = 0) -> pd.DataFrame:
        """As `totals`, with each column's "mean". An angle's is that of its vectors."""
        return periods.by_period(
            self._posterior, period, False, samples, default_rng(key_bits(key))
        )

    def surprise(self) -> pd.DataFrame:
        """Return how far each reading is from what all the others say, in standard deviations."""
        return self._frame(self._posterior.surprise())

    def drivers(self) -> pd.DataFrame:
        """Return the share of each sensor's variance (a column) that needs each driver (a row)."""
        return pd.DataFrame(self._drivers).fillna(0)

    def plot_drivers(self, path: str | os.PathLike[str]) -> None:
        """Draw what drives each sensor, and how its readings follow the leading driver."""
        from cgpjax.filling.drivers_figure import plot  # matplotlib is slow to import

        plot(self._predictor, self._record, self._drivers, path)

    def summary(self) -> str:
        """Describe both halves and the columns, and give the scores."""
        paragraphs = (
            self._predictor.linear.summary(),
            *summary.describe_quantities(self._predictor.quantities),
            *self._notes_on_learning,
            *self._notes_on_record,
        )
        return "\n\n".join(paragraphs)

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header, arrays = stored.pack(self._predictor, self._record)
        notes = {"notes": self._notes_on_learning, "record_notes": self._notes_on_record}
        return header | notes | {"drivers": self._drivers}, arrays

    @classmethod
    def restore(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        notes = tuple(header["notes"]), tuple(header["record_notes"])
        return cls(*stored.restore(header, arrays), header["drivers"], *notes)

    @cached_property
    def _posterior(self) -> GapPosterior:
        check_process()
        estimates = self._estimates or self._predictor.estimates(self._record)
        return GapPosterior(self._predictor, self._record, estimates)

    def _shown(self, values: Float[np.ndarray, "... rows n"]) -> Float[np.ndarray, "... T n"]:
        """Leave out the history, and empty the gaps that are too long."""
        return np.where(self._record.too_long, np.nan, values)[..., self._record.history :, :]

    def _frame(self, values: Float[np.ndarray, "rows n"]) -> pd.DataFrame:
        times = self._record.times[self._record.history :]
        return pd.DataFrame(self._shown(values), times, self.output_names)
