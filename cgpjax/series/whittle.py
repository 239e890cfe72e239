"""Whittle's likelihood: nearly the exact one, at a cost that does not grow with the rows."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from cgpjax.gp.statespace import spectrum
from cgpjax.runtime.programs import program
from cgpjax.series.family import Coordinates, Prior, decode, penalty, precisions
from cgpjax.series.periodogram import Bands

_PROBES = 16  # the curvatures are then right to about a third, which is enough to scale steps


@program()
def cost(x: Coordinates, prior: Prior, bands: Bands) -> tuple[Array, Coordinates, Array, Array]:
    """Minus the log posterior and its slope; the model's spectra, and each band's misfit."""
    spectra, pull_back = jax.vjp(lambda x: spectrum(decode(x, prior), bands.angle), x)
    misfits, slopes = lax.map(lambda band: _misfit(*band), (spectra, bands.power))
    (slope,) = pull_back(bands.counts[:, None, None] * slopes.conj())
    pull, pull_slope = jax.value_and_grad(penalty)(x, prior)
    return bands.counts @ misfits + pull, jax.tree.map(jnp.add, slope, pull_slope), spectra, misfits


def standard_errors(
    x: Coordinates, prior: Prior, bands: Bands, random: np.random.Generator
) -> np.ndarray:
    """Of each flat coordinate were the others known, from the slopes under simulated scatter."""
    spectra = cost(x, prior, bands)[2]
    roots = np.linalg.cholesky(spectra) / bands.counts.clip(1)[:, None, None] ** 0.25

    def slope(scatter: np.ndarray) -> np.ndarray:
        power = spectra + roots @ ((scatter + scatter.mT.conj()) / 2) @ roots.mT.conj()
        return cost(x, prior, bands._replace(power=power))[1].flat()

    still = slope(0 * spectra)
    scatters = (random.normal(size=(*spectra.shape, 2)) @ [1, 1j] for _ in range(_PROBES))
    information = x.shaped(np.mean([(slope(each) - still) ** 2 for each in scatters], axis=0))
    of_mean = 2 * bands.counts.sum() * np.diagonal(np.linalg.inv(spectra[0])).real
    parts = zip(information._replace(mean=of_mean), *precisions(prior), strict=True)
    return Coordinates(*(sum(each) + 1 for each in parts)).flat() ** -0.5


def _misfit(model: Array, power: Array) -> tuple[Array, Array]:
    """log |S| + tr(S^-1 I), and its slope in S."""
    lower = jnp.linalg.cholesky(model)
    root = solve_triangular(lower, jnp.eye(len(model), dtype=lower.dtype), lower=True)
    inverse = root.T.conj() @ root
    ratio = inverse @ power
    value = 2 * jnp.sum(jnp.log(jnp.diagonal(lower).real)) + jnp.trace(ratio).real
    return value, inverse - ratio @ inverse
