"""Standard test functions, in NumPy or JAX. Each is zero at its minimum, which is at z = 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import special_ortho_group

SIZE = 10
_PLACES = np.arange(SIZE)


def _ellipsoid(xp: Any, z: Any) -> Any:
    return xp.sum(1e6 ** (_PLACES / (SIZE - 1)) * z**2)


def _rosenbrock(xp: Any, z: Any) -> Any:
    return xp.sum(100 * (z[1:] + 1 - (z[:-1] + 1) ** 2) ** 2 + z[:-1] ** 2)


def _rastrigin(xp: Any, z: Any) -> Any:
    return xp.sum(z**2 + 10 * (1 - xp.cos(2 * np.pi * z)))


def _ackley(xp: Any, z: Any) -> Any:
    funnel = xp.exp(-0.2 * xp.sqrt(xp.mean(z**2)))
    return 20 * (1 - funnel) + np.e - xp.exp(xp.mean(xp.cos(2 * np.pi * z)))


def _griewank(xp: Any, z: Any) -> Any:
    return 1 + xp.sum(z**2) / 4000 - xp.prod(xp.cos(z / np.sqrt(1 + _PLACES)))


def _levy(xp: Any, z: Any) -> Any:
    w = z / 4
    ripples = xp.append(10 * xp.sin(np.pi * w[:-1] + 1) ** 2, xp.sin(2 * np.pi * w[-1]) ** 2)
    return xp.sin(np.pi * w[0]) ** 2 + xp.sum(w**2 * (1 + ripples))


class Function(NamedTuple):
    formula: Callable[[Any, Any], Any]
    reach: float  # the box is [-reach, reach]
    rotated: bool = False

    def placed(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A random minimum and any rotation, so that no method gains by the centre or the axes."""
        random = np.random.default_rng(seed)
        centre = random.uniform(-0.6, 0.6, SIZE) * self.reach
        return centre, special_ortho_group.rvs(SIZE, 1, random) if self.rotated else np.eye(SIZE)

    def __call__(self, x: Any, centre: Any, rotation: Any) -> Any:
        return self.formula(x.__array_namespace__(), rotation @ (x - centre))


FUNCTIONS = {
    "Ellipsoid, rotated": Function(_ellipsoid, 5, rotated=True),
    "Rosenbrock": Function(_rosenbrock, 5),
    "Griewank": Function(_griewank, 600),
    "Levy": Function(_levy, 10),
    "Ackley": Function(_ackley, 32.768),
    "Rastrigin": Function(_rastrigin, 5.12),
    "Rastrigin, rotated": Function(_rastrigin, 5.12, rotated=True),
}
