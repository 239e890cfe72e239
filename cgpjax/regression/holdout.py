"""What a model with Gaussian kernels predicts for its own values, were they hidden."""

import numpy as np
from scipy.linalg import lapack

from cgpjax.gp.data import Data
from cgpjax.regression import posterior
from cgpjax.regression.model import Model
from cgpjax.scoring.scores import Z95
from cgpjax.scoring.trial import Trial

_MOST_HIDDEN = 2000  # rows that a sparse model is scored on
_RIDGES = 10.0 ** np.arange(-6, 4)


def on_hidden(
    model: Model, X: np.ndarray, Y: np.ndarray, masks: list[np.ndarray], baselines: list[np.ndarray]
) -> Trial:
    """Each (T, m) mask is hidden in turn. The hyperparameters stay as they are."""
    seen, trials = ~np.isnan(Y.T), []
    precision = None if model.learnt.sparse else _precision(model)
    for mask, baseline in zip(masks, baselines, strict=True):
        hidden = mask.T[seen]
        if precision is None:
            errors, variances = _sparse_errors(model, X, mask, hidden)
        else:
            covariance = np.linalg.inv(precision[np.ix_(hidden, hidden)])
            errors = covariance @ precision[hidden] @ model.learnt.data.y
            variances = np.diagonal(covariance)
        trials.append(_trial(model, hidden, errors, variances, baseline.T[mask.T]))
    return Trial.join(trials)


def on_rows(model: Model, X: np.ndarray, Y: np.ndarray) -> Trial:
    """Beside ridge regression. Each value is left out in turn, or for a sparse model some rows."""
    seen, lines = ~np.isnan(Y), np.full(Y.shape, np.nan)
    for d, rows in enumerate(seen.T):
        lines[rows, d] = _ridge(model.learnt.inputs.apply(X[rows]), Y[rows, d])
    if model.learnt.sparse:
        chosen = np.random.default_rng(0).permutation(len(X)) < min(len(X) / 10, _MOST_HIDDEN)
        return on_hidden(model, X, Y, [seen & chosen[:, None]], [lines])
    precision = _precision(model)
    variances = 1 / np.diagonal(precision)
    errors = precision @ model.learnt.data.y * variances
    return _trial(model, np.ones(len(errors), bool), errors, variances, lines.T[seen.T])


def _precision(model: Model) -> np.ndarray:
    """K^-1."""
    lower = np.tril(lapack.dpotri(model.posterior.lower, lower=True)[0])
    return lower + np.tril(lower, -1).T


def _sparse_errors(
    model: Model, X: np.ndarray, mask: np.ndarray, hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    params, data, sparse, inputs, *_ = model.learnt
    sizes = tuple(np.bincount(data.output[~hidden], minlength=len(data.sizes)).tolist())
    rest, rows = Data(data.x[~hidden], data.y[~hidden], sizes), mask.any(axis=1)
    conditioned = posterior.condition(params, rest, sparse)
    mean, variance = posterior.marginals(conditioned, inputs.apply(X[rows]))
    chosen = mask[rows].T
    return data.y[hidden] - mean.T[chosen], (variance + params.noise).T[chosen]


def _trial(
    model: Model,
    hidden: np.ndarray,
    errors: np.ndarray,
    variances: np.ndarray,
    baseline: np.ndarray,
) -> Trial:
    """From errors on the model's own scale to the data's units."""
    data, scale = model.learnt.data, model.learnt.outputs
    output = data.output[hidden]
    spread = scale.std[output]
    measured = np.asarray(data.y)[hidden] * spread + scale.centre[output]
    predicted = measured - errors * spread
    if model.log:
        measured, predicted = np.exp([measured, predicted + variances * spread**2 / 2])
    return Trial(output, measured, predicted, baseline, errors**2 <= Z95**2 * variances)


def _ridge(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Leave-one-out predictions, with the penalty that makes them best."""
    basis, values, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    kept = values[:, None] ** 2 / (values[:, None] ** 2 + _RIDGES)
    centred = y - y.mean()
    residuals = centred[:, None] - basis @ (kept * (centred @ basis)[:, None])
    errors = residuals / np.maximum(1 - 1 / len(y) - basis**2 @ kept, 1e-12)
    return y - errors[:, np.argmin(np.sum(errors**2, axis=0))]
