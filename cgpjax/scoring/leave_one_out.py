"""What a GP predicts for a reading from all the others, found from its one posterior."""

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, "..."]
_LEAST_SHARE = 1e-9


def given_the_others(
    readings: Values, mean: Values, variance: Values, noise: Values
) -> tuple[Values, Values]:
    """Return the mean and variance of each reading, had it been a gap. NaN is a gap already.

    `mean` and `variance` are the posterior's, without the noise. Dividing that Gaussian by the
    reading's own likelihood takes the reading out of it.
    """
    is_gap = np.isnan(readings) | (noise <= 0)
    leverage = np.divide(variance, noise, out=np.zeros(variance.shape), where=~is_gap)
    remaining = np.maximum(1 - leverage, _LEAST_SHARE)
    return (
        np.where(is_gap, mean, readings - (readings - mean) / remaining),
        np.where(is_gap, variance + noise, noise / remaining),
    )
