"""How a dynamic model does on a measured record: scores and residual checks."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from cgpjax.display import text
from cgpjax.dynamics.design import FrequencyResponse, SteadyCurves
from cgpjax.dynamics.responses import Responses
from cgpjax.dynamics.steps import StepResponses
from cgpjax.scoring.scores import Scores, score
from cgpjax.storage import atomic

LAGS = 20  # of the residual correlations
TableColumn = tuple[str, ...] | Float[np.ndarray, "m"]


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Print it for a table. The series leave out the `start` rows that began the run."""

    names: tuple[str, ...]
    start: int
    history: Float[np.ndarray, "stages"]
    responses: Responses
    u: Float[np.ndarray, "T p"]
    measured: Float[np.ndarray, "T m"]
    mean: Float[np.ndarray, "T m"]  # of the free run
    variance: Float[np.ndarray, "T m"]
    one_step: Float[np.ndarray, "T m"]

    @classmethod
    def join(cls, reports: Sequence["Report"]) -> "Report":
        """Put the reports of several experiments one after another."""
        return replace(
            reports[0],
            u=np.vstack([each.u for each in reports]),
            measured=np.vstack([each.measured for each in reports]),
            mean=np.vstack([each.mean for each in reports]),
            variance=np.vstack([each.variance for each in reports]),
            one_step=np.vstack([each.one_step for each in reports]),
        )

    @property
    def step_responses(self) -> StepResponses:
        return self.responses.steps

    @property
    def frequency_response(self) -> FrequencyResponse:
        return self.responses.frequency

    @property
    def steady_curves(self) -> SteadyCurves:
        return self.responses.steady_curves

    @property
    def is_free_run(self) -> bool:
        """False for an unstable plant, whose one-step predictions stand in for the free run."""
        return not self.responses.design.conditions.unstable

    @property
    def scores(self) -> Scores:
        """RMSE, MAE, fit %, coverage of the 95% band and NLPD of the free run, for each output."""
        return score(self.measured, self.mean, self.variance)

    @property
    def autocorrelation(self) -> Float[np.ndarray, "lags m"]:
        """That of the one-step residuals, from lag 1. It is zero if nothing is left to predict."""
        residuals = self.measured - self.one_step
        return np.einsum("ldd->ld", _cross_correlation(residuals, residuals)[1:])

    @property
    def input_correlation(self) -> Float[np.ndarray, "lags+1 m p"]:
        """That of the free-run residuals with earlier inputs. It is zero if u explains no more."""
        return _cross_correlation(self.measured - self.mean, self.u)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the free run, the responses, the residual correlations and the search."""
        atomic.write(path, self.render(path))

    def render(self, path: str | os.PathLike[str]) -> bytes:
        """Return what `plot` would write."""
        from cgpjax.display import drawing  # matplotlib is slow to import
        from cgpjax.dynamics.figure import draw

        return drawing.render(draw(self), path)

    def columns(self) -> dict[str, TableColumn]:
        """Return the table's columns. Each correlation is the largest in size over its lags."""
        free_run = self.scores
        one_step = score(self.measured, self.one_step, self.variance)
        columns: dict[str, TableColumn] = {
            "output": self.names,
            "free-run RMSE": free_run.rmse,
            "fit %": free_run.fit.round(1),
            "in 95% band": free_run.coverage.round(1),
            "one-step RMSE": one_step.rmse,
            "autocorrelation": np.abs(self.autocorrelation).max(axis=0).round(2),
            "input correlation": np.abs(self.input_correlation).max(axis=(0, 2)).round(2),
        }
        if not self.is_free_run:
            del columns["free-run RMSE"], columns["fit %"]
        return columns

    def __repr__(self) -> str:
        return tabulate(self.columns())


def tabulate(columns: Mapping[str, TableColumn]) -> str:
    return text.table(list(columns), list(zip(*columns.values(), strict=True)))


def _cross_correlation(
    later: Float[np.ndarray, "T a"], earlier: Float[np.ndarray, "T b"]
) -> Float[np.ndarray, "lags+1 a b"]:
    """Correlate the columns of `later` with those of `earlier`, from 0 to LAGS rows before."""
    later, earlier = _normalised(later), _normalised(earlier)
    shifted = [later[lag:] for lag in range(LAGS + 1)]
    return np.array([each.T @ earlier[: len(each)] for each in shifted])


def _normalised(series: Float[np.ndarray, "T _"]) -> Float[np.ndarray, "T _"]:
    """Give each column zero mean and unit norm, with zeros at its gaps."""
    masked = np.ma.masked_invalid(series)
    centred = (masked - masked.mean(axis=0)).filled(0)
    return centred / (np.linalg.norm(centred, axis=0) + 1e-300)
