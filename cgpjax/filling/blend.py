"""A weighted mean of one sensor's estimates, with weights that are learnt on hidden stretches.

The weights are a softmax. An estimate gains weight where it is surer than it usually is, so the
linear half may lead next to a reading, and an expert in the middle of a long gap.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import softmax

from cgpjax.optim.lbfgs import descend

ByEstimate = Float[np.ndarray, "E n"]  # the linear half's first
_OFFSET_STD, _SLOPE_STD = 2.0, 0.7  # of the priors, about equal weights and a slope of 1
_GRADIENTS = 100
_LEAST_GAIN = 0.02  # of the linear half's MSE
_LEAST_T = 1.5  # standard errors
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
    doubt = prior.doubt(unexplained)
    prior_std = np.repeat([_OFFSET_STD, _SLOPE_STD], count)
    evidence = effective_count(stretch)

    def gate_at(x: Float[np.ndarray, "2*E"]) -> Gate:
        offset, slope = np.split(x * prior_std, 2)
        return prior._replace(offset=offset, slope=prior.slope + slope)

    def cost(x: Float[np.ndarray, "2*E"]) -> tuple[float, Float[np.ndarray, "2*E"]]:
        weights = gate_at(x).weights(unexplained)
        blended = np.sum(weights * errors, axis=0)
        squares = blended @ blended + _TINY
        by_logit = evidence * blended * weights * (errors - blended) / squares
        gradient = np.append(by_logit.sum(axis=1), -np.sum(by_logit * doubt, axis=1))
        return (evidence * np.log(squares) + x @ x) / 2, gradient * prior_std + x

    return gate_at(descend(cost, np.zeros(2 * count), _GRADIENTS, value_tolerance=1e-9).x)


def is_clearly_better(
    errors: Float[np.ndarray, "n"], rival: Float[np.ndarray, "n"], stretch: Int[np.ndarray, "n"]
) -> bool:
    """Compare squared errors by a paired t statistic, in which a stretch counts once."""
    size = max(np.abs(rival).max(), 1e-300)
    gains = np.bincount(stretch, (rival / size) ** 2 - (errors / size) ** 2)
    standard_error = np.sqrt(len(gains)) * gains.std()
    least_gain = _LEAST_GAIN * np.sum((rival / size) ** 2)
    return bool(len(gains) > 1 and gains.sum() > max(_LEAST_T * standard_error, least_gain))


def effective_count(stretch: Int[np.ndarray, "n"]) -> float:
    """The errors in a stretch are alike, so it counts as the square root of its length."""
    return np.sqrt(np.bincount(stretch)).sum()
