"""One channel's model: its experts, their gate, and the scale of its band."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpjax.drivers.cases import Estimate
from cgpjax.drivers.expert import Expert
from cgpjax.filling import blend
from cgpjax.filling.blend import LINEAR_ONLY, ByEstimate, Gate
from cgpjax.filling.kinds.limits import Limits
from cgpjax.filling.marginal import Cells, Marginal
from cgpjax.scoring.spread import fit_log_size

_BAND_PENALTY = np.array([0.1, 10, 10])  # in independent errors


class Sensor(NamedTuple):
    """The names of the fields are those of the entries in a model file.

    Attributes:
        experts: none, if the linear half does as well alone.
        gate: the weights of the linear half and of the experts.
        band: the coefficients of the logarithm of a factor on the standard deviation.
        usual_log_std: about which that factor is taken.
        power: that of the band's transform.
        informs_others: its first expert, not the linear half, estimates it as an input.
    """

    experts: tuple[Expert, ...] = ()
    gate: Gate = LINEAR_ONLY
    band: Float[np.ndarray, "3"] = np.zeros(3)
    usual_log_std: float = 0.0
    power: float = 1.0
    informs_others: bool = False

    def mean(self, found: Estimate, limits: Limits) -> Cells:
        """`found` has a row for each estimate, and a column for each cell."""
        return np.sum(self.gate.weights(found.unexplained) * found.mean, axis=0).clip(*limits)

    def marginal(self, found: Estimate, limits: Limits) -> Marginal:
        std, terms = self._band_terms(found)
        std = std * np.exp(terms @ self.band)
        return Marginal.of(self.mean(found, limits), std, self.power, limits)

    def with_band(
        self, found: Estimate, measured: Cells, limits: Limits, stretch: Int[np.ndarray, "n"]
    ) -> "Sensor":
        """Learn how the errors on hidden cells grow with what the estimates expect of them."""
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


def at_cells(estimates: list[Estimate], cells: Bool[np.ndarray, "F T"]) -> Estimate:
    """Pick those cells out of one channel's estimates, with a row for each estimate."""
    by_field: list[ByEstimate] = [
        np.array([values[cells] for values in field]) for field in zip(*estimates, strict=True)
    ]
    return Estimate(*by_field)


def stretch_numbers(cells: Bool[np.ndarray, "F T"], seen: Bool[np.ndarray, "T"]) -> Int[np.ndarray, "n"]:
    """Number the hidden stretches from 0. Only a reading that stays in view ends one."""
    hidden = cells[:, seen]
    starts = hidden & ~np.pad(hidden, ((0, 0), (1, 0)))[:, :-1]
    return np.cumsum(starts[hidden]) - 1
