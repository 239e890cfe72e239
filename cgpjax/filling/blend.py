"""A weighted mean of one sensor's estimates, with weights that are learnt on hidden stretches.

The weights are a softmax. An estimate gains weight where it is surer than it usually is, so the
linear half may lead next to a reading, and an expert in the middle of a long gap.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax, stdtrit

from cgpjax.optim.lbfgs import descend

ByEstimate = Float[np.ndarray, "E n"]  # the linear half's first
# The priors give the linear half as much weight as all the experts, which differ less.
_LINEAR_OFFSET_STD, _OFFSET_STD, _SLOPE_STD = 2.5, 0.8, 0.7
_GROUPS = 5
_GRADIENTS = 100
_CONFIDENCE = 0.9
_LEAST_GAIN = 0.03  # the share of the MSE that a blend must save
_GAIN_BY_CHANCE = 1.6  # divided by the number of blocks, and added to that share
_SURE_GAIN = 0.75  # a share that is enough, whatever the t test says
_TINY = 1e-12


class Gate(NamedTuple):
    """The logits are offset - slope (log unexplained - usual)."""

    offset: Float[np.ndarray, "E"]
    slope: Float[np.ndarray, "E"]
    usual: Float[np.ndarray, "E"]

    def weights(self, unexplained: ByEstimate) -> ByEstimate:
        return softmax(self.offset[:, None] - self.slope[:, None] * self.doubt(unexplained), axis=0)

    def doubt(self, unexplained: ByEstimate) -> ByEstimate:
        return np.log(unexplained + _TINY) - self.usual[:, None]


LINEAR_ONLY = Gate(np.zeros(1), np.zeros(1), np.zeros(1))


def fit_gate(errors: ByEstimate, unexplained: ByEstimate, stretch: Int[np.ndarray, "n"]) -> Gate:
    """Minimise the MSE, as the logarithm of a Gaussian likelihood beside the priors."""
    count = len(errors)
    errors = errors / max(np.abs(errors).max(), 1e-300)
    prior = Gate(np.zeros(count), np.ones(count), np.log(unexplained + _TINY).mean(axis=1))
    prior.offset[0] = np.log(count - 1)
    doubt = prior.doubt(unexplained)
    prior_std = np.repeat([_OFFSET_STD, _SLOPE_STD], count)
    prior_std[0] = _LINEAR_OFFSET_STD
    # The MSE of rain rests on a few storms, however many hours were hidden.
    evidence = min(effective_count(stretch), effective_size(np.mean(errors**2, axis=0)))

    def gate_at(x: Float[np.ndarray, "2*E"]) -> Gate:
        offset, slope = np.split(x * prior_std, 2)
        return prior._replace(offset=prior.offset + offset, slope=prior.slope + slope)

    def cost(x: Float[np.ndarray, "2*E"]) -> tuple[float, Float[np.ndarray, "2*E"]]:
        weights = gate_at(x).weights(unexplained)
        blended = np.sum(weights * errors, axis=0)
        squares = blended @ blended + _TINY
        by_logit = evidence * blended * weights * (errors - blended) / squares
        gradient = np.append(by_logit.sum(axis=1), -np.sum(by_logit * doubt, axis=1))
        return (evidence * np.log(squares) + x @ x) / 2, gradient * prior_std + x

    return gate_at(descend(cost, np.zeros(2 * count), _GRADIENTS, value_tolerance=1e-6).x)


def cross_validated(
    errors: ByEstimate, unexplained: ByEstimate, stretch: Int[np.ndarray, "n"]
) -> Float[np.ndarray, "n"]:
    """Return the errors of the blend, each under a gate that was fitted without its block."""
    groups = _blocks(errors[0], stretch) % _GROUPS
    if not groups.any():  # a single block leaves nothing to fit a gate to
        return errors.mean(axis=0)
    blended = np.empty(len(groups))
    for group in np.unique(groups):
        own, rest = groups == group, groups != group
        gate = fit_gate(errors[:, rest], unexplained[:, rest], stretch[rest])
        blended[own] = np.sum(gate.weights(unexplained[:, own]) * errors[:, own], axis=0)
    return blended


def is_surely_better(
    errors: Float[np.ndarray, "n"], rival: Float[np.ndarray, "n"], stretch: Int[np.ndarray, "n"]
) -> bool:
    """Compare squared errors by a paired t test, over blocks that are nearly independent."""
    size = max(np.abs(rival).max(), 1e-300)
    errors, rival = errors / size, rival / size
    blocks = _blocks(rival, stretch)
    gains = np.bincount(blocks, rival**2 - errors**2) / max(rival @ rival, _TINY)
    freedom = max(effective_size(np.bincount(blocks)) - 1, 1)
    by_chance = stdtrit(freedom, _CONFIDENCE) * np.sqrt(len(gains)) * gains.std()
    least_gain = max(by_chance, _LEAST_GAIN + _GAIN_BY_CHANCE / len(gains))
    return bool(gains.sum() > min(least_gain, _SURE_GAIN))


def effective_size(weights: Float[np.ndarray, "n"]) -> float:
    """Return Kish's effective sample size, in which a few large weights outweigh many small."""
    return weights.sum() ** 2 / max(weights @ weights, 1e-300)


def effective_count(stretch: Int[np.ndarray, "n"]) -> float:
    """The errors in a stretch are alike, so it counts as the square root of its length."""
    return np.sqrt(np.bincount(stretch)).sum()


def _blocks(errors: Float[np.ndarray, "n"], stretch: Int[np.ndarray, "n"]) -> Int[np.ndarray, "n"]:
    """Cut the stretches into blocks of twice the errors' correlation length, and number those."""
    correlation = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0, 0.9999)
    length = 2 * (1 + correlation) / (1 - correlation)
    place = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
    starts = (np.diff(place // length, prepend=0) != 0) | (place == 0)
    return np.cumsum(starts) - 1
