"""A fitted model's posterior, with as little compiling as will do.

Conditioning happens once, and most predictions are few. For an exact model NumPy and LAPACK finish
both before XLA could compile either, whatever the size of the data.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy.linalg import cholesky, solve_triangular

from cgpjax.arrays import AnyArray
from cgpjax.gp import inference
from cgpjax.gp.convolved import output_gaussians
from cgpjax.gp.data import Data
from cgpjax.gp.exact import ExactPosterior
from cgpjax.gp.inference import Posterior
from cgpjax.gp.params import Params
from cgpjax.gp.sparse import Sparse
from cgpjax.gp.squared_exponential import Gaussians
from cgpjax.regression.padding import bucket_sizes, padded
from cgpjax.runtime.programs import Program

_CHUNK_ENTRIES = 2**23  # of a cross-covariance; with more than one chunk, compiling pays
_LEAST_CHUNK = 256  # rows
_ROWS_AT_ONCE = 64  # of a covariance in NumPy, so that the temporaries stay in cache
_compiled_condition = Program(inference.condition)
_compiled_marginals = Program(inference.marginals)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Any posterior, which predicts by a compiled program."""

    params: Params
    posterior: Posterior

    def marginals(self, X: Float[np.ndarray, "T n"]) -> Float[np.ndarray, "2 T m"]:
        """Return the mean and the variance in bounded memory. Chunks of 2^k rows share programs."""
        rows, inputs = X.shape
        wanted = min(max(rows, _LEAST_CHUNK), self._most_rows)
        size = 1 << (wanted - 1).bit_length()  # the next power of two
        moments = np.empty((2, rows, len(self.params.noise)))
        for start in range(0, rows, size):
            chunk = X[start : start + size]
            found = np.array(_compiled_marginals(self.posterior, np.resize(chunk, (size, inputs))))
            moments[:, start : start + size] = found[:, : len(chunk)]
        return moments

    @property
    def _most_rows(self) -> int:
        """The number of rows that fill one chunk."""
        entries_per_row = len(self.params.noise) * len(self.posterior.lower)
        return max(_CHUNK_ENTRIES // entries_per_row, 1)


@dataclass(frozen=True, eq=False)
class ExactPredictor(Predictor):
    """An exact posterior, which predicts in NumPy if the rows fit in one chunk."""

    posterior: ExactPosterior

    def marginals(self, X: Float[np.ndarray, "T n"]) -> Float[np.ndarray, "2 T m"]:
        if len(X) > self._most_rows:
            return super().marginals(X)
        outputs = len(self.params.noise)
        cross = _covariance(self.params, Data.grid(X, outputs), self.posterior.data)
        explained = _whiten(self.posterior.lower, cross.T)
        mean = np.asarray(self.posterior.whitened) @ explained
        prior_variance = np.einsum("ddc->d", output_gaussians(self.params).amplitude)
        variance = np.repeat(prior_variance, len(X)) - np.sum(explained**2, axis=0)
        return np.reshape([mean, np.maximum(variance, 0)], (2, outputs, len(X))).mT


def condition(params: Params, data: Data, sparse: Sparse | None) -> Predictor:
    """Condition on NumPy arrays with no padding. The result holds NaN if K will not factor."""
    if sparse is not None:
        sizes = bucket_sizes(data.sizes, max(data.sizes))
        return Predictor(params, _compiled_condition(params, padded(data, sizes), sparse))
    matrix = _covariance(params, data, data)
    matrix[np.diag_indices_from(matrix)] += params.noise[data.output]
    try:
        lower = cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        lower = np.full(matrix.shape, np.nan)
    return ExactPredictor(params, ExactPosterior(params, data, lower, _whiten(lower, data.y)))


def _whiten(
    lower: Float[AnyArray, "N N"], values: Float[AnyArray, "N ..."]
) -> Float[np.ndarray, "N ..."]:
    return solve_triangular(lower, values, lower=True, check_finite=False)


def _covariance(params: Params, rows: Data, columns: Data) -> Float[np.ndarray, "rows columns"]:
    """Return the noise-free covariance, built in NumPy for one pair of outputs after another."""
    gaussians = output_gaussians(params)
    matrix = np.empty((len(rows.x), len(columns.x)))
    row_inputs = rows.by_output(np.asarray(rows.x))
    column_inputs = columns.by_output(np.asarray(columns.x))
    for d, strip in enumerate(rows.by_output(matrix)):
        for e, transposed in enumerate(columns.by_output(strip.T)):
            pair = Gaussians(gaussians.amplitude[d, e], gaussians.rate[d, e])
            _fill_block(np.asarray(transposed.T), pair, row_inputs[d], column_inputs[e])
    return matrix


def _fill_block(
    block: Float[np.ndarray, "rows columns"],
    gaussians: Gaussians,
    row_inputs: Float[AnyArray, "rows n"],
    column_inputs: Float[AnyArray, "columns n"],
) -> None:
    across = np.ascontiguousarray(column_inputs.T)[:, None, :]
    for start in range(0, len(block), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        down = np.ascontiguousarray(row_inputs[some].T)[:, :, None]
        squares = (down - across) ** 2
        block[some] = gaussians.at(squares.reshape(len(squares), -1)).reshape(block[some].shape)
