"""The models that `fit` searches, in coordinates that suit data of zero mean and unit variance.

Each of Q groups has its own length scales, and latent functions of two kinds: `rank` that all
outputs share, and one private to each output, so that unrelated outputs do not harm each other.
"""

from functools import lru_cache
from math import log, prod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray, namespace
from cgpjax.gp.params import Params
from cgpjax.optim.box import Box

Parts = dict[str, AnyArray]  # a vector's coordinates, by the names of `RANGES`
MOST_INPUTS = 64  # beyond this the normalising volumes of the Gaussians can leave float64
WIDTH_RATIO = 4  # between one Gaussian of a latent covariance and the next


class Ranges(NamedTuple):
    """Each coordinate's bounds, the part where a search begins, and its weak Gaussian prior."""

    lowest: Float[np.ndarray, "D"]
    low: Float[np.ndarray, "D"]
    high: Float[np.ndarray, "D"]
    highest: Float[np.ndarray, "D"]
    centre: Float[np.ndarray, "D"]
    std: Float[np.ndarray, "D"]


# The fields of `Ranges` for each kind of coordinate. All are natural logarithms, but `loading`,
# which has a sign and is an inverse hyperbolic sine.
RANGES = {
    "length": (-7, -2.5, 2.5, 7, 0.5, 2),  # of the widest Gaussian of a latent covariance
    "roughness": (-30, -8, 0, 2, -2, 10),  # weight of each narrower one over the last
    "smoothing": (-8, -4, 0, 6, -2, 2),  # width of an output's kernel over `length`
    "amplitude": (-16, -3, 2, 8, -0.5, 3),  # standard deviation that a group gives an output
    "loading": (-12, -2.5, 2.5, 12, 0, 2),  # weight of a shared function over the private one
    "noise": (-16, -6, 0, 1, -2, 5),  # standard deviation
}


class Family(NamedTuple):
    outputs: int
    inputs: int
    groups: int
    rank: int
    widths: int  # Gaussians in a latent covariance
    floor: float = 1e-12  # least noise variance, as a share of the signal's: K always factors

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        m, n, Q = self.outputs, self.inputs, self.groups
        return {
            "length": (Q, n),
            "roughness": (Q,),
            "smoothing": (m, n),
            "amplitude": (m, Q),
            "loading": (m, Q, self.rank),
            "noise": (m,),
        }

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes.values()))

    @property
    def ranges(self) -> Ranges:
        return _ranges(self)

    @property
    def box(self) -> Box:
        return Box(self.ranges.lowest, self.ranges.highest)

    @property
    def starting_box(self) -> Box:
        return Box(self.ranges.low, self.ranges.high)

    def unpack(self, x: Float[AnyArray, "D"]) -> Parts:
        parts, start = {}, 0
        for name, shape in self.shapes.items():
            end = start + prod(shape)
            parts[name] = x[start:end].reshape(shape)
            start = end
        return parts

    def penalty(self, x: Float[AnyArray, "D"]) -> Float[AnyArray, ""]:
        """Return minus the log prior. It only matters where the data leaves a coordinate free."""
        ranges = self.ranges
        return 0.5 * (((x - ranges.centre) / ranges.std) ** 2).sum()

    def penalty_gradient(self, x: Float[AnyArray, "D"]) -> Float[AnyArray, "D"]:
        ranges = self.ranges
        return (x - ranges.centre) / ranges.std**2

    def decode(self, x: Float[AnyArray, "D"]) -> Params:
        """Return the model at x, normalised so that a length scale does not move its amplitudes."""
        xp = namespace(x)
        parts = self.unpack(x)
        m = self.outputs

        # Each latent covariance is a sum of ever narrower Gaussians: (Q, widths, n).
        narrowings = xp.arange(self.widths)[None]
        log_width = parts["length"][:, None] - log(WIDTH_RATIO) * narrowings[..., None]
        latent_variance = xp.exp(2 * log_width)
        weight = xp.exp(parts["roughness"][:, None] * narrowings)

        # Smoothing by an output's kernel, (m, Q, n), lowers the peak of each Gaussian.
        kernel_variance = xp.exp(2 * (parts["length"][None] + parts["smoothing"][:, None]))
        broadening = 2 * kernel_variance[:, :, None] / latent_variance[None]
        attenuation = xp.exp(-0.5 * xp.log1p(broadening).sum(axis=-1))

        private = xp.broadcast_to(xp.eye(m)[:, None], (m, self.groups, m))
        mixing = xp.concatenate([xp.sinh(parts["loading"]), private], axis=-1)
        unnormalised = xp.sum(mixing**2, axis=-1) * xp.sum(weight[None] * attenuation, axis=-1)
        signal = xp.exp(2 * parts["amplitude"])
        return Params(
            nu=mixing * xp.sqrt(signal / unnormalised)[..., None],
            precision=1 / kernel_variance,
            upsilon=weight * xp.exp(0.5 * xp.log(2 * xp.pi * latent_variance).sum(axis=-1)),
            latent_precision=1 / latent_variance,
            noise=xp.exp(2 * parts["noise"]) + self.floor * xp.sum(signal, axis=1),
        )


@lru_cache(maxsize=16)
def _ranges(family: Family) -> Ranges:
    """A search from Python asks for these at every step."""
    rows = np.array([RANGES[name] for name in family.shapes], float)
    counts = list(map(prod, family.shapes.values()))
    table = np.repeat(rows, counts, axis=0).T
    table.flags.writeable = False
    return Ranges(*table)
