"""What a model with Gaussian kernels predicts for its own values, were they hidden.

The hyperparameters stay as they are. With P = K^-1, the errors of an exact model on the hidden
values h have the covariance (P_hh)^-1, and they are (P_hh)^-1 (P y)_h. Nothing is factored again.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.linalg import lapack

from cgpjax.regression import posterior
from cgpjax.regression.gaussian import GaussianModel
from cgpjax.scoring.baselines import leave_one_out_ridge
from cgpjax.scoring.scores import in_band
from cgpjax.scoring.stretches import Mask
from cgpjax.scoring.trial import Trial

_MOST_HIDDEN = 2000  # rows that a sparse model is scored on, if a tenth of them is more


class _HiddenErrors(NamedTuple):
    """Errors on the model's own scale, in the order of its data: one output after another."""

    hidden: Bool[np.ndarray, "N"]
    errors: Float[np.ndarray, "hidden"]
    variances: Float[np.ndarray, "hidden"]


def on_hidden(
    model: GaussianModel,
    X: Float[np.ndarray, "T n"],
    Y: Float[np.ndarray, "T m"],
    masks: list[Mask],
    baselines: list[Float[np.ndarray, "T m"]],
) -> Trial:
    """Hide each mask in turn. Each has its baseline's predictions."""
    seen = ~np.isnan(Y)
    precision = None if model.learnt.sparse else _precision(model)
    trials = []
    for mask, baseline in zip(masks, baselines, strict=True):
        hidden = mask.T[seen.T]
        if precision is None:
            found = _sparse_errors(model, X, mask, hidden)
        else:
            covariance = np.linalg.inv(precision[np.ix_(hidden, hidden)])
            errors = covariance @ precision[hidden] @ model.learnt.data.y
            found = _HiddenErrors(hidden, errors, np.diagonal(covariance))
        trials.append(_as_trial(model, found, baseline.T[mask.T]))
    return Trial.join(trials)


def on_rows(
    model: GaussianModel, X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"]
) -> Trial:
    """Leave out each value in turn, or for a sparse model some rows, beside ridge regression."""
    seen = ~np.isnan(Y)
    baseline = leave_one_out_ridge(model.learnt.inputs.apply(X), Y)
    if model.learnt.sparse:
        count = min(len(X) / 10, _MOST_HIDDEN)
        chosen = np.random.default_rng(0).permutation(len(X)) < count
        return on_hidden(model, X, Y, [seen & chosen[:, None]], [baseline])
    precision = _precision(model)
    variances = 1 / np.diagonal(precision)
    errors = precision @ model.learnt.data.y * variances
    found = _HiddenErrors(np.ones(len(errors), bool), errors, variances)
    return _as_trial(model, found, baseline.T[seen.T])


def _precision(model: GaussianModel) -> Float[np.ndarray, "N N"]:
    """Return K^-1, of which LAPACK gives the lower triangle."""
    inverse, _ = lapack.dpotri(model.posterior.lower, lower=True)
    return np.tril(inverse) + np.tril(inverse, -1).T


def _sparse_errors(
    model: GaussianModel, X: Float[np.ndarray, "T n"], mask: Mask, hidden: Bool[np.ndarray, "N"]
) -> _HiddenErrors:
    """Condition the model on the other values, and predict the hidden ones."""
    learnt, data = model.learnt, model.learnt.data
    sizes = np.bincount(data.output[~hidden], minlength=len(data.sizes))
    rest = data.take(np.flatnonzero(~hidden), tuple(sizes.tolist()))
    predictor = posterior.condition(learnt.params, rest, learnt.sparse)
    rows = mask.any(axis=1)
    mean, variance = predictor.marginals(learnt.inputs.apply(X[rows]))
    wanted = mask[rows].T
    errors = data.y[hidden] - mean.T[wanted]
    return _HiddenErrors(hidden, errors, (variance + learnt.params.noise).T[wanted])


def _as_trial(
    model: GaussianModel, found: _HiddenErrors, baseline: Float[np.ndarray, "hidden"]
) -> Trial:
    """Take errors on the model's own scale to the data's units."""
    data, scale = model.learnt.data, model.learnt.outputs
    output = data.output[found.hidden]
    std = scale.std[output]
    measured = np.asarray(data.y)[found.hidden] * std + scale.centre[output]
    predicted = measured - found.errors * std
    if model.log:
        measured = np.exp(measured)
        predicted = np.exp(predicted + found.variances * std**2 / 2)  # a log-normal's mean
    return Trial(output, measured, predicted, baseline, in_band(found.errors, found.variances))
