"""How far a model's length scales and outputs are tied together, decided by the evidence.

A small table cannot settle all the hyperparameters, and their best values fit its noise. A tie
shrinks the differences among them, which is a narrower prior. Laplace's method then gives each
tie's marginal likelihood, in which freedom that the data has no use for counts against it.
"""

from math import log
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cgpjax.arrays import AnyArray, map_rows, namespace
from cgpjax.optim.light_lbfgs import Cost, Vector
from cgpjax.regression.family import Family, Parts
from cgpjax.regression.stage import Backend, Incumbent, Index, descend

_MOST_SAMPLED = 48  # of the smoothing widths, whose number is inputs x outputs
_STEP = 1e-5  # of a finite difference, in the prior's standard deviations
Share = float | Float[AnyArray, ""]


class Tie(NamedTuple):
    """The share of each kind of difference that is kept, and three shifts of the prior's centre."""

    inputs: Share  # among the inputs' length scales
    groups: Share  # among the groups, in which inputs matter
    smoothing: Share  # among the outputs, likewise
    loading: Share  # from independent outputs
    outputs: Share  # among the outputs' amplitudes and noise
    widen: Share  # 1 lengthens the scales with the number of inputs, as distances grow
    straighten: Share = 0  # 1 makes the model smooth and almost linear
    roughen: Share = 0  # 1 all but removes the smoothing, which hides the narrow Gaussians

    def point(self, family: Family, free: Vector) -> Vector:
        """Return the family's coordinates, given free ones that have the family's prior."""
        wider = 0.5 * log(family.inputs / 2) * self.widen
        shifts = {
            "length": wider + 2 * self.straighten + 0.7 * self.roughen,
            "amplitude": self.straighten,
            "roughness": -20 * self.straighten + 3 * self.roughen,
            "smoothing": -3 * self.roughen,
        }
        parts = self._shrink(family, free)
        return _join({name: parts[name] + shifts.get(name, 0) for name in parts}, free)

    def cost(self, family: Family, untied: Cost) -> Cost:
        """Return the same loss as a function of the free coordinates, with the prior on those."""
        size = family.size

        def tied(free: Vector) -> tuple[Float[AnyArray, ""], Vector]:
            x = self.point(family, free)
            value, gradient = untied(x)
            value = value + family.penalty(free[:size]) - family.penalty(x[:size])
            of_likelihood = gradient[:size] - family.penalty_gradient(x[:size])
            pulled_back = _join(self._shrink(family, of_likelihood), of_likelihood)
            in_family = pulled_back + family.penalty_gradient(free[:size])
            return value, namespace(free).concatenate([in_family, gradient[size:]])

        return tied

    def _shrink(self, family: Family, free: Vector) -> Parts:
        """Shrink the differences. The map is linear and symmetric, so it also takes a gradient."""
        parts = family.unpack(free[: family.size])
        of_group = parts["length"].mean(axis=1, keepdims=True)
        of_input = (parts["length"] - of_group).mean(axis=0, keepdims=True)
        interaction = parts["length"] - of_group - of_input
        smoothing = _towards_mean(parts["smoothing"], 1, self.smoothing)
        return parts | {
            "length": of_group + self.inputs * of_input + self.groups * interaction,
            "smoothing": _towards_mean(smoothing, 0, self.outputs),
            "amplitude": _towards_mean(parts["amplitude"], 0, self.outputs),
            "loading": self.loading * parts["loading"],
            "noise": _towards_mean(parts["noise"], 0, self.outputs),
        }


TIES = np.array(
    [
        Tie(1, 1, 1, 1, 1, widen=0),  # none
        Tie(0.6, 0.2, 0.15, 0.6, 0.6, widen=1),  # loose
        Tie(0.6, 0.2, 0.15, 0.6, 0.6, widen=1, roughen=1),  # rough
        Tie(0.2, 0.05, 0.05, 0.3, 0.2, widen=1),  # firm
        Tie(0.02, 0.02, 0.02, 0.3, 0.2, widen=1),  # tight
        Tie(0.02, 0.02, 0.02, 0.02, 0.02, widen=1, straighten=1),  # linear
    ]
)


def hessian_gradients(family: Family) -> int:
    """Count the gradients that one tie's evidence takes."""
    return len(np.concatenate(_hessian_coordinates(family))) + 1


def choose(
    backend: Backend, cost: Cost, family: Family, untied: Vector, gradients: int
) -> tuple[Tie, Incumbent]:
    """Return the tie with the best evidence and its free coordinates, for so many gradients."""
    xp = namespace(untied)
    ties = xp.asarray(TIES)
    plain_start = _plain_start(family, untied)
    for_hessian = hessian_gradients(family)
    for_descent = gradients // len(TIES) - for_hessian

    def try_tie(index: Index) -> tuple[Incumbent, Float[AnyArray, ""]]:
        tied = Tie(*ties[index]).cost(family, cost)
        start = xp.where(index == 0, untied, plain_start)
        found = descend(tied, family.box, start, for_descent)
        spent = found.gradients + for_hessian
        minus_log_evidence = found.value + occam_factor(tied, family, found.x)
        return found._replace(evaluations=spent, gradients=spent), minus_log_evidence

    found, minus_log_evidence = backend.map(try_tie, len(TIES))
    winner = xp.where(xp.isnan(minus_log_evidence), np.inf, minus_log_evidence).argmin()
    return Tie(*ties[winner]), found.select(winner)


def occam_factor(cost: Cost, family: Family, free: Vector) -> Float[AnyArray, ""]:
    """Return the log of the prior's volume over the posterior's.

    That is half the log determinant of the Hessian, in the prior's standard deviations. A direction
    that is flatter than the prior counts as free. A sample of the smoothing widths stands for all.
    """
    xp = namespace(free)
    others, sampled = _hessian_coordinates(family)
    chosen = np.concatenate([others, sampled])
    std = family.ranges.std
    _, gradient = cost(free)

    def change_of_gradient(step: Vector) -> Float[AnyArray, "chosen"]:
        _, moved = cost(free + step)
        return ((moved - gradient) * std)[chosen]

    steps = _STEP * np.diag(std)[chosen]
    changes = map_rows(change_of_gradient, xp.asarray(steps))
    hessian = xp.nan_to_num((changes + changes.T) / (2 * _STEP), posinf=0, neginf=0)

    def half_log_determinant(size: int) -> Float[AnyArray, ""]:
        eigenvalues = xp.linalg.eigvalsh(hessian[:size, :size])
        return 0.5 * xp.log(xp.maximum(eigenvalues, 1)).sum()

    of_others = half_log_determinant(len(others))
    of_sampled = half_log_determinant(len(chosen)) - of_others
    return of_others + of_sampled * family.outputs * family.inputs / len(sampled)


def _hessian_coordinates(family: Family) -> tuple[Int[np.ndarray, "_"], Int[np.ndarray, "_"]]:
    """Return all coordinates but the smoothing widths, and a sample of those."""
    every = np.arange(family.size)
    smoothing = np.ravel(family.unpack(every)["smoothing"])
    sampled = np.random.default_rng(0).permutation(smoothing)[:_MOST_SAMPLED]
    return np.setdiff1d(every, smoothing), sampled


def _plain_start(family: Family, untied: Vector) -> Vector:
    """Order the groups from slow to fast, and keep the untied loadings, since zero is a saddle."""
    parts = family.unpack(family.ranges.centre.copy())
    speed = np.linspace(0, 1, family.groups)
    parts["length"] += (1.35 - 1.5 * speed)[:, None]
    parts["amplitude"] += (1 - 1.5 * speed)[None]
    parts["roughness"] -= 2
    parts["noise"] += 1
    parts["loading"] = family.unpack(untied)["loading"].clip(-1, 1)
    return _join(parts, untied)


def _towards_mean(values: AnyArray, axis: int, kept: Share) -> AnyArray:
    mean = values.mean(axis=axis, keepdims=True)
    return mean + kept * (values - mean)


def _join(parts: Parts, like: Vector) -> Vector:
    """Lay the parts end to end, before what `like` has beyond them: moves of inducing points."""
    flat = [part.ravel() for part in parts.values()]
    return namespace(like).concatenate([*flat, like[sum(map(len, flat)) :]])
