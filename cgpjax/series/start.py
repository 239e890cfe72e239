"""Where the search begins: a swarm finds the time scales and periods, and moments give the rest."""

from itertools import pairwise

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from cgpjax.optim.box import Box
from cgpjax.optim.keys import from_bits
from cgpjax.optim.minimize import minimize
from cgpjax.prepare.scaling import correlation
from cgpjax.runtime.programs import program
from cgpjax.series.family import Coordinates, Prior
from cgpjax.series.periodogram import Bands, Peak
from cgpjax.series.plan import PARTICLES, Plan

_FASTEST_RATE, _FASTEST_SMOOTHING = 1.5, 5.0  # per step; anything faster passes for noise
_UPDATES = 30  # of the variances, for each particle
_MOST_SPECTRA = 12  # principal components that the swarm looks at
_LEAST_SHARE = 1e-2  # of an output's power in some band, so that no term starts dead


def first_guess(
    bands: Bands, peaks: list[Peak], plan: Plan, method: str, key: np.ndarray
) -> tuple[Prior, int]:
    """The prior, centred on the best fit to the spectra one by one; and the evaluations."""
    power = np.einsum("bdd->bd", bands.power).real + 1e-12
    scales, m, cycles = plan.scales, power.shape[1], len(peaks)
    slowest = 1 / (2 * bands.counts.sum())
    # Each time scale has a range of its own: outputs may part ways where no spectrum shows a knee.
    edges = np.linspace(np.log(slowest), np.log(_FASTEST_RATE), scales + 1)
    walls = list(pairwise(edges))
    walls += [(np.log(10 * slowest), np.log(_FASTEST_SMOOTHING))]
    walls += [(peak.angle - peak.width / 2, peak.angle + peak.width / 2) for peak in peaks]
    walls += [(np.log(slowest), np.log(max(peak.angle / 6, 2 * slowest))) for peak in peaks]
    pooled = np.einsum("b,bde->de", bands.counts, bands.power.real)
    axes = np.linalg.eigh(pooled)[1][:, ::-1][:, :: -(-m // _MOST_SPECTRA)]
    some = np.einsum("dc,bde,ec->bc", axes, bands.power.real, axes).clip(0) + 1e-12
    box, spectra = Box(np.min(walls, axis=1), np.max(walls, axis=1)), (*bands[:2], some, power)
    x, evaluations, shapes, variances = _fly(scales, method, plan.iterations, box, key, *spectra)
    rate, smoothing, frequency, damping = np.split(x, np.cumsum([scales, 1, cycles]))
    used = bands.counts > 0
    least = _LEAST_SHARE * np.min((shapes @ variances)[used, None] / shapes[used, :, None], axis=0)
    spread = np.log(np.maximum(variances, least)) / 2
    centre = Coordinates(
        rate=rate,
        smoothing=np.repeat(smoothing, m),
        direct=np.full((scales, m), -2.0),
        frequency=frequency,
        damping=damping,
        amplitude=spread[:-1],
        noise=spread[-1],
        mean=np.zeros(m),
        shared=np.zeros((m, m)),
        mixing=np.zeros((scales, m, m)),
        cycle_mixing=np.zeros((cycles, 2, m, m)),
    )
    return Prior(centre, _correlation_root(bands, shapes @ variances)), int(evaluations)


@program(static=3)
def _fly(
    scales: int, method: str, iterations: int, box: Box, key: Array, *spectra: Array
) -> tuple[Array, ...]:
    """The best point for `some` spectra, the evaluations, and its `_profile` of them all."""
    angle, count, some, power = spectra

    def cost(x: Array) -> Array:
        fitted = jnp.matmul(*_profile(scales, x, angle, count, some))
        return count @ jnp.sum(jnp.log(fitted) + some / fitted, axis=1)

    found = minimize(
        cost,
        *box,
        from_bits(key),
        method,
        particles=PARTICLES,
        iterations=iterations,
        stall_iterations=8,
        stall_tolerance=0.5,
        refiner="cg",
        descent_steps=10,
    )
    return found.x, found.evaluations, *_profile(scales, found.x, angle, count, power)


def _profile(
    scales: int, x: Array, angle: Array, count: Array, power: Array
) -> tuple[Array, Array]:
    """(B, terms) spectra of unit variance, and (terms, m) the variances that fit `power` best.

    The multiplicative updates are those of Fevotte, Bertin and Durrieu (2009).
    """
    rate, smoothing, frequency, damping = jnp.split(
        x, np.cumsum([scales, 1, (len(x) - scales - 1) // 2])
    )

    def peak(centre: Array, log_rate: Array) -> Array:
        kept = jnp.exp(-jnp.exp(log_rate))[None]
        away = jnp.sin((angle[:, None] - centre[None]) / 2)
        return (1 - kept**2) / ((1 - kept) ** 2 + 4 * kept * away**2)

    passed = 1 / (1 + (2 * jnp.sin(angle / 2) * jnp.exp(-smoothing)) ** 2)
    cycles = (peak(frequency, damping) + peak(-frequency, damping)) / 2
    shapes = jnp.column_stack([peak(0 * rate, rate) * passed[:, None], cycles, 1 + 0 * angle])
    weights = count[:, None] * shapes

    def update(_: int, variances: Array) -> Array:
        spectra = shapes @ variances
        return variances * (weights.T @ (power / spectra**2)) / (weights.T @ (1 / spectra))

    ratios = jnp.where(count[:, None, None] > 0, shapes[:, :, None] / power[:, None], 0)
    start = jnp.sum(count) / jnp.einsum("b,btd->td", count, ratios) / shapes.shape[1]
    return shapes, lax.fori_loop(0, _UPDATES, update, start)


def _correlation_root(bands: Bands, spectra: np.ndarray) -> np.ndarray:
    """The symmetric root of the coherence, averaged over the bands and shrunk a little."""
    scaled = bands.power.real / np.sqrt(spectra[:, :, None] * spectra[:, None])
    pooled, m = np.einsum("b,bde->de", np.sqrt(bands.counts), scaled), spectra.shape[1]
    values, vectors = np.linalg.eigh(correlation(pooled + np.eye(m) * 1e-9))
    return (vectors * np.sqrt(values.clip(0) + 1e-2)) @ vectors.T
