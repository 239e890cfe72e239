"""The linear half's estimates: in a record, and with some of its readings hidden."""

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.display.warn import quietly
from cgpjax.drivers.cases import Estimate
from cgpjax.prepare import transform
from cgpjax.regression.model import Model, Moments, on_other_data, transformed_moments
from cgpjax.scoring.leave_one_out import given_the_others

Times = Float[np.ndarray, "T 1"]  # in the data's units, or seconds for dates
Channels = Float[np.ndarray, "T m"]


def moved_to(model: Model, X: Times, Y: Channels) -> Model:
    """Return the model, having seen only these readings."""
    with quietly():  # they have been screened, or the user did not want that
        return on_other_data(model, X, transform.into_domain(Y, model.powers))


def estimate(model: Model, X: Times, Y: Channels) -> Estimate:
    """Estimate every cell from all the others, with a model that has seen Y. It is one case."""
    mean, variance = map(np.asarray, transformed_moments(model, X, noise=False))
    _, with_noise = transformed_moments(model, X, noise=True)
    readings = transform.forward(transform.into_domain(Y, model.powers), model.powers)
    noise = np.asarray(with_noise) - variance
    return from_moments(model, given_the_others(readings, mean, variance, noise))


def estimate_hidden(
    model: Model, X: Times, Y: Channels, hidden: Bool[np.ndarray, "T m"]
) -> Estimate:
    """Estimate the gaps that there would be, were those readings hidden."""
    moved = moved_to(model, X, np.where(hidden, np.nan, Y))
    return from_moments(model, transformed_moments(moved, X, noise=True))


def from_moments(model: Model, moments: Moments) -> Estimate:
    """Take the moments of the transformed outputs to the data's units."""
    mean, variance = map(np.asarray, moments)
    unexplained = variance / np.asarray(model.learnt.outputs.std) ** 2
    mean, variance = transform.moments(mean, variance, model.powers)
    return Estimate(mean[None], variance[None], unexplained[None])
