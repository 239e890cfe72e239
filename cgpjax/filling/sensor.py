"""One channel's model: its experts, their gate, and the scale of its band."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.drivers.cases import Estimate
from cgpjax.drivers.expert import Expert
from cgpjax.filling import blend
from cgpjax.filling.blend import LINEAR_ONLY, Gate
from cgpjax.filling.hidden import HiddenCells
from cgpjax.filling.kinds.limits import Limits
from cgpjax.filling.marginal import Cells, Marginal
from cgpjax.scoring.spread import fit_log_size

_CORRECTED_LEVELS = 0, 0.25, 0.5, 0.75, 0.9, 1  # quantiles of the blend
_MARGIN = 0.5  # standard deviations
_BAND_PENALTY = np.array([0.1, 10, 10])  # in independent errors


class Sensor(NamedTuple):
    """The names of the fields are those of the entries in a model file.

    Attributes:
        experts: none, if the linear half does as well alone.
        gate: the weights of the linear half and of the experts.
        correction: what is added to the blend (second row) at some of its levels (first row).
        band: the coefficients of the logarithm of a factor on the standard deviation.
        usual_log_std: about which that factor is taken.
        power: that of the band's transform.
        rests: its readings pile up on a limit.
        informs_others: its first expert, not the linear half, estimates it as an input.
    """

    experts: tuple[Expert, ...] = ()
    gate: Gate = LINEAR_ONLY
    correction: Float[np.ndarray, "2 knots"] = np.zeros((2, 1))
    band: Float[np.ndarray, "3"] = np.zeros(3)
    usual_log_std: float = 0.0
    power: float = 1.0
    rests: bool = False
    informs_others: bool = False

    def mean(self, found: Estimate, limits: Limits) -> Cells:
        """`found` has a row for each estimate, and a column for each cell."""
        blended = np.sum(self.gate.weights(found.unexplained) * found.mean, axis=0).clip(*limits)
        return (blended + np.interp(blended, *self.correction)).clip(*limits)

    def marginal(self, found: Estimate, limits: Limits) -> Marginal:
        std, terms = self._band_terms(found)
        std = std * np.exp(terms @ self.band)
        mean = self.mean(found, limits)
        if not self.rests:  # a mean on a limit would claim that the reading is surely there
            low, high = limits
            margin = np.minimum(_MARGIN * std, (high - low) / 2)
            mean = mean.clip((low if self.power == 1 else max(low, 0)) + margin, high - margin)
        return Marginal.of(mean, std, self.power, limits)

    def with_correction(self, hidden: HiddenCells) -> "Sensor":
        """Learn the bias at each level, which limits and transforms cause and totals would gather.

        Each bias is shrunk by its standard error over the stretches, as James and Stein's would be.
        """
        _, measured, found, limits, stretch = hidden
        mean = self.mean(found, limits)
        knots = np.unique(np.quantile(mean, _CORRECTED_LEVELS))
        corrections = []
        for heights in np.eye(len(knots)):
            nearness = np.interp(mean, knots, heights)
            by_stretch = np.bincount(stretch, nearness * (measured - mean))
            total, variance = by_stretch.sum(), np.sum((by_stretch - by_stretch.mean()) ** 2)
            trust = 1 - 2 * variance / total**2 if total**2 > 2 * variance > 0 else 0
            corrections.append(trust * total / max(nearness.sum(), 1))
        return self._replace(correction=np.array([knots, corrections]))

    def with_band(self, hidden: HiddenCells) -> "Sensor":
        """Learn how the errors on hidden cells grow with what the estimates expect of them."""
        _, measured, found, limits, stretch = hidden
        std, _ = self._band_terms(found)
        centred = self._replace(usual_log_std=np.log(std).mean())
        _, terms = centred._band_terms(found)
        sizes = np.abs(measured - self.mean(found, limits)) / (std * np.sqrt(2 / np.pi))
        cells_per_error = len(std) / blend.effective_count(stretch)
        return centred._replace(band=fit_log_size(terms, sizes, cells_per_error * _BAND_PENALTY))

    def widened(self, factor: float) -> "Sensor":
        return self._replace(band=self.band + np.array([np.log(factor), 0, 0]))

    def _band_terms(self, found: Estimate) -> tuple[Cells, Float[np.ndarray, "n 3"]]:
        """Return the std of the mixture. The last term says how much surer the experts are."""
        weights = self.gate.weights(found.unexplained)
        mean = np.sum(weights * found.mean, axis=0)
        variance = np.sum(weights * (found.variance + (found.mean - mean) ** 2), axis=0)
        log_std = np.log(variance + 1e-300) / 2
        of_experts = np.log(found.variance[1:].min(axis=0)) / 2 if self.experts else log_std
        terms = np.ones(len(mean)), log_std - self.usual_log_std, of_experts - log_std
        return np.sqrt(variance), np.column_stack(terms)
