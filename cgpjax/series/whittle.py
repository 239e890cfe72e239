"""Whittle's likelihood: nearly the exact one, at a cost that does not grow with the rows.

Minus its logarithm is the sum over the frequencies of log |S| + tr(S^-1 I), where S is the model's
spectral density and I the periodogram. All the frequencies of a band share one term.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Complex, Float, Scalar
from numpy.random import Generator

from cgpjax.arrays import AnyArray
from cgpjax.gp.statespace import spectrum
from cgpjax.runtime.programs import program
from cgpjax.series import family
from cgpjax.series.family import Coordinates, SeriesPrior, decode, penalty
from cgpjax.series.periodogram import SpectralBands

_PROBES = 16  # the curvatures are then right to about a third, which is enough to scale steps


class WhittleCost(NamedTuple):
    value: Float[AnyArray, ""]  # minus the log posterior
    gradient: Coordinates
    spectra: Complex[AnyArray, "B m m"]  # the model's
    misfits: Float[AnyArray, "B"]  # each band's term, for one frequency


@program()
def cost(x: Coordinates, prior: SeriesPrior, bands: SpectralBands) -> WhittleCost:
    """Evaluate a point. The gradient in the spectra has a closed form, and JAX does the rest."""
    spectra, pull_back = jax.vjp(lambda x: spectrum(decode(x, prior), bands.angle), x)
    misfits, in_spectra = lax.map(lambda band: _misfit(*band), (spectra, bands.power))
    # JAX's cotangent of a complex value is the conjugate of the gradient.
    (likelihood_gradient,) = pull_back(bands.counts[:, None, None] * in_spectra.conj())
    prior_value, prior_gradient = jax.value_and_grad(penalty)(x, prior)
    return WhittleCost(
        value=bands.counts @ misfits + prior_value,
        gradient=jax.tree.map(jnp.add, likelihood_gradient, prior_gradient),
        spectra=spectra,
        misfits=misfits,
    )


def standard_errors(
    x: Coordinates, prior: SeriesPrior, bands: SpectralBands, random: Generator
) -> Coordinates:
    """Estimate the posterior standard deviation of each coordinate, were the others known."""
    information = _fisher_information(x, prior, bands, random)
    to_centre, to_others = family.centre_precisions(prior), family.tie_precisions(prior)
    precision = Coordinates._make(
        own + to_centre[name] + to_others.get(name, 0) + 1  # so that no error is above one
        for name, own in information._asdict().items()
    )
    return x.shaped(precision.flat() ** -0.5)


def _fisher_information(
    x: Coordinates, prior: SeriesPrior, bands: SpectralBands, random: Generator
) -> Coordinates:
    """Estimate its diagonal: the variance of the gradient, over periodograms drawn from the model.

    The spectra do not show the mean. Its information is the number of rows, which is twice that of
    the frequencies, times the inverse of the spectral density near zero.
    """
    spectra = cost(x, prior, bands).spectra
    # The scatter of a band's average falls with the root of its count, and `roots` enters twice.
    roots = np.linalg.cholesky(spectra) / bands.counts.clip(1)[:, None, None] ** 0.25

    def gradient(power: Complex[np.ndarray, "B m m"]) -> Float[np.ndarray, "D"]:
        return cost(x, prior, bands._replace(power=power)).gradient.flat()

    def draw_power() -> Complex[np.ndarray, "B m m"]:
        scatter = random.normal(size=(*spectra.shape, 2)) @ [1, 1j]
        hermitian = (scatter + scatter.mT.conj()) / 2
        return spectra + roots @ hermitian @ roots.mT.conj()

    expected = gradient(spectra)
    squares = [(gradient(draw_power()) - expected) ** 2 for _ in range(_PROBES)]
    of_mean = 2 * bands.counts.sum() * np.diagonal(np.linalg.inv(spectra[0])).real
    return x.shaped(np.mean(squares, axis=0))._replace(mean=of_mean)


def _misfit(
    density: Complex[Array, "m m"], power: Complex[Array, "m m"]
) -> tuple[Scalar, Complex[Array, "m m"]]:
    """Return log |S| + tr(S^-1 I), and its gradient in S, which is S^-1 - S^-1 I S^-1."""
    lower = jnp.linalg.cholesky(density)
    inverse_root = solve_triangular(lower, jnp.eye(len(density), dtype=lower.dtype), lower=True)
    inverse = inverse_root.T.conj() @ inverse_root
    ratio = inverse @ power
    log_determinant = 2 * jnp.sum(jnp.log(jnp.diagonal(lower).real))
    return log_determinant + jnp.trace(ratio).real, inverse - ratio @ inverse
