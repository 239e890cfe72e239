"""The bounds of a search, and the change of variables that frees a descent from them."""

from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from cgpjax.arrays import AnyArray, namespace

_JUST_INSIDE = 0.9999  # the sine for a point on a bound, where the derivative would be zero
Points = TypeVar("Points", bound=AnyArray)  # (..., D)


class Box(NamedTuple):
    """The points with lower <= x <= upper.

    A descent moves freely in the angles z of x = centre + radius sin(z / radius). Unlike a sigmoid,
    this reaches the bounds at a finite z; unlike a projection, it leaves the line search a smooth
    function. The methods take NumPy arrays too, for the descents that Python drives.
    """

    lower: Float[AnyArray, "D"]
    upper: Float[AnyArray, "D"]

    def uniform(self, key: PRNGKeyArray, count: int) -> Float[Array, "count D"]:
        shape = (count, len(self.lower))
        return jax.random.uniform(key, shape, minval=self.lower[None], maxval=self.upper[None])

    def clip(self, x: Points) -> Points:
        xp = namespace(x)
        lower = xp.broadcast_to(self.lower, x.shape)
        upper = xp.broadcast_to(self.upper, x.shape)
        return xp.clip(x, lower, upper)

    def point(self, z: Points) -> Points:
        """Return the point x that has the angles z."""
        xp = namespace(z)
        centre, radius = self._centre_and_radius(xp)
        return self.clip(centre + (self.upper - centre) * xp.sin(z / radius))

    def derivative(self, z: Points) -> Points:
        """Return dx/dz, for each coordinate."""
        xp = namespace(z)
        centre, radius = self._centre_and_radius(xp)
        return (self.upper - centre) / radius * xp.cos(z / radius)

    def angle(self, x: Points) -> Points:
        """Invert `point`. A point on a bound is moved just inside, so that it can leave."""
        xp = namespace(x)
        centre, radius = self._centre_and_radius(xp)
        sine = (x - centre) / radius
        return radius * xp.arcsin(xp.where(xp.abs(sine) < 1, sine, _JUST_INSIDE * xp.sign(sine)))

    def _centre_and_radius(self, xp: ModuleType) -> tuple[AnyArray, AnyArray]:
        """A coordinate with equal bounds gets a radius of one, which can be divided by."""
        radius = (self.upper - self.lower) / 2
        return self.lower + radius, xp.where(radius > 0, radius, 1)
