"""How a dynamic model does on a measured record: scores, residual checks and a figure."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.display.scores import Z95, Scores, score

LAGS = 20  # of the residual correlations


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """Print it for a table. The series leave out the `start` rows that began the run."""

    names: tuple[str, ...]
    start: int
    history: np.ndarray
    u: np.ndarray
    measured: np.ndarray
    mean: np.ndarray  # of the free run
    variance: np.ndarray
    one_step: np.ndarray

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
        """Measured against simulated, residual correlations and the search's convergence."""
        from cgpjax.display import drawing

        figure, axes = drawing.panels(len(self.names) + 1, 1, height=2.6, width=10)
        rows = self.start + np.arange(len(self.mean))
        for d, name in enumerate(self.names):
            panel, moments = axes[d, 0], (self.mean[:, d], self.variance[:, d])
            drawing.gaussian_band(panel, rows, *moments, 0, "Free run, 95% band")
            panel.plot(
                rows, self.measured[:, d], ".", color="black", markersize=2, label="Measured"
            )
            panel.set(xlabel="Row", ylabel=drawing.literal(name))
        figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=2)
        own, driven, search = axes[-1, 0].get_subplotspec().subgridspec(1, 3).subplots()
        axes[-1, 0].remove()
        worst = np.abs(self.input_correlation).max(axis=2)
        for d, name in enumerate(self.names):
            look = {"color": drawing.COLOURS[d % len(drawing.COLOURS)], "marker": "."}
            own.plot(1 + np.arange(LAGS), self.autocorrelation[:, d], **look)
            driven.plot(worst[:, d], label=drawing.literal(name), **look)
        chance = Z95 / np.sqrt(len(rows))
        own.axhspan(-chance, chance, color="0.9")
        own.set(xlabel="Lag", ylabel="Autocorrelation", title="One-step residuals")
        driven.set(xlabel="Lag", ylabel="Most correlation with u", title="Free-run residuals")
        driven.legend(frameon=False)
        search.plot(1 + np.arange(len(self.history)), self.history, "k.-")
        title = "Convergence" if len(self.history) else "No free-run search"
        search.set(xlabel="Iteration", ylabel="Log held-back MSE", title=title)
        drawing.save(figure, path)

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
