"""Learning an expert's hyperparameters, by the MSE on held-out blocks of rows.

Neighbouring rows share their errors, so a likelihood that takes them as independent rewards a
kernel for remembering them. Whole blocks are held out, as a gap would be. Each step of Adam draws
new blocks and a new batch, so its cost does not depend on the record's length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, Scalar
from numpy.random import Generator

from cgpjax.drivers.effort import Effort
from cgpjax.gp.matern import MaternSum, held_out_mse
from cgpjax.runtime.programs import program

_RATE = 0.09
_SHRINKAGE = 0.2  # of the rate; a feature that does not help fades from the kernel
_MEMORY = 0.9  # of the running mean of the MSE, by which gradients are divided
_LEAST_NOISE = 1e-3  # keeps the covariance positive definite in single precision
# The whole record has more rows than a batch: they show finer detail, and are more alike.
_FINER, _NOISIER = 1.3, 2.0
_PADDING_NOISE = 1e6  # makes a row count for nothing
_HELD_OUT = 0.25  # of the blocks
_LONGEST_BLOCK, _LEAST_BLOCKS = 96, 24  # rows in a block, and blocks in a record
_MOST_ROWS = 50_000  # from which the batches are drawn
_BATCH_STEP = 64  # rows
_ADAM = optax.scale_by_adam(b2=0.99, eps=1e-5)


class _DescentState(NamedTuple):
    logs: MaternSum
    adam: optax.OptState
    usual_mse: Scalar


def learn_kernel(
    X: Float[np.ndarray, "T D"],
    y: Float[np.ndarray, "T"],
    rows: Int[np.ndarray, "training"],
    is_reserved: Bool[np.ndarray, "T"],
    effort: Effort,
    random: Generator,
) -> MaternSum:
    """Learn from those rows of standardised data. A reserved row is never scored."""
    block = int(np.clip(len(rows) // _LEAST_BLOCKS, 1, _LONGEST_BLOCK))
    rows = random.permutation(rows)[:_MOST_ROWS]
    usual_training = (1 - _HELD_OUT) * len(rows)
    size = min(effort.batch, _BATCH_STEP * int(np.ceil(usual_training / _BATCH_STEP)))
    X, y = X.astype(np.float32), y.astype(np.float32)
    state = _init(_start(X, random))
    for step in range(effort.steps):
        training, held_out = _split(rows, is_reserved, block, random)
        training = random.permutation(training)[:size]
        batch = np.append(np.resize(training, size), random.choice(held_out, size // 2))
        extra = np.where(np.arange(size) < len(training), _LEAST_NOISE, _PADDING_NOISE)
        rate = _RATE * min(1, 2 * (1 - step / effort.steps))
        state = _step(state, X[batch], y[batch], extra.astype(np.float32), np.float32(rate))
    params = MaternSum(*(np.exp(np.asarray(logs, float)) for logs in state.logs))
    return params._replace(
        inverse_length=_FINER * params.inverse_length,
        noise=_NOISIER * (params.noise + _LEAST_NOISE),
    )


def _start(X: Float[np.ndarray, "T D"], random: Generator) -> MaternSum:
    """Return the logarithms of a smooth kernel and a rougher one, which weigh all features."""
    features = X.shape[1]
    log_unit = -np.log(max(int(np.sum(X.any(axis=0))), 1)) / 2  # makes a usual distance about 1
    logs = MaternSum(
        inverse_length=log_unit + random.normal([[-0.5], [0.3]], 0.2, (2, features)),
        variance=np.full(2, np.log(0.5)),
        slope=np.full(features, log_unit + np.log(0.5)),
        noise=np.log(0.1),
    )
    return MaternSum(*(np.asarray(values, np.float32) for values in logs))


def _split(
    rows: Int[np.ndarray, "rows"], is_reserved: Bool[np.ndarray, "T"], block: int, random: Generator
) -> tuple[Int[np.ndarray, "training"], Int[np.ndarray, "held_out"]]:
    """Hold out random blocks, of which at least one has a row that may be scored."""
    blocks = (rows + random.integers(block)) // block
    is_held = random.random(blocks.max() + 1) < _HELD_OUT
    may_be_scored = ~is_reserved[rows]
    is_held[random.choice(blocks[may_be_scored])] = True
    in_held_block = is_held[blocks]
    training = rows[~in_held_block]
    return training if len(training) else rows, rows[in_held_block & may_be_scored]


@program()
def _init(logs: MaternSum) -> _DescentState:
    return _DescentState(logs, _ADAM.init(logs), jnp.float32(0))


@program()
def _step(
    state: _DescentState,
    X: Float[Array, "rows D"],
    y: Float[Array, "rows"],
    extra: Float[Array, "n"],
    rate: Scalar,
) -> _DescentState:
    def cost(logs: MaternSum) -> Scalar:
        return held_out_mse(jax.tree.map(jnp.exp, logs), X, y, extra)

    mse, gradient = jax.value_and_grad(cost)(state.logs)
    mean = _MEMORY * state.usual_mse + (1 - _MEMORY) * mse
    usual_mse = jnp.where(state.usual_mse > 0, mean, mse)
    relative = jax.tree.map(lambda values: values / usual_mse, gradient)
    direction, adam = _ADAM.update(relative, state.adam)
    direction = direction._replace(
        inverse_length=direction.inverse_length + _SHRINKAGE, slope=direction.slope + _SHRINKAGE
    )
    logs = jax.tree.map(lambda old, change: old - rate * change, state.logs, direction)
    new = _DescentState(logs, adam, usual_mse)

    # A batch whose covariance does not factor is skipped.
    is_finite = jnp.isfinite(optax.tree.norm(relative))
    return jax.tree.map(lambda now, before: jnp.where(is_finite, now, before), new, state)
