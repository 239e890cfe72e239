"""One output's transfer functions, as polynomials in the delay of one row (Ljung, 1999, 4.2).

    A y = sum over the inputs of (B / F) u + (C / D) e + offset

With A = 1 this is the model of Box and Jenkins, whose plant and noise have separate poles. A holds
poles that they share, which is the only way to predict a plant that is unstable.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Polynomial = Float[np.ndarray, "_"]  # from the newest row backwards
ONE: Polynomial = np.ones(1)
DIFFERENCE: Polynomial = np.array([1.0, -1.0])


class PathOrders(NamedTuple):
    delay: int
    taps: int  # the coefficients of B; with none, the input has no effect
    poles: int  # those of F
    integrates: bool


class Path(NamedTuple):
    """The transfer function B / F from one input, which is first delayed and perhaps summed."""

    B: Polynomial
    F: Polynomial
    delay: int
    integrates: bool

    @property
    def orders(self) -> PathOrders:
        return PathOrders(self.delay, len(self.B), len(self.F) - 1, self.integrates)


NO_PATH = Path(np.zeros(0), ONE, 0, False)


class Polynomials(NamedTuple):
    """All but B begin with a one. If a path integrates, the offset is added at every row."""

    A: Polynomial
    paths: tuple[Path, ...]
    C: Polynomial
    D: Polynomial
    offset: float

    @property
    def orders(self) -> tuple[object, ...]:
        """All that tells its structure from another."""
        return len(self.A), len(self.C), len(self.D), *(path.orders for path in self.paths)

    @property
    def order(self) -> int:
        """The most poles between any input and the output."""
        return len(self.A) - 1 + max(len(path.F) - 1 + path.integrates for path in self.paths)

    @property
    def integrates(self) -> bool:
        return any(path.integrates for path in self.paths)

    @property
    def shares_poles(self) -> bool:
        return len(self.A) > 1

    @property
    def is_unstable(self) -> bool:
        return not is_stable(self.A)

    def can_predict(self) -> bool:
        """Whether the filters that give its prediction errors are stable, and its own noise too."""
        return all(map(is_stable, [self.C, self.D, *(path.F for path in self.paths)]))

    def with_path(self, k: int, path: Path) -> "Polynomials":
        return self._replace(paths=(*self.paths[:k], path, *self.paths[k + 1 :]))

    def parameters(self) -> Float[np.ndarray, "P"]:
        """Return A, each path's B and F, the offset, C and D, without the leading ones."""
        of_paths = [part for path in self.paths for part in (path.B, path.F[1:])]
        return np.concatenate([self.A[1:], *of_paths, [self.offset], self.C[1:], self.D[1:]])

    def with_parameters(self, parameters: Float[np.ndarray, "P"]) -> "Polynomials":
        remaining = parameters.tolist()

        def take(count: int) -> list[float]:
            return [remaining.pop(0) for _ in range(count)]

        def monic(old: Polynomial) -> Polynomial:
            return np.array([1.0, *take(len(old) - 1)])

        A = monic(self.A)
        paths = [
            path._replace(B=np.array(take(len(path.B))), F=monic(path.F)) for path in self.paths
        ]
        (offset,) = take(1)
        return Polynomials(A, tuple(paths), monic(self.C), monic(self.D), offset)


def is_stable(polynomial: Polynomial, radius: float = 1.0) -> bool:
    """Whether all its roots lie inside the circle, by the Schur-Cohn recursion."""
    coefficients = [value / radius**lag for lag, value in enumerate(polynomial.tolist())]
    while len(coefficients) > 1:
        reflection = coefficients[-1] / coefficients[0]
        if not abs(reflection) < 1:
            return False
        pairs = zip(coefficients[:-1], reversed(coefficients), strict=False)
        coefficients = [own - reflection * mirrored for own, mirrored in pairs]
    return True


def stabilised(polynomial: Polynomial) -> Polynomial:
    """Reflect its unstable roots into the unit circle."""
    if is_stable(polynomial):
        return polynomial
    roots = np.roots(polynomial)
    return np.poly(0.9999 * roots / np.maximum(np.abs(roots), 1) ** 2).real


def without_fastest_root(polynomial: Polynomial) -> Polynomial:
    roots = np.roots(polynomial)
    return _without(roots, int(np.abs(roots).argmin()))


def without_nearest_roots(one: Polynomial, other: Polynomial) -> tuple[Polynomial, Polynomial]:
    """Cancel the root of each that is nearest to one of the other's."""
    roots, other_roots = np.roots(one), np.roots(other)
    distances = np.abs(np.subtract.outer(roots, other_roots))
    place, other_place = np.unravel_index(distances.argmin(), distances.shape)
    return _without(roots, int(place)), _without(other_roots, int(other_place))


def _without(roots: np.ndarray, place: int) -> Polynomial:
    """If this splits a complex pair, the other root becomes real."""
    return stabilised(np.atleast_1d(np.poly(np.delete(roots, place)).real))
