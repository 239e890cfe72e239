"""Learning a state-space model: a swarm, then Whittle's likelihood, then the exact one."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.random import Generator

from cgpjax.gp.kalman import kalman_nll
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim import lbfgs
from cgpjax.regression.options import Options
from cgpjax.runtime.programs import program
from cgpjax.runtime.threads import map_cores
from cgpjax.series import passes, periodogram, whittle
from cgpjax.series.family import STRENGTHS, Coordinates, Prior, decode, penalty
from cgpjax.series.periodogram import Bands, Peak
from cgpjax.series.plan import Plan
from cgpjax.series.start import first_guess

_DRAWS = 2  # of the gaps, in each round
_FLAT = 0.02  # nats per standard error, the slope at which a descent ends
_MARGIN = 15.0  # by which a tighter prior must win, since half of a record always favours it


class Search:
    """Holds the best point so far. Times are in usual steps, and outputs have unit variance.

    It starts from the spectra of `complete`, a rough fill of the record on its even grid.
    """

    def __init__(
        self, complete: np.ndarray, peaks: list[Peak], plan: Plan, options: Options, key: np.ndarray
    ) -> None:
        self.peaks, self.plan, self.independent = peaks, plan, options.rank == 0
        self.random = np.random.default_rng([*key, 1])
        self.complete = complete[None]
        self.gradients: list[int] = []  # of each descent
        self.bands = periodogram.bands(self.complete, peaks)
        self.prior, self.flown = first_guess(self.bands, peaks, plan, options.method, key)
        if self.independent:
            self.prior = self.prior._replace(root=np.eye(complete.shape[1]))
        self.x = self.prior.centre

    @property
    def params(self) -> StateSpace:
        return decode(self.x, self.prior)

    def choose_strength(self) -> None:
        """Cross-validate the prior on alternate frequencies, which are nearly independent.

        A band counts by the root of its size, since a long gap rests on the few low frequencies.
        """
        halves = [periodogram.bands(self.complete, self.peaks, half) for half in (0, 1)]
        randoms = self.random.spawn(2)

        def errors_from(half: int) -> list[float]:
            own, other, x, errors = halves[half], halves[1 - half], self.prior.centre, []
            for strength in STRENGTHS[::-1]:  # loosening a prior leaves no trace of the tighter one
                prior = self.prior._replace(strength=strength)
                x = self._spectral_descent(x, prior, own, self.plan.steps // 2, randoms[half])
                errors.append(np.sqrt(other.counts) @ whittle.cost(x, prior, other)[3])
            return errors

        errors = np.sum(map_cores(errors_from, (0, 1)), axis=0)
        best = np.argmin(errors[::-1] + _MARGIN * np.arange(len(errors)))
        self.prior = self.prior._replace(strength=STRENGTHS[best])

    def fit_spectra(self) -> None:
        self.x = self._spectral_descent(
            self.x, self.prior, self.bands, self.plan.steps, self.random
        )
        self.x = self.x._replace(mean=self.complete.mean(axis=(0, 1)))

    def draw_gaps(self, grid: np.ndarray) -> None:
        """With `fit_spectra`, a round of stochastic EM in which only the gaps are latent."""
        params = self.params

        def draw(slots: np.ndarray, Y: np.ndarray) -> np.ndarray:
            key = self.random.integers(2**32, size=2, dtype=np.uint32)
            return passes.sample(params, slots, Y, None, key, 0, _DRAWS)

        draws = passes.in_pieces(draw, np.arange(float(len(grid))), grid - self.x.mean)
        draws += self.x.mean + np.sqrt(params.noise) * self.random.normal(size=draws.shape)
        if np.isfinite(draws).all():
            self.complete = np.where(np.isnan(grid), draws, grid)
            self.bands = periodogram.bands(self.complete, self.peaks)

    def exact_descent(self) -> Callable[[np.ndarray, np.ndarray, int], Coordinates]:
        """A function of the times, Y and steps. Each call starts from the present point."""
        x, prior = self.x, self.prior
        if not self.plan.exact_steps:
            return lambda *_: x
        units = self._units(x, prior, self.bands, self.random)

        def descend(times: np.ndarray, Y: np.ndarray, steps: int) -> Coordinates:
            rows = passes.padded(times, Y)
            return self._descend(lambda x: _exact(x, prior, *rows), x, units, steps) if steps else x

        return descend

    def _spectral_descent(
        self, x: Coordinates, prior: Prior, bands: Bands, steps: int, random: Generator
    ) -> Coordinates:
        units = self._units(x, prior, bands, random)
        return self._descend(lambda x: whittle.cost(x, prior, bands)[:2], x, units, steps)

    def _units(self, x: Coordinates, prior: Prior, bands: Bands, random: Generator) -> np.ndarray:
        units = x.shaped(whittle.standard_errors(x, prior, bands, random))
        if self.independent:
            for mixing in (units.shared, units.mixing, units.cycle_mixing):
                mixing[:] = 0
        return units.flat()

    def _descend(
        self, cost: Callable[[Coordinates], Any], x: Coordinates, units: np.ndarray, steps: int
    ) -> Coordinates:
        """L-BFGS in units of standard errors. SciPy drives it, so only the cost is compiled."""
        start = x.flat()

        def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = cost(x.shaped(start + units * z))
            return value, gradient.flat() * units

        found = lbfgs.descend(
            scaled, np.zeros_like(start), steps, value_tolerance=1e-12, gradient_tolerance=_FLAT
        )
        self.gradients.append(found.gradients)
        return x.shaped(start + units * found.x)


@program()
@jax.value_and_grad
def _exact(x: Coordinates, prior: Prior, times: Array, Y: Array) -> Array:
    return kalman_nll(decode(x, prior), times, Y - x.mean[None]) + penalty(x, prior)
