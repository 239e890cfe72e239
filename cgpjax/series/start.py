"""Where the search begins: a swarm finds the time scales and periods, and moments give the rest.

The swarm fits each output's own spectrum as a sum of fixed shapes: one for each time scale, one for
each cycle and one for the noise. A particle sets the shapes, and their variances are solved for.
"""

from itertools import pairwise
from math import ceil
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Scalar, UInt32

from cgpjax.arrays import AnyArray, namespace
from cgpjax.optim.box import Box
from cgpjax.optim.keys import KeyBits, from_bits
from cgpjax.optim.minimize import minimize
from cgpjax.prepare.scaling import correlation
from cgpjax.runtime.programs import program
from cgpjax.series.family import Coordinates, SeriesPrior
from cgpjax.series.periodogram import LEAST_POWER, Peak, SpectralBands
from cgpjax.series.plan import PARTICLES, SeriesPlan

_FASTEST_RATE, _FASTEST_SMOOTHING = 1.5, 5.0  # per step; anything faster passes for noise
_LONGEST_SMOOTHING = 10  # times shorter than the record
_LEAST_RADIANS = 6  # for which a cycle lasts: about one period
_UPDATES = 30  # of the variances, for each particle
_MOST_SPECTRA = 12  # principal components that the swarm looks at
_LEAST_SHARE = 1e-2  # of an output's power in some band, so that no term starts dead
_DIRECT_LOGIT = -2.0  # about an eighth of a latent process reaches its output at once
_SHRINKAGE = 1e-2  # is added to the eigenvalues of the first correlation


class _ShapeParameters(NamedTuple):
    """The parts of a particle, as in `Coordinates`. All outputs share one smoothing."""

    rate: Float[AnyArray, "K"]
    smoothing: Float[AnyArray, "1"]
    frequency: Float[AnyArray, "C"]
    damping: Float[AnyArray, "C"]

    @classmethod
    def of(cls, x: Float[AnyArray, "D"], scales: int) -> "_ShapeParameters":
        cycles = (len(x) - scales - 1) // 2
        return cls(*namespace(x).split(x, np.cumsum([scales, 1, cycles])))


class _SpectralFit(NamedTuple):
    """The swarm's best point. The terms are the time scales, the cycles and last the noise."""

    x: Float[AnyArray, "D"]
    evaluations: Int[AnyArray, ""]
    shapes: Float[AnyArray, "B terms"]
    variances: Float[AnyArray, "terms m"]


def first_guess(
    bands: SpectralBands, peaks: list[Peak], plan: SeriesPlan, method: str, key: KeyBits
) -> tuple[SeriesPrior, int]:
    """Return a prior centred on the best fit to the spectra one by one, and the evaluations."""
    scales, cycles, m = plan.scales, len(peaks), bands.power.shape[1]
    own_power = np.einsum("bdd->bd", bands.power).real + LEAST_POWER
    fit = _run_swarm(
        scales,
        method,
        plan.iterations,
        _bounds(bands, peaks, scales),
        key,
        bands.angle,
        bands.counts,
        _principal_spectra(bands),
        own_power,
    )
    found = _ShapeParameters.of(fit.x, scales)
    spectra = fit.shapes @ fit.variances

    # A term's variance is at most that at which it alone reaches the spectrum in some band.
    used = bands.counts > 0
    largest = np.min(spectra[used, None] / fit.shapes[used, :, None], axis=0)
    log_std = np.log(np.maximum(fit.variances, _LEAST_SHARE * largest)) / 2
    centre = Coordinates(
        rate=found.rate,
        smoothing=np.repeat(found.smoothing, m),
        direct=np.full((scales, m), _DIRECT_LOGIT),
        frequency=found.frequency,
        damping=found.damping,
        amplitude=log_std[:-1],
        noise=log_std[-1],
        mean=np.zeros(m),
        shared=np.zeros((m, m)),
        mixing=np.zeros((scales, m, m)),
        cycle_mixing=np.zeros((cycles, 2, m, m)),
    )
    return SeriesPrior(centre, _correlation_root(bands, spectra)), int(fit.evaluations)


def _bounds(bands: SpectralBands, peaks: list[Peak], scales: int) -> Box:
    """Return the swarm's bounds, in the order of `_ShapeParameters`."""
    rows = 2 * bands.counts.sum()
    slowest = 1 / rows
    # Each time scale has a range of its own: outputs may part ways where no spectrum shows a knee.
    rates = pairwise(np.linspace(np.log(slowest), np.log(_FASTEST_RATE), scales + 1))
    smoothing = np.log(_LONGEST_SMOOTHING * slowest), np.log(_FASTEST_SMOOTHING)
    frequencies = [(peak.angle - peak.width / 2, peak.angle + peak.width / 2) for peak in peaks]
    fastest_dampings = [max(peak.angle / _LEAST_RADIANS, 2 * slowest) for peak in peaks]
    dampings = [(np.log(slowest), np.log(fastest)) for fastest in fastest_dampings]
    ranges = np.array([*rates, smoothing, *frequencies, *dampings])
    return Box(ranges.min(axis=1), ranges.max(axis=1))


def _principal_spectra(bands: SpectralBands) -> Float[np.ndarray, "B components"]:
    """Return the spectra of some principal components, from the largest on at even intervals."""
    covariance = np.einsum("b,bde->de", bands.counts, bands.power.real)
    largest_first = np.linalg.eigh(covariance).eigenvectors[:, ::-1]
    interval = ceil(len(covariance) / _MOST_SPECTRA)
    axes = largest_first[:, ::interval]
    return np.einsum("dc,bde,ec->bc", axes, bands.power.real, axes).clip(0) + LEAST_POWER


@program(static=3)
def _run_swarm(
    scales: int,
    method: str,
    iterations: int,
    box: Box,
    key: UInt32[Array, "2"],
    angle: Float[Array, "B"],
    counts: Float[Array, "B"],
    principal_power: Float[Array, "B components"],
    own_power: Float[Array, "B m"],
) -> _SpectralFit:
    """Find the shapes that suit the principal components, and then each output's variances."""

    def whittle_cost(x: Float[Array, "D"]) -> Scalar:
        shapes = _unit_spectra(_ShapeParameters.of(x, scales), angle)
        fitted = shapes @ _best_variances(shapes, counts, principal_power)
        return counts @ jnp.sum(jnp.log(fitted) + principal_power / fitted, axis=1)

    found = minimize(
        whittle_cost,
        box.lower,
        box.upper,
        from_bits(key),
        method,
        particles=PARTICLES,
        iterations=iterations,
        stall_iterations=8,
        stall_tolerance=0.5,
        refiner="cg",
        descent_steps=10,
    )
    shapes = _unit_spectra(_ShapeParameters.of(found.x, scales), angle)
    variances = _best_variances(shapes, counts, own_power)
    return _SpectralFit(found.x, found.evaluations, shapes, variances)


def _unit_spectra(x: _ShapeParameters, angle: Float[Array, "B"]) -> Float[Array, "B terms"]:
    """Return the spectrum of each term, for a latent process of unit variance."""

    def autoregressive(
        centre: Float[AnyArray, "k"], log_rate: Float[AnyArray, "k"]
    ) -> Float[Array, "B k"]:
        """The spectrum of a first-order autoregression, moved to peak at `centre`."""
        pole = jnp.exp(-jnp.exp(log_rate))[None]
        detuning = jnp.sin((angle[:, None] - centre[None]) / 2)
        return (1 - pole**2) / ((1 - pole) ** 2 + 4 * pole * detuning**2)

    low_pass = 1 / (1 + (2 * jnp.sin(angle / 2) * jnp.exp(-x.smoothing)) ** 2)
    cycles = (autoregressive(x.frequency, x.damping) + autoregressive(-x.frequency, x.damping)) / 2
    time_scales = autoregressive(jnp.zeros_like(x.rate), x.rate) * low_pass[:, None]
    white_noise = jnp.ones_like(angle)
    return jnp.column_stack([time_scales, cycles, white_noise])


def _best_variances(
    shapes: Float[Array, "B terms"], counts: Float[Array, "B"], power: Float[Array, "B m"]
) -> Float[Array, "terms m"]:
    """Maximise Whittle's likelihood in the variances of the terms, for each column of `power`.

    The multiplicative updates are those of Fevotte, Bertin and Durrieu (2009).
    """
    weights = counts[:, None] * shapes

    def update(_: int, variances: Float[Array, "terms m"]) -> Float[Array, "terms m"]:
        spectra = shapes @ variances
        return variances * (weights.T @ (power / spectra**2)) / (weights.T @ (1 / spectra))

    # Each term starts with an equal share of the harmonic mean of power over its shape.
    is_used = counts[:, None, None] > 0
    shape_over_power = jnp.where(is_used, shapes[:, :, None] / power[:, None], 0)
    harmonic_mean = jnp.sum(counts) / jnp.einsum("b,btd->td", counts, shape_over_power)
    return lax.fori_loop(0, _UPDATES, update, harmonic_mean / shapes.shape[1])


def _correlation_root(
    bands: SpectralBands, spectra: Float[np.ndarray, "B m"]
) -> Float[np.ndarray, "m m"]:
    """Return the symmetric root of the coherence, averaged over the bands and shrunk a little."""
    coherence = bands.power.real / np.sqrt(spectra[:, :, None] * spectra[:, None])
    pooled = np.einsum("b,bde->de", np.sqrt(bands.counts), coherence)
    jitter = 1e-9 * np.eye(len(pooled))
    values, vectors = np.linalg.eigh(correlation(pooled + jitter))
    return (vectors * np.sqrt(values.clip(0) + _SHRINKAGE)) @ vectors.T
