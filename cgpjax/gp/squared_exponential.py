"""Sums of Gaussian (squared exponential) covariances, the form that the convolved kernel takes."""

from typing import NamedTuple

from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace


class Gaussians(NamedTuple):
    """Block (a, b) is sum_c amplitude[a, b, c] exp(-sum_k rate[a, b, c, k] (x_k - x'_k)^2)."""

    amplitude: Float[AnyArray, "*blocks terms"]
    rate: Float[AnyArray, "*blocks terms n"]

    def at(self, squares: Float[AnyArray, "n pairs"]) -> Float[AnyArray, "*blocks pairs"]:
        """Evaluate every block at pairs of points, given the squares of their differences.

        This is the plain formula, in JAX or NumPy. `tiles` builds the likelihood's matrices faster.
        """
        xp = namespace(self, squares)
        exponent = xp.tensordot(self.rate, squares, 1)
        return xp.sum(self.amplitude[..., None] * xp.exp(-exponent), axis=-2)
