"""Learning a state-space model: a swarm, then Whittle's likelihood, then the exact one."""

from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array, Float, Scalar
from numpy.random import Generator

from cgpjax.gp.kalman import kalman_nll
from cgpjax.gp.statespace import StateSpace
from cgpjax.optim import lbfgs
from cgpjax.optim.keys import KeyBits
from cgpjax.regression.options import Options
from cgpjax.runtime.programs import program
from cgpjax.runtime.threads import map_cores
from cgpjax.series import passes, periodogram, whittle
from cgpjax.series.family import STRENGTHS, Coordinates, SeriesPrior, decode, penalty
from cgpjax.series.periodogram import Peak, SpectralBands
from cgpjax.series.plan import SeriesPlan
from cgpjax.series.start import first_guess

_DRAWS = 2  # of the gaps, in each round
_FLAT = 0.02  # nats per standard error, the gradient at which a descent ends
_MARGIN = 15.0  # by which a tighter prior must win, since half of a record always favours it

# From the times, Y and a number of steps to the point where the descent ends.
ExactDescent = Callable[[Float[np.ndarray, "T"], Float[np.ndarray, "T m"], int], Coordinates]


class SeriesSearch:
    """Holds the best point so far. Times are in steps of the grid, and outputs have unit variance.

    It starts with a swarm on the spectra of `complete`, a rough fill of the record on that grid.
    """

    def __init__(
        self,
        complete: Float[np.ndarray, "slots m"],
        peaks: list[Peak],
        plan: SeriesPlan,
        options: Options,
        key: KeyBits,
    ) -> None:
        self.peaks = peaks
        self.plan = plan
        self.independent = options.rank == 0
        self.random = np.random.default_rng([*key, 1])
        self.complete = complete[None]  # one record for each draw of the gaps
        self.bands = periodogram.bands(self.complete, peaks)
        self.prior, self.swarm_evaluations = first_guess(
            self.bands, peaks, plan, options.method, key
        )
        if self.independent:
            self.prior = self.prior._replace(root=np.eye(complete.shape[1]))
        self.x = self.prior.centre
        self.gradients: list[int] = []  # of each descent; several threads may append to it

    @property
    def params(self) -> StateSpace:
        return decode(self.x, self.prior)

    def choose_strength(self) -> None:
        """Cross-validate the prior on alternate frequencies, which are nearly independent.

        A band counts by the root of its size, since a long gap rests on the few low frequencies.
        """
        halves = [periodogram.bands(self.complete, self.peaks, half) for half in (0, 1)]
        randoms = self.random.spawn(2)

        def validation_errors(half: int) -> list[float]:
            training, validation = halves[half], halves[1 - half]
            x = self.prior.centre
            errors = {}
            for strength in reversed(STRENGTHS):  # loosening leaves no trace of a tighter prior
                prior = self.prior._replace(strength=strength)
                x = self._spectral_descent(x, prior, training, self.plan.steps // 2, randoms[half])
                misfits = whittle.cost(x, prior, validation).misfits
                errors[strength] = np.sqrt(validation.counts) @ misfits
            return [errors[strength] for strength in STRENGTHS]

        errors = np.sum(map_cores(validation_errors, (0, 1)), axis=0)
        best = np.argmin(errors + _MARGIN * np.arange(len(STRENGTHS)))
        self.prior = self.prior._replace(strength=STRENGTHS[best])

    def fit_spectra(self) -> None:
        """Descend on Whittle's likelihood. It does not show the mean, which is the record's own."""
        x = self._spectral_descent(self.x, self.prior, self.bands, self.plan.steps, self.random)
        self.x = x._replace(mean=self.complete.mean(axis=(0, 1)))

    def draw_gaps(self, gridded: Float[np.ndarray, "slots m"]) -> None:
        """Fill the gaps with draws from the posterior, and take the spectra again.

        With `fit_spectra` this is a round of stochastic EM in which only the gaps are latent.
        """
        params, mean = self.params, np.asarray(self.x.mean)

        def draw(
            slots: Float[np.ndarray, "rows"], Y: Float[np.ndarray, "rows m"]
        ) -> Float[np.ndarray, "draws rows m"]:
            key = self.random.integers(2**32, size=2, dtype=np.uint32)
            return passes.sample(params, slots, Y, None, key, batch=0, samples=_DRAWS)

        draws = passes.in_pieces(draw, np.arange(len(gridded), dtype=float), gridded - mean)
        noise = np.sqrt(params.noise) * self.random.normal(size=draws.shape)
        draws += mean + noise
        if np.isfinite(draws).all():
            self.complete = np.where(np.isnan(gridded), draws, gridded)
            self.bands = periodogram.bands(self.complete, self.peaks)

    def exact_descent(self) -> ExactDescent:
        """Prepare descents on the exact likelihood. Each of them starts from the present point."""
        start, prior = self.x, self.prior
        if not self.plan.exact_steps:
            return lambda times, Y, steps: start
        units = self._step_units(start, prior, self.bands, self.random)

        def descend(
            times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"], steps: int
        ) -> Coordinates:
            if not steps:
                return start
            times, Y = passes.padded(times, Y)
            return self._descend(lambda x: _exact_cost(x, prior, times, Y), start, units, steps)

        return descend

    def _spectral_descent(
        self,
        start: Coordinates,
        prior: SeriesPrior,
        bands: SpectralBands,
        steps: int,
        random: Generator,
    ) -> Coordinates:
        def value_and_gradient(x: Coordinates) -> tuple[float, Coordinates]:
            cost = whittle.cost(x, prior, bands)
            return cost.value, cost.gradient

        units = self._step_units(start, prior, bands, random)
        return self._descend(value_and_gradient, start, units, steps)

    def _step_units(
        self, x: Coordinates, prior: SeriesPrior, bands: SpectralBands, random: Generator
    ) -> Float[np.ndarray, "D"]:
        """Return each coordinate's standard error, or zero for one that must not move."""
        units = whittle.standard_errors(x, prior, bands, random)
        if self.independent:
            units = units._replace(
                shared=np.zeros_like(units.shared),
                mixing=np.zeros_like(units.mixing),
                cycle_mixing=np.zeros_like(units.cycle_mixing),
            )
        return units.flat()

    def _descend(
        self,
        value_and_gradient: Callable[[Coordinates], tuple[float, Coordinates]],
        start: Coordinates,
        units: Float[np.ndarray, "D"],
        steps: int,
    ) -> Coordinates:
        """Run L-BFGS in units of standard errors. SciPy drives it, so only the cost is compiled."""
        origin = start.flat()

        def in_units(z: Float[np.ndarray, "D"]) -> tuple[float, Float[np.ndarray, "D"]]:
            value, gradient = value_and_gradient(start.shaped(origin + units * z))
            return value, gradient.flat() * units

        found = lbfgs.descend(
            in_units, np.zeros_like(origin), steps, value_tolerance=1e-12, gradient_tolerance=_FLAT
        )
        self.gradients.append(found.gradients)
        return start.shaped(origin + units * found.x)


@program()
@jax.value_and_grad
def _exact_cost(
    x: Coordinates, prior: SeriesPrior, times: Float[Array, "T"], Y: Float[Array, "T m"]
) -> Scalar:
    return kalman_nll(decode(x, prior), times, Y - x.mean[None]) + penalty(x, prior)
