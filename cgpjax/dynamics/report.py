"""How a dynamic model does on a measured record: scores and residual checks."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.dynamics.steps import StepResponses
from cgpjax.scoring.scores import Scores, score

LAGS = 20  # of the residual correlations


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Print it for a table. The series leave out the `start` rows that began the run."""

    names: tuple[str, ...]
    start: int
    history: np.ndarray
    _steps: Callable[[], StepResponses]
    u: np.ndarray
    measured: np.ndarray
    mean: np.ndarray  # of the free run
    variance: np.ndarray
    one_step: np.ndarray

    @classmethod
    def join(cls, reports: Sequence["Report"]) -> "Report":
        """Several experiments, one after another."""
        names = "u", "measured", "mean", "variance", "one_step"
        series: Any = {name: np.vstack([getattr(r, name) for r in reports]) for name in names}
        return replace(reports[0], **series)

    @cached_property
    def step_responses(self) -> StepResponses:
        return self._steps()

    @property
    def scores(self) -> Scores:
        """RMSE, MAE, fit %, coverage of the 95% band and NLPD of the free run, for each output."""
        return score(self.measured, self.mean, self.variance)

    @property
    def autocorrelation(self) -> np.ndarray:
        """(LAGS, m) of the one-step residuals from lag 1: zero if nothing is left to predict."""
        residuals = self.measured - self.one_step
        return np.einsum("ldd->ld", _correlation(residuals, residuals)[1:])

    @property
    def input_correlation(self) -> np.ndarray:
        """(LAGS + 1, m, p) of the free-run residuals with earlier inputs: zero if u is used up."""
        return _correlation(self.measured - self.mean, self.u)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Measured against simulated, step responses, residual correlations and the search."""
        from cgpjax.dynamics.figure import draw

        draw(self, path)

    def columns(self) -> dict[str, Any]:
        """The table's columns. Each correlation is the largest in size over its lags."""
        scores, step = self.scores, score(self.measured, self.one_step, self.variance)
        return {
            "output": self.names,
            "free-run RMSE": scores.rmse,
            "fit %": scores.fit.round(1),
            "in 95% band": scores.coverage.round(1),
            "one-step RMSE": step.rmse,
            "autocorrelation": np.abs(self.autocorrelation).max(axis=0).round(2),
            "input correlation": np.abs(self.input_correlation).max(axis=(0, 2)).round(2),
        }

    def __repr__(self) -> str:
        columns = self.columns()
        return text.table(list(columns), list(zip(*columns.values(), strict=True)))


def _correlation(later: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """(LAGS + 1, ., .) between the columns of `later` and those of `earlier` some rows before."""

    def unit(series: np.ndarray) -> np.ndarray:
        masked = np.ma.masked_invalid(series)
        centred = (masked - masked.mean(axis=0)).filled(0)
        return centred / (np.linalg.norm(centred, axis=0) + 1e-300)

    a, b = unit(later), unit(earlier)
    return np.array([a[lag:].T @ b[: len(a[lag:])] for lag in range(LAGS + 1)])
