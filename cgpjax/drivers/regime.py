"""The size of an expert's errors, by the level that it predicts and by the hour and season."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.drivers.calendar import SEASON, TIME_OF_DAY
from cgpjax.drivers.cases import Cases
from cgpjax.scoring.spread import fit_log_size

_LEVELS = np.array([0.01, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99])  # quantiles, for the knots
_PENALTY = 5.0  # in rows
_LEAST_FACTOR = 0.02


class Regime(NamedTuple):
    """The logarithm of the size is piecewise linear in the level, plus harmonics."""

    knots: Float[np.ndarray, "knots"]
    coefficients: Float[np.ndarray, "terms"]

    @classmethod
    def of(
        cls, cases: Cases, levels: Float[np.ndarray, "T"], errors: Float[np.ndarray, "T"]
    ) -> "Regime":
        seen = ~np.isnan(errors)
        knots = np.unique(np.quantile(levels[seen], _LEVELS))
        design = _design(cases, levels, knots)[seen]
        sizes = np.abs(errors[seen]) / max(np.abs(errors[seen]).mean(), 1e-300)
        penalty = np.full(design.shape[1], _PENALTY)
        return cls(knots, fit_log_size(design, sizes + _LEAST_FACTOR, penalty))

    def factors(self, cases: Cases, levels: Float[np.ndarray, "T"]) -> Float[np.ndarray, "T"]:
        """Return the size in each row, over the usual size."""
        return np.exp(_design(cases, levels, self.knots) @ self.coefficients)


def _design(
    cases: Cases, levels: Float[np.ndarray, "T"], knots: Float[np.ndarray, "knots"]
) -> Float[np.ndarray, "T terms"]:
    hats = [np.interp(levels, knots, heights) for heights in np.eye(len(knots))]
    cycles = [cases.known[part] for part in (TIME_OF_DAY, SEASON) if part in cases.known]
    return np.column_stack([*hats, *cycles])
