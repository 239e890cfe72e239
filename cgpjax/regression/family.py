"""The models that `fit` searches, in coordinates that suit data of zero mean and unit variance.

Each of Q groups has its own length scales, and latent functions of two kinds: `rank` that all
outputs share, and one private to each output, so that unrelated outputs do not harm each other.
"""

from math import log, prod
from typing import Any, NamedTuple

import numpy as np

from cgpjax.gp.params import Params
from cgpjax.optim.settings import Box

MOST_INPUTS = 64  # beyond this the normalising volumes of the Gaussians can leave float64
WIDTH_RATIO = 4  # between one Gaussian of a latent covariance and the next


class Range(NamedTuple):
    """A coordinate's walls, the part where a search begins, and its weak Gaussian prior."""

    lowest: float
    low: float
    high: float
    highest: float
    centre: float
    spread: float


# All are natural logarithms, but `loading`, which has a sign and is an inverse hyperbolic sine.
RANGES = {
    "length": Range(-7, -2.5, 2.5, 7, 0.5, 2),  # of the widest Gaussian of a latent covariance
    "roughness": Range(-30, -8, 0, 2, -2, 10),  # weight of each narrower one over the last
    "smoothing": Range(-8, -4, 0, 6, -2, 2),  # width of an output's kernel over `length`
    "amplitude": Range(-16, -3, 2, 8, -0.5, 3),  # standard deviation a group gives an output
    "loading": Range(-12, -2.5, 2.5, 12, 0, 2),  # weight of a shared function over the private one
    "noise": Range(-16, -6, 0, 1, -2, 5),  # standard deviation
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
        return dict(
            zip(RANGES, [(Q, n), (Q,), (m, n), (m, Q), (m, Q, self.rank), (m,)], strict=True)
        )

    @property
    def size(self) -> int:
        return sum(prod(shape) for shape in self.shapes.values())

    @property
    def ranges(self) -> dict[str, np.ndarray]:
        """Each field of `Range`, for every coordinate."""
        rows = np.repeat(list(RANGES.values()), [prod(s) for s in self.shapes.values()], axis=0)
        return dict(zip(Range._fields, rows.T.astype(float), strict=True))

    def box(self, wide: bool) -> Box:
        walls = ("lowest", "highest") if wide else ("low", "high")
        return Box(*(self.ranges[wall] for wall in walls))

    def unpack(self, x: Any) -> dict[str, Any]:
        ends = np.cumsum([prod(shape) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), x.__array_namespace__().split(x, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def penalty(self, x: Any) -> Any:
        """Minus the log prior. It only matters where the data leaves a coordinate free."""
        return 0.5 * (((x - self.ranges["centre"]) / self.ranges["spread"]) ** 2).sum()

    def penalty_gradient(self, x: Any) -> Any:
        return (x - self.ranges["centre"]) / self.ranges["spread"] ** 2

    def decode(self, x: Any) -> Params:
        """Amplitudes are normalised, so that changing a length scale leaves them as they are."""
        xp = x.__array_namespace__()
        part, m, narrower = self.unpack(x), self.outputs, xp.arange(self.widths)[None]
        latent = xp.exp(2 * (part["length"][:, None] - log(WIDTH_RATIO) * narrower[..., None]))
        kernel = xp.exp(2 * (part["length"][None] + part["smoothing"][:, None]))
        weight = xp.exp(part["roughness"][:, None] * narrower)
        kept = xp.exp(-0.5 * xp.log1p(2 * kernel[:, :, None] / latent[None]).sum(axis=-1))
        private = xp.broadcast_to(xp.eye(m)[:, None], (m, self.groups, m))
        mixing = xp.concatenate([xp.sinh(part["loading"]), private], axis=-1)
        variance = xp.sum(mixing**2, axis=-1) * xp.sum(weight[None] * kept, axis=-1)
        signal = xp.exp(2 * part["amplitude"])
        return Params(
            nu=mixing * xp.sqrt(signal / variance)[..., None],
            precision=1 / kernel,
            upsilon=weight * xp.exp(0.5 * xp.log(2 * xp.pi * latent).sum(axis=-1)),
            latent_precision=1 / latent,
            noise=xp.exp(2 * part["noise"]) + self.floor * xp.sum(signal, axis=1),
        )
