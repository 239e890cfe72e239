"""A fitted model's posterior, with as little compiling as will do.

Conditioning happens once, and most predictions are few. For an exact model NumPy and LAPACK finish
both before XLA could compile either, whatever the size of the data.
"""

from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from cgpjax.gp import exact, inference
from cgpjax.gp.convolved import output_gaussians
from cgpjax.gp.data import Data
from cgpjax.gp.inference import Posterior
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.regression.padding import bucket_sizes, padded
from cgpjax.runtime.programs import Program

_CHUNK_ENTRIES = 2**23  # of a cross-covariance; with more than one chunk, compiling pays
_LEAST_CHUNK = 256  # rows
_ROWS_AT_ONCE = 64  # of a covariance in NumPy, so that the temporaries stay in cache
_condition, _marginals = Program(inference.condition), Program(inference.marginals)


def condition(params: Params, data: Data, sparse: Sparse | None) -> Posterior:
    """From NumPy arrays with no place holders. It holds NaN if K will not factor."""
    if sparse is not None:
        return _condition(params, padded(data, bucket_sizes(data.sizes, max(data.sizes))), sparse)
    matrix = _covariance(params, data, data)
    matrix[np.diag_indices_from(matrix)] += params.noise[data.output]
    try:
        lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        lower = np.full(matrix.shape, np.nan)
    return exact.ExactPosterior(params, data, lower, _whiten(lower, data.y))


def marginals(posterior: Posterior, X: np.ndarray) -> np.ndarray:
    """(2, T, m) mean and variance in bounded memory. Chunks of 2^k rows share programs."""
    outputs = len(posterior.params.noise)
    most = max(_CHUNK_ENTRIES // (outputs * len(posterior.lower)), 1)
    if isinstance(posterior, exact.ExactPosterior) and len(X) <= most:
        return _exact_marginals(posterior, X)
    size = 1 << (min(max(len(X), _LEAST_CHUNK), most) - 1).bit_length()
    moments = np.empty((2, len(X), outputs))
    for start in range(0, len(X), size):
        found = _marginals(posterior, np.resize(X[start : start + size], (size, X.shape[1])))
        moments[:, start : start + size] = np.array(found)[:, : len(X) - start]
    return moments


def _exact_marginals(posterior: exact.ExactPosterior, X: np.ndarray) -> np.ndarray:
    params: Any  # a model's are always `Params`
    params, data, lower, whitened = posterior
    outputs = len(data.sizes)
    explained = _whiten(lower, _covariance(params, Data.grid(X, outputs), data).T)
    prior = np.repeat(np.einsum("ddc->d", output_gaussians(params).amplitude), len(X))
    moments = whitened @ explained, np.maximum(prior - np.sum(explained**2, axis=0), 0)
    return np.reshape(moments, (2, outputs, len(X))).mT


def _whiten(lower: Any, values: Any) -> Any:
    return solve_triangular(lower, values, lower=True, check_finite=False)


def _covariance(params: Params, rows: Data, columns: Data) -> np.ndarray:
    amplitude, rate = output_gaussians(params)
    matrix = np.empty((len(rows.x), len(columns.x)))
    blocks = (enumerate(pairwise(accumulate(each.sizes, initial=0))) for each in (rows, columns))
    for (d, (top, bottom)), (e, (left, right)) in product(*blocks):
        for first in range(top, bottom, _ROWS_AT_ONCE):
            some = slice(first, min(first + _ROWS_AT_ONCE, bottom))
            squares = (rows.x[some, None] - columns.x[None, left:right]) ** 2
            matrix[some, left:right] = np.exp(squares @ -rate[d, e].T) @ amplitude[d, e]
    return matrix
