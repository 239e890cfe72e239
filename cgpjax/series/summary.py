"""A state-space model in words: time scales, cycles and which outputs move together."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy

from cgpjax.display import text
from cgpjax.gp.statespace import StateSpace
from cgpjax.prepare import transform
from cgpjax.prepare.scaling import correlation
from cgpjax.series.passes import own_covariances

if TYPE_CHECKING:
    from cgpjax.series.model import LearntSeries

_TOGETHER = 0.7  # average size of the correlations within a group


def describe(learnt: "LearntSeries", time: str, names: Sequence[str], dated: bool) -> str:
    params, step = learnt.params, float(learnt.inputs.std[0])
    varying = [name for name, varies in zip(names, learnt.varying, strict=True) if varies]

    def span(steps: float) -> str:
        return text.duration(steps * step) if dated else text.number(steps * step)

    terms = own_covariances(params, 0.0)
    head = (
        f"Convolved GP of {np.sum(~np.isnan(learnt.Y))} values, in state-space form (kalman).\n"
        f"The record has {len(learnt.times)} rows over {span(np.ptp(learnt.times))}, about "
        f"{span(1)} apart{'' if dated else f'; spans are in the units of {time}'}.\n"
        f"Learnt by nll in {learnt.counts[0]} evaluations, {learnt.counts[1]} with gradients."
    )
    kinds = [f"memory of {span(1 / rate)}" for rate in params.rate] + [
        f"cycle of {span(2 * np.pi / abs(frequency))}, steady for {span(1 / damping)}"
        for frequency, damping in zip(params.frequency, params.damping, strict=True)
    ]
    variances = np.einsum("kdd->kd", terms)
    shares = np.mean(variances / (variances.sum(axis=0) + params.noise), axis=1)
    rows = [[kinds[k], f"{shares[k]:.1%}", _groups(terms[k], varying)] for k in np.argsort(-shares)]
    sections = [
        head,
        text.table(["term", "share of variance", "outputs that move together"], rows),
        _outputs(
            learnt, params, terms.sum(axis=0), varying, [span(1 / a) for a in params.smoothing]
        ),
    ]
    if constant := [repr(name) for name in names if name not in varying]:
        sections.append(f"Constant, and filled as such: {text.listing(constant)}.")
    return "\n\n".join(sections)


def _outputs(
    learnt: "LearntSeries", params: StateSpace, total: np.ndarray, names: list[str], lags: list[str]
) -> str:
    """The noise is at the output's usual level, in the data's units."""
    powers, centre = learnt.powers, learnt.outputs.centre
    noise = learnt.unscaled(np.sqrt(params.noise))
    high, low = (transform.backward(centre + side * noise, powers) for side in (1, -1))
    links = correlation(total) - np.eye(len(names))
    rows = []
    for d, column in enumerate(np.flatnonzero(learnt.varying)):
        nearest = np.abs(links[d]).argmax()
        closest = f"{names[nearest]} ({links[d, nearest]:.2f})" if nearest != d else None
        count, shape = np.sum(~np.isnan(learnt.Y[:, d])), transform.NAMES.get(powers[column])
        level, widening = (high - low)[column] / 2, f"{learnt.widening[d]:.2f}"
        rows.append([names[d], count, shape, level, lags[d], widening, closest])
    header = [
        "output",
        "values",
        "transform",
        "noise std",
        "smoothing",
        "widening",
        "closest (corr.)",
    ]
    return text.table(header, rows)


def _groups(covariance: np.ndarray, names: list[str]) -> str:
    if len(names) < 2:
        return ""
    distance = 1 - np.abs(correlation(covariance))[np.triu_indices(len(names), 1)]
    hierarchy = scipy.cluster.hierarchy
    labels = hierarchy.fcluster(
        hierarchy.linkage(distance.clip(0), "average"), 1 - _TOGETHER, "distance"
    )
    groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]
    if len(groups) == 1:
        return "all"
    listed = [text.listing([names[d] for d in group], 4) for group in groups if len(group) > 1]
    return "; ".join(listed[:3]) + "; ..." * (len(listed) > 3) or "none"
