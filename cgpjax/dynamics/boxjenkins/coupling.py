"""Disturbances that reach several outputs, one after another.

One loop's controller then reacts to what is about to disturb another output, which would pass for
a response. So each output's model may take the other outputs' past innovations as further inputs.
"""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from cgpjax.dynamics.boxjenkins.errors import Prediction, Regressand, predict
from cgpjax.dynamics.boxjenkins.polynomials import Polynomials
from cgpjax.dynamics.records import lagged
from cgpjax.dynamics.regressions import Projection

_POLES = (0.5, 0.8, 0.95)  # of the filters through which the innovations are tried
_EVIDENCE = 15.0  # twice a log likelihood ratio, beyond one for each regressor
_PASSES = 2  # in which the outputs' innovations are brought to agree


def is_coupled(fits: Sequence[Prediction], d: int) -> bool:
    """Whether the other outputs' past innovations predict those of output d."""
    errors = fits[d].errors
    others = [fit.errors for place, fit in enumerate(fits) if place != d]
    if not others:
        return False
    filtered = [lfilter([0, 1], [1, -pole], each) for each in others for pole in _POLES]
    regressors = np.column_stack([*filtered, *(lagged(each, [1, 2]) for each in others)])
    left = Projection(regressors).unexplained(errors)
    deviance = len(errors) * np.log((errors @ errors + 1e-300) / (left @ left + 1e-300))
    return bool(deviance > _EVIDENCE + regressors.shape[1])


def with_innovations(fits: Sequence[Prediction], d: int, data: Regressand) -> Regressand:
    """Add the other outputs' innovations, one row late, to the inputs."""
    late = [lagged(fit.errors, [1]) for place, fit in enumerate(fits) if place != d]
    return data._replace(u=np.hstack([data.u[:, : data.inputs], *late]))


def complete(models: Sequence[Polynomials], data: Sequence[Regressand]) -> list[Regressand]:
    """Give each output's data the further inputs that its model takes, if any."""
    data = list(data)
    takes_more = [len(model.paths) > own.inputs for model, own in zip(models, data, strict=True)]
    if not any(takes_more):
        return data
    own_paths = [model._replace(paths=model.paths[: data[0].inputs]) for model in models]
    fits = list(map(predict, own_paths, data))
    for d in np.tile(np.flatnonzero(takes_more), _PASSES):
        data[d] = with_innovations(fits, d, data[d])
        fits[d] = predict(models[d], data[d])
    return data
