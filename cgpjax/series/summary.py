"""A state-space model in words: time scales, cycles and which outputs move together."""

from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
import scipy
from jaxtyping import Float

from cgpjax.display import text
from cgpjax.gp.statespace import StateSpace
from cgpjax.prepare import transform
from cgpjax.prepare.scaling import correlation
from cgpjax.series.learnt import LearntSeries
from cgpjax.series.passes import own_covariances

_TOGETHER = 0.7  # average size of the correlations within a group
_MOST_GROUPS = 3  # that are listed for one term
_MOST_NAMES = 4  # that are listed for one group
_Span = Callable[[float], str]  # writes a number of steps in the units of the time


def describe(learnt: LearntSeries, time_name: str, names: Sequence[str], dated: bool) -> str:
    """Describe the model in the data's units."""
    step = float(learnt.inputs.std[0])

    def span(steps: float) -> str:
        return text.duration(steps * step) if dated else text.number(steps * step)

    units = "" if dated else f"; spans are in the units of {time_name}"
    evaluations, gradients = learnt.counts
    heading = (
        f"Convolved GP of {np.sum(~np.isnan(learnt.Y))} values, in state-space form (kalman).\n"
        f"The record has {len(learnt.times)} rows over {span(np.ptp(learnt.times))}, about "
        f"{span(1)} apart{units}.\n"
        f"Learnt by nll in {evaluations} evaluations, {gradients} with gradients."
    )
    varying = list(compress(names, learnt.varying))
    covariances = own_covariances(learnt.params, 0.0)
    sections = [
        heading,
        _terms_table(learnt.params, covariances, varying, span),
        _outputs_table(learnt, covariances.sum(axis=0), varying, span),
    ]
    if constant := [repr(name) for name in compress(names, ~learnt.varying)]:
        sections.append(f"Constant, and filled as such: {text.listing(constant)}.")
    return "\n\n".join(sections)


def _terms_table(
    params: StateSpace, covariances: Float[np.ndarray, "K+C M M"], names: list[str], span: _Span
) -> str:
    """List the time scales and the cycles, the largest first."""
    terms = [f"memory of {span(1 / rate)}" for rate in params.rate]
    for frequency, damping in zip(params.frequency, params.damping, strict=True):
        terms.append(f"cycle of {span(2 * np.pi / abs(frequency))}, steady for {span(1 / damping)}")
    variances = np.einsum("kdd->kd", covariances)
    shares = np.mean(variances / (variances.sum(axis=0) + params.noise), axis=1)
    rows = [
        [terms[k], f"{shares[k]:.1%}", _groups(covariances[k], names)] for k in np.argsort(-shares)
    ]
    return text.table(["term", "share of variance", "outputs that move together"], rows)


def _outputs_table(
    learnt: LearntSeries, covariance: Float[np.ndarray, "M M"], names: list[str], span: _Span
) -> str:
    counts = np.sum(~np.isnan(learnt.Y), axis=0)
    columns = {
        "output": names,
        "values": counts,
        "transform": [transform.NAMES.get(power) for power in learnt.powers[learnt.varying]],
        "noise std": _noise_std(learnt)[learnt.varying],
        "smoothing": [span(1 / rate) for rate in learnt.params.smoothing],
        "widening": [f"{factor:.2f}" for factor in learnt.widening],
        "closest (corr.)": _closest(covariance, names),
    }
    return text.table(list(columns), list(zip(*columns.values(), strict=True)))


def _noise_std(learnt: LearntSeries) -> Float[np.ndarray, "m"]:
    """Return the noise's standard deviation at each output's usual level, in the data's units."""
    transformed_std = learnt.unscaled(np.sqrt(learnt.params.noise))
    centre = np.asarray(learnt.outputs.centre)
    high = transform.backward(centre + transformed_std, learnt.powers)
    low = transform.backward(centre - transformed_std, learnt.powers)
    return (high - low) / 2


def _closest(covariance: Float[np.ndarray, "M M"], names: list[str]) -> list[str | None]:
    """Name, for each output, the other one with which it is most correlated."""
    with_others = correlation(covariance) - np.eye(len(names))
    return [
        f"{names[other]} ({with_others[d, other]:.2f})" if other != d else None
        for d, other in enumerate(np.abs(with_others).argmax(axis=1))
    ]


def _groups(covariance: Float[np.ndarray, "M M"], names: list[str]) -> str:
    """List the groups of outputs that move together, found by average-linkage clustering."""
    if len(names) < 2:
        return ""
    distances = 1 - np.abs(correlation(covariance))[np.triu_indices(len(names), 1)]
    tree = scipy.cluster.hierarchy.linkage(distances.clip(0), "average")
    labels = scipy.cluster.hierarchy.fcluster(tree, 1 - _TOGETHER, "distance")
    groups = [list(compress(names, labels == label)) for label in dict.fromkeys(labels)]
    if len(groups) == 1:
        return "all"
    listed = [text.listing(group, _MOST_NAMES) for group in groups if len(group) > 1]
    if len(listed) > _MOST_GROUPS:
        listed = [*listed[:_MOST_GROUPS], "..."]
    return "; ".join(listed) or "none"
