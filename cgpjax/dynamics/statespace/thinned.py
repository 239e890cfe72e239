"""The normal equations of a long record, with J^T J taken from one row in every block of rows.

The gradient J^T e stays exact, so training ends at the same optimum. The sensitivities cross a
block in one product of matrices, which is several times as fast as following them row by row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, jvp
from jaxtyping import Bool, Float, Int

from cgpjax.dynamics.chunks import pad
from cgpjax.dynamics.folds import SHORT
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace import basis
from cgpjax.dynamics.statespace.sensitivity import (
    GaussNewtonEquations,
    Jacobian,
    Residuals,
    jacobian_columns,
    normal_equations,
)
from cgpjax.dynamics.statespace.system import Run, System
from cgpjax.runtime.programs import program

# Rows in a block. They are primes, so that they seldom keep time with a periodic input.
_STRIDES = 5, 7, 11, 13, 17, 23
_LEAST_BLOCKS = 750  # in a record
_LEAST_VALUES = 5  # that are kept, for each column
_HEAD = 24  # rows of each experiment that are all kept, since a fast state shows in no others
_LEAST_MEAN_LENGTH = 10 * _HEAD  # of the experiments; in shorter ones little would be saved
_MOST_GAPS = 0.5  # the share of an output's values
_CHUNK = 1024  # rows that are handled at once, at most


class _Product(NamedTuple):
    """Columns of the Jacobian, each of which pairs one of some directions with one signal."""

    directions: Float[np.ndarray, "n+m directions"]
    signal_numbers: Int[np.ndarray, "signals"]
    pairs: Int[np.ndarray, "columns"]  # each column's place in the table of signals by directions
    columns: Int[np.ndarray, "columns"]


def stride_of(record: Record, columns: int) -> int:
    """Return the most rows in a block that leave J^T J well determined, or 1 to keep every row."""
    rows = len(record.y)
    if rows <= SHORT or record.lengths.mean() < _LEAST_MEAN_LENGTH:
        return 1
    seen = np.asarray(record.seen)
    if seen.mean(axis=0).min() < 1 - _MOST_GAPS:
        return 1
    longest = min(rows / _LEAST_BLOCKS, seen.sum() / (_LEAST_VALUES * max(columns, 1)))
    return max((stride for stride in _STRIDES if stride <= longest), default=1)


def thinned_equations(jacobian: Jacobian, stride: int) -> GaussNewtonEquations:
    """Return `normal_equations`, with J^T J estimated from the last row of each block."""
    is_head = np.asarray(jacobian.record.age < _HEAD)
    of_heads = normal_equations(_on_rows(jacobian, is_head))

    n, residuals = jacobian.system.order, jacobian.residuals
    rest = residuals._replace(weights=residuals.weights * ~is_head[:, None])
    size = of_heads.starts.shape[-1]
    shared = np.zeros((size, size))
    starts = np.zeros_like(of_heads.starts)
    chunks = _sensitivity_chunks(jacobian._replace(residuals=rest), stride)
    for experiment, kept, gradient in chunks:
        gram = stride * (kept.T @ kept)
        shared[:-1, :-1] += gram
        shared[:-1, -1] += gradient
        starts[experiment] += np.column_stack([gram[:n], gradient[:n]])
    shared[-1] = shared[:, -1]
    shared[-1, -1] = np.sum((rest.whitened * rest.weights) ** 2)
    return GaussNewtonEquations(of_heads.shared + shared[n:, n:], of_heads.starts + starts)


def _on_rows(jacobian: Jacobian, rows: Bool[np.ndarray, "T"]) -> Jacobian:
    trial_columns = jacobian.trial_columns
    return jacobian._replace(
        run=Run(*(each[rows] for each in jacobian.run)),
        record=jacobian.record.part(rows),
        residuals=Residuals(*(each[rows] for each in jacobian.residuals)),
        trial_columns=trial_columns and trial_columns._replace(signals=trial_columns.signals[rows]),
    )


def _sensitivity_chunks(
    jacobian: Jacobian, stride: int
) -> Iterator[tuple[int, Float[np.ndarray, "values n+P"], Float[np.ndarray, "n+P"]]]:
    """Yield each chunk's experiment, its kept rows of the weighted J, and its share of J^T e."""
    system, run, record, residuals, free, trial_columns = jacobian
    n = system.order
    directions, signal_numbers = jacobian_columns(system, free, trial_columns)
    products = _group_into_products(directions, signal_numbers)
    columns = len(signal_numbers)
    pulls = _pulls_on_outputs(residuals)

    def in_blocks(series: np.ndarray) -> np.ndarray:
        count = -(-len(series) // stride)
        return pad(series, count * stride).reshape(count, stride, *series.shape[1:])

    for experiment, rows in _chunks(record, _CHUNK - _CHUNK % stride):
        if record.age[rows.start] == 0:
            of_state = np.eye(columns, n)
        signals, derivatives = _signals(system, run.signals[rows], run.latent[rows])
        if trial_columns:
            signals.append(trial_columns.signals[rows])
        table = in_blocks(np.hstack(signals))
        effects, from_state = _effects_within_blocks(
            transitions=system.transitions(in_blocks(derivatives)),
            memory=in_blocks(residuals.memory[rows])[:, -1],
            weights=in_blocks(residuals.weights[rows])[:, -1],
            pulls=in_blocks(pulls[rows]),
        )

        sensitivities = _direct_sensitivities(effects, table, products, columns)
        for of_block, transition in zip(sensitivities, from_state, strict=True):
            of_block += of_state @ transition
            of_state = of_block[:, :n]
        kept = sensitivities[..., n:-1].mT.reshape(-1, columns)
        yield experiment, kept, sensitivities[..., -1].sum(axis=0)


def _chunks(record: Record, length: int) -> Iterator[tuple[int, slice]]:
    """Cut each experiment into chunks, and yield them with its number."""
    ends = np.cumsum(record.lengths)
    for experiment, (start, end) in enumerate(zip(ends - record.lengths, ends, strict=True)):
        for first in range(start, end, length):
            yield experiment, slice(first, min(first + length, end))


def _pulls_on_outputs(residuals: Residuals) -> Float[np.ndarray, "T m"]:
    """Return the weights of the outputs' plain sensitivities, whose weighted sum is J^T e."""
    pulls = residuals.whitened * residuals.weights**2
    return pulls - np.roll(residuals.memory * pulls, -1, axis=0)


def _effects_within_blocks(
    transitions: Float[np.ndarray, "blocks stride n+m n"],
    memory: Float[np.ndarray, "blocks m"],
    weights: Float[np.ndarray, "blocks m"],
    pulls: Float[np.ndarray, "blocks stride m"],
) -> tuple[Float[np.ndarray, "blocks stride n+m n+m+1"], Float[np.ndarray, "blocks n n+m+1"]]:
    """Return the effects of each row's next state and outputs, and of the block's first state.

    They are the derivatives of three results of the block: the state after it, the weighted and
    whitened outputs of its last row, and the sum of all its outputs times their pulls.
    """
    blocks, stride, size, n = transitions.shape
    outputs = np.arange(n, size)
    effects = np.zeros((blocks, stride, size, size + 1))
    effects[:, -1, :n, :n] = np.eye(n)
    effects[:, -1, outputs, outputs] = weights
    effects[:, -2, outputs, outputs] = -memory * weights
    effects[:, :, n:, -1] = pulls
    for row in range(stride - 1, 0, -1):
        effects[:, row - 1, :n] = transitions[:, row].mT @ effects[:, row]
    return effects, transitions[:, 0].mT @ effects[:, 0]


def _direct_sensitivities(
    effects: Float[np.ndarray, "blocks stride n+m n+m+1"],
    table: Float[np.ndarray, "blocks stride signals"],
    products: list[_Product],
    columns: int,
) -> Float[np.ndarray, "blocks columns n+m+1"]:
    """Return what each column does to each block's results, with the block's first state fixed."""
    blocks, stride, _, results = effects.shape
    sensitivities = np.zeros((blocks, columns, results))
    for product in products:
        along = (product.directions.T @ effects).reshape(blocks, stride, -1)
        signals = table.take(product.signal_numbers, axis=2)
        of_pairs = (signals.mT @ along).reshape(blocks, -1, results)
        sensitivities[:, product.columns] = of_pairs.take(product.pairs, axis=1)
    return sensitivities


def _group_into_products(
    directions: Float[np.ndarray, "n+m columns"], signal_numbers: Int[np.ndarray, "columns"]
) -> list[_Product]:
    """Group the columns along the axes, which share their signals, and those along each GP."""
    distinct, direction_numbers = np.unique(directions, axis=1, return_inverse=True)
    entries = np.count_nonzero(distinct, axis=0)
    groups = [np.flatnonzero(entries == 1), *np.flatnonzero(entries > 1)[:, None]]
    products = []
    for group in filter(len, groups):
        columns = np.flatnonzero(np.isin(direction_numbers, group))
        signals, signal_places = np.unique(signal_numbers[columns], return_inverse=True)
        pairs = signal_places * len(group) + np.searchsorted(group, direction_numbers[columns])
        products.append(_Product(distinct[:, group], signals, pairs, columns))
    return products


def _signals(
    system: System, s: Float[np.ndarray, "T n+p+1"], latent: Float[np.ndarray, "T K"]
) -> tuple[list[Float[np.ndarray, "T _"]], Float[np.ndarray, "T K"]]:
    """Return the signals in the order of the parameters, and the derivative of each GP."""
    rows = len(s)
    derivatives = np.zeros(latent.shape)
    of_weights = []
    for k, z in enumerate(system.projection @ s.T):
        values, slopes = _basis_and_slope(pad(z, _CHUNK), system.weights[k])
        of_weights.append(np.asarray(values)[:rows])
        derivatives[:, k] = np.asarray(slopes)[:rows]
    of_projection = (derivatives[:, :, None] * s[:, None]).reshape(rows, -1)
    return [s, latent, of_projection, *of_weights], derivatives


@program()
def _basis_and_slope(
    z: Float[Array, "T"], weights: Float[Array, "size"]
) -> tuple[Float[Array, "T size"], Float[Array, "T"]]:
    """Evaluate a GP's basis and its derivative. In NumPy that would take half of a step's time."""
    values, slopes = jvp(lambda z: basis.values(z, len(weights)), (z,), (jnp.ones_like(z),))
    return values, slopes @ weights
