"""The plain predictors beside which a model of `fit` is scored. NaN in Y is a gap."""

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.times.gaps import interpolate

_PENALTIES = 10.0 ** np.arange(-6, 4)  # of ridge regression, for standardised inputs


def interpolation(
    times: Float[np.ndarray, "T"], Y: Float[np.ndarray, "T m"], hidden: Bool[np.ndarray, "T m"]
) -> Float[np.ndarray, "T m"]:
    """Bridge the hidden values by straight lines. The times are sorted."""
    return interpolate(np.where(hidden, np.nan, Y), times)


def least_squares(
    X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"], held_back: Bool[np.ndarray, "T"]
) -> Float[np.ndarray, "held_back m"]:
    """Predict the rows that are held back by a linear regression on the others."""
    design = np.column_stack([X, np.ones(len(X))])
    predictions = []
    for y in Y.T:
        rows = ~held_back & ~np.isnan(y)
        coefficients, *_ = np.linalg.lstsq(design[rows], y[rows])
        predictions.append(design[held_back] @ coefficients)
    return np.column_stack(predictions)


def leave_one_out_ridge(
    X: Float[np.ndarray, "T n"], Y: Float[np.ndarray, "T m"]
) -> Float[np.ndarray, "T m"]:
    """Predict each value by ridge regression on the others, with the penalty that does so best."""
    predictions = np.full(Y.shape, np.nan)
    for d, rows in enumerate(~np.isnan(Y.T)):
        errors = _leave_one_out_errors(X[rows], Y[rows, d])
        best = np.argmin(np.sum(errors**2, axis=0))
        predictions[rows, d] = Y[rows, d] - errors[:, best]
    return predictions


def _leave_one_out_errors(
    X: Float[np.ndarray, "T n"], y: Float[np.ndarray, "T"]
) -> Float[np.ndarray, "T penalties"]:
    """Each error is the residual over 1 - leverage, so one SVD serves all rows and penalties."""
    svd = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    squares = svd.S[:, None] ** 2
    shrinkage = squares / (squares + _PENALTIES)
    centred = y - y.mean()
    residuals = centred[:, None] - svd.U @ (shrinkage * (centred @ svd.U)[:, None])
    one_minus_leverage = 1 - 1 / len(y) - svd.U**2 @ shrinkage
    return residuals / np.maximum(one_minus_leverage, 1e-12)
