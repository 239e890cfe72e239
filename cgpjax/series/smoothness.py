"""Whether a state-space model has found a record so smooth that Gaussian kernels may suit it.

The test is on the variogram, k(0) - k(lag), at lags that double. It grows in proportion to the lag
for a rough curve, and with its square for a differentiable one.
"""

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.gp.statespace import StateSpace
from cgpjax.regression.plan import MOST_EXACT
from cgpjax.series.learnt import LearntSeries
from cgpjax.series.passes import own_covariances

_SMOOTH = 1.5  # power of the lag, above which the variogram is that of a smooth curve
_STEADY = 3  # periods that a cycle lasts, if it is more than the shape of a smooth spectrum
_LEAST_SHARE = 0.1  # of the whole variogram; less is hidden behind the steady cycles
_MOST_TURNS = 150  # about as many as the default inducing points


def is_smooth(learnt: LearntSeries) -> bool:
    """Whether most outputs change as a differentiable curve does, once a change beats the noise.

    Steady cycles do not count, nor a curve with more turns than a sparse model could follow.
    """
    params, duration = learnt.params, learnt.times[-1]
    lags = 2.0 ** np.arange(np.log2(duration))
    by_term = _variograms(params, lags)
    whole = by_term.sum(axis=1)
    variogram = by_term[:, ~_is_steady_cycle(params)].sum(axis=1)

    outputs = np.arange(len(params.noise))
    beats_noise = variogram > params.noise / 2
    first = np.argmax(beats_noise[:-1], axis=0)  # each output's first lag that does
    at_first_lag = variogram[first, outputs]
    at_twice_the_lag = variogram[first + 1, outputs]
    smooth = (
        beats_noise[first, outputs]
        & (at_twice_the_lag > 2**_SMOOTH * at_first_lag)
        & (at_twice_the_lag > _LEAST_SHARE * whole[first + 1, outputs])
    )

    would_be_sparse = np.sum(~np.isnan(learnt.Y)) > MOST_EXACT
    if would_be_sparse:
        is_half_grown = variogram > variogram.max(axis=0) / 2
        time_to_turn = lags[np.argmax(is_half_grown, axis=0)]
        smooth &= duration < _MOST_TURNS * time_to_turn
    return bool(smooth.mean() >= 0.5)


def _variograms(
    params: StateSpace, lags: Float[np.ndarray, "lags"]
) -> Float[np.ndarray, "lags K+C m"]:
    """Return k(0) - k(lag) of each time scale and each cycle, for each output."""

    def autocovariances(lag: float) -> Float[np.ndarray, "K+C m"]:
        return np.einsum("kdd->kd", own_covariances(params, float(lag)))

    return autocovariances(0) - np.array([autocovariances(lag) for lag in lags])


def _is_steady_cycle(params: StateSpace) -> Bool[np.ndarray, "K+C"]:
    is_steady = np.abs(params.frequency) > 2 * np.pi * _STEADY * params.damping
    return np.append(np.zeros(len(params.rate), bool), is_steady)
