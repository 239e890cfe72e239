"""How far a model's length scales and outputs are tied together, decided by the evidence.

A small table cannot settle all the hyperparameters, and their best values fit its noise. A tie
shrinks the differences among them, which is a narrower prior. Laplace's method then gives each
tie's marginal likelihood, in which freedom that the data has no use for counts against it.
"""

from collections.abc import Callable
from math import log
from typing import Any, NamedTuple

import numpy as np

from cgpjax.optim import lbfgs, loops
from cgpjax.optim.lbfgs import ValueAndGradient
from cgpjax.optim.result import Progress
from cgpjax.regression.family import Family

_MOST_PROBED = 48  # of the smoothing widths, whose number is inputs x outputs
_STEP = 1e-5  # of a finite difference, in the prior's standard deviations


class Tie(NamedTuple):
    """The share of each kind of difference that is kept."""

    inputs: Any  # among the inputs' length scales
    groups: Any  # among the groups, in which inputs matter
    smoothing: Any  # among the outputs, likewise
    loading: Any  # from independent outputs
    outputs: Any  # among the outputs' amplitudes and noise
    widen: Any  # 1 lengthens the scales with the number of inputs, as distances grow
    straighten: Any = 0  # 1 makes the model smooth and almost linear
    roughen: Any = 0  # 1 all but removes the smoothing, which hides the narrow Gaussians

    def point(self, family: Family, u: Any) -> Any:
        """The family's coordinates, from free ones that have its prior."""
        wider = 0.5 * log(family.inputs / 2) * self.widen
        moves = {"length": wider + 2 * self.straighten, "amplitude": self.straighten}
        moves["length"] += 0.7 * self.roughen
        moves["roughness"] = -20 * self.straighten + 3 * self.roughen
        moves["smoothing"] = -3 * self.roughen
        part = self._shrunk(family, u)
        return _joined({name: part[name] + moves.get(name, 0) for name in part}, u)

    def cost(self, family: Family, untied: ValueAndGradient) -> ValueAndGradient:
        """The same loss of the free coordinates, with the prior on them."""

        def tied(u: Any) -> tuple[Any, Any]:
            x, size = self.point(family, u), family.size
            value, gradient = untied(x)
            xp = u.__array_namespace__()
            gradient = xp.asarray(gradient)
            own = gradient[:size] - family.penalty_gradient(x[:size])
            own = _joined(self._shrunk(family, own), own) + family.penalty_gradient(u[:size])
            swap = family.penalty(u[:size]) - family.penalty(x[:size])
            return xp.asarray(value) + swap, xp.concatenate([own, gradient[size:]])

        return tied

    def _shrunk(self, family: Family, u: Any) -> dict[str, Any]:
        """A symmetric linear map, so it also carries a gradient back."""
        part = family.unpack(u[: family.size])
        level = part["length"].mean(axis=1, keepdims=True)
        shared = (part["length"] - level).mean(axis=0, keepdims=True)
        own = part["length"] - level - shared
        return part | {
            "length": level + self.inputs * shared + self.groups * own,
            "smoothing": _pull(_pull(part["smoothing"], 1, self.smoothing), 0, self.outputs),
            "amplitude": _pull(part["amplitude"], 0, self.outputs),
            "loading": self.loading * part["loading"],
            "noise": _pull(part["noise"], 0, self.outputs),
        }


TIES = np.array(
    [
        Tie(1, 1, 1, 1, 1, widen=0),
        Tie(0.6, 0.2, 0.15, 0.6, 0.6, widen=1),
        Tie(0.6, 0.2, 0.15, 0.6, 0.6, widen=1, roughen=1),
        Tie(0.2, 0.05, 0.05, 0.3, 0.2, widen=1),
        Tie(0.02, 0.02, 0.02, 0.3, 0.2, widen=1),
        Tie(0.02, 0.02, 0.02, 0.02, 0.02, widen=1, straighten=1),
    ]
)


def probes(family: Family) -> int:
    """Gradients that one tie's evidence takes."""
    return len(np.concatenate(_probed(family))) + 1


def choose(
    each: Callable[..., Any], cost: ValueAndGradient, family: Family, best: Progress, gradients: int
) -> tuple[Tie, Progress]:
    """The best tie and its free coordinates, for so many gradients in all. `best` is untied.

    `each` maps a function over an array.
    """
    xp: Any = best.x.__array_namespace__()
    ties, plain = xp.asarray(TIES), _plain_start(family, best.x)
    steps = gradients // len(TIES) - probes(family)

    def tried(index: Any) -> tuple[Progress, Any]:
        tied = Tie(*ties[index]).cost(family, cost)
        start = Progress.before(xp.where(index == 0, best.x, plain))
        end = lbfgs.descend(tied, family.box(wide=True), start, steps)
        return end, end.value + occam_factor(tied, family, end.x)

    found, evidence = each(tried, xp.arange(len(TIES)))
    leader, probed = xp.where(xp.isnan(evidence), np.inf, evidence).argmin(), probes(family)
    spent = (found.gradients + probed).sum()
    best = best._replace(x=found.x[leader], value=found.value[leader]).spend(spent, spent)
    return Tie(*ties[leader]), best


def occam_factor(cost: ValueAndGradient, family: Family, u: Any) -> Any:
    """The log of the prior's volume over the posterior's: half the log determinant of the Hessian.

    A direction that is flatter than the prior counts as free. A sample of the smoothing widths
    stands for them all.
    """
    xp, (others, sample) = u.__array_namespace__(), _probed(family)
    places = np.concatenate([others, sample])
    spread, here = family.ranges["spread"], cost(u)[1]
    steps = xp.asarray(_STEP * (spread[None] * np.eye(len(spread))[places]))
    changes = loops.map_rows(lambda step: ((cost(u + step)[1] - here) * spread)[places], steps)
    hessian = xp.nan_to_num((changes + changes.T) / (2 * _STEP), posinf=0, neginf=0)
    without, whole = (
        0.5 * xp.log(xp.maximum(xp.linalg.eigvalsh(hessian[:size, :size]), 1)).sum()
        for size in (len(others), len(places))
    )
    return without + (whole - without) * family.outputs * family.inputs / len(sample)


def _probed(family: Family) -> tuple[np.ndarray, np.ndarray]:
    smoothing = family.unpack(np.arange(family.size))["smoothing"].ravel()
    sample = np.random.default_rng(0).permutation(smoothing)[:_MOST_PROBED]
    return np.setdiff1d(np.arange(family.size), smoothing), sample


def _plain_start(family: Family, untied: Any) -> Any:
    """Groups from slow to fast, and the untied model's loadings, since zero is a saddle."""
    xp, part = untied.__array_namespace__(), family.unpack(family.ranges["centre"])
    place = np.linspace(0, 1, family.groups)
    part["length"] += (1.35 - 1.5 * place)[:, None]
    part["amplitude"] += (1 - 1.5 * place)[None]
    part["roughness"] -= 2
    part["noise"] += 1
    return _joined(part | {"loading": xp.clip(family.unpack(untied)["loading"], -1, 1)}, untied)


def _pull(values: Any, axis: int, kept: Any) -> Any:
    mean = values.mean(axis=axis, keepdims=True)
    return mean + kept * (values - mean)


def _joined(part: dict[str, Any], like: Any) -> Any:
    """The parts in a row, then what `like` has beyond them: the moves of any inducing points."""
    flat = [each.ravel() for each in part.values()]
    return like.__array_namespace__().concatenate([*flat, like[sum(map(len, flat)) :]])
