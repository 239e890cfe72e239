"""An expert's sparse GP, fitted to the whole record and to each of its folds in one pass.

The function is a weighted sum of kernels at inducing rows (subset of regressors). Its errors are
taken as an AR(1), so the weights come from generalised least squares by the transformation of
Prais and Winsten. A slow drift then cannot pass for the effect of a driver.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy.linalg import cho_factor, cho_solve

from cgpjax.gp import matern
from cgpjax.gp.matern import MaternSum
from cgpjax.runtime.programs import Program

_BLOCK = 512  # rows, and the step to which inducing rows are padded, so that few programs serve
_INDUCING_STEP = 128
_CHUNK = 4096  # rows whose kernel is held at once
_MOST_KEPT = 2**24  # values of the basis; those of a longer record are computed again
_JITTER = 1e-10  # of the diagonal
_PILOT_ROWS = 1500
_MOST_CORRELATION = 0.995
_BasisAt = Callable[[Int[np.ndarray, "n"]], Float[np.ndarray, "n M"]]  # takes rows of a record
_covariance = Program(matern.covariance)


class Basis(NamedTuple):
    """The kernel at each of M inducing rows."""

    kernel: MaternSum
    inducing: Float[np.ndarray, "M D"]

    def at(self, X: Float[np.ndarray, "n D"]) -> Float[np.ndarray, "n M"]:
        inducing = _padded(self.inducing, _INDUCING_STEP)
        values = np.empty((len(X), len(self.inducing)))
        for start in range(0, len(X), _BLOCK):
            block = values[start : start + _BLOCK]
            padded = _covariance(self.kernel, _padded(X[start : start + _BLOCK], _BLOCK), inducing)
            block[:] = padded[: len(block), : len(self.inducing)]
        return values

    def predict(
        self, X: Float[np.ndarray, "T D"], weights: Float[np.ndarray, "F M"]
    ) -> Float[np.ndarray, "F T"]:
        return _predict(lambda rows: self.at(X[rows]), len(X), weights)


def regress(
    basis: Basis,
    times: Float[np.ndarray, "T"],
    X: Float[np.ndarray, "T D"],
    y: Float[np.ndarray, "T"],
    rows: Int[np.ndarray, "training"],
    hidden: Bool[np.ndarray, "F T"],
    random: Generator,
) -> tuple[Float[np.ndarray, "F M"], Float[np.ndarray, "F T"]]:
    """Return each case's weights, from the sorted `rows` that it shows, and its predictions."""
    kept = basis.at(X) if len(X) * len(basis.inducing) <= _MOST_KEPT else None

    def basis_at(rows: Int[np.ndarray, "n"]) -> Float[np.ndarray, "n M"]:
        return basis.at(X[rows]) if kept is None else kept[rows]

    prior = float(basis.kernel.noise) * basis.at(basis.inducing)
    correlation = _error_correlation(basis_at, prior, y, rows, random)
    previous = np.append(rows[0], rows[:-1])
    carried = correlation ** np.maximum(times[rows] - times[previous], 1)
    carried[0] = 0
    is_dropped = hidden[:, rows] | hidden[:, previous]

    size = len(prior) + 1  # y is the last column, so one product gives both normal equations' sides
    whole, dropped = np.zeros((size, size)), np.zeros((len(hidden), size, size))
    for start in range(0, len(rows), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        with_previous = np.append(previous[start], rows[chunk])
        table = np.column_stack([basis_at(with_previous), y[with_previous]])
        share = carried[chunk, None]
        whitened = (table[1:] - share * table[:-1]) / np.sqrt(1 - share**2)
        whole += whitened.T @ whitened
        for case in np.flatnonzero(is_dropped[:, chunk].any(axis=1)):
            own = whitened[is_dropped[case, chunk]]
            dropped[case] += own.T @ own
    jitter = _JITTER * np.diag(np.diagonal(whole)[:-1])
    weights = np.array([_solve(whole - own, prior + jitter) for own in dropped])
    return weights, _predict(basis_at, len(X), weights)


def _predict(
    basis_at: _BasisAt, rows: int, weights: Float[np.ndarray, "F M"]
) -> Float[np.ndarray, "F T"]:
    chunks = np.split(np.arange(rows), range(_CHUNK, rows, _CHUNK))
    return np.hstack([weights @ basis_at(chunk).T for chunk in chunks])


def _error_correlation(
    basis_at: _BasisAt,
    prior: Float[np.ndarray, "M M"],
    y: Float[np.ndarray, "T"],
    rows: Int[np.ndarray, "training"],
    random: Generator,
) -> float:
    """Estimate the correlation of successive errors, from ordinary least squares on a sample."""
    later = random.permutation(np.arange(1, len(rows)))[:_PILOT_ROWS]
    tables = [np.column_stack([basis_at(own), y[own]]) for own in (rows[later], rows[later - 1])]
    products = tables[0].T @ tables[0]
    jitter = _JITTER * np.diag(np.diagonal(products)[:-1])
    weights = _solve(products, 5 * prior + jitter)  # a stiff fit, which leaves drifts in its errors
    now, before = (table[:, -1] - table[:, :-1] @ weights for table in tables)
    correlation = now @ before / max(np.sqrt((now @ now) * (before @ before)), 1e-300)
    return float(np.clip(correlation, 0, _MOST_CORRELATION))


def _solve(
    products: Float[np.ndarray, "M+1 M+1"], prior: Float[np.ndarray, "M M"]
) -> Float[np.ndarray, "M"]:
    factor = cho_factor(products[:-1, :-1] + prior, overwrite_a=True, check_finite=False)
    return cho_solve(factor, products[:-1, -1], check_finite=False)


def _padded(X: Float[np.ndarray, "n D"], step: int) -> Float[np.ndarray, "padded D"]:
    return np.pad(X, ((0, -len(X) % step), (0, 0)))
