"""What the record leaves open about a plant's response, as a model of the model's error.

The error is a weighted sum of features, each of which is a signal convolved with an orthonormal
filter. The signals are the inputs, a constant and, for a nonlinear plant, curves of each input and
output. With Gaussian weights this is a convolved GP (compare Ljung, 1999, "Model validation and
model error modeling"). Its posterior is narrow where the record excited the plant, and stays at
the size of the response itself where it did not. It is the same for every kind of model.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PyTree

from cgpjax.arrays import AnyArray, namespace
from cgpjax.dynamics.chunks import scan_over_rows
from cgpjax.dynamics.linear.systems import Linear, in_series, side_by_side
from cgpjax.dynamics.records import Record

FEW = 4  # features of each signal but an input: the signal itself, and its first filters
CURVES = 3  # of each input and output
_CURVE_WIDTH = 2.0  # standard deviations of the record, beyond which the curves flatten
_Carry = tuple[tuple[Array, ...], Array]  # the filters' states, and the revealed features


class ModelError(NamedTuple):
    """Output d's error is `features @ root[d] @ z`, for standard normal z.

    The last column of `root` is the posterior mean, so that variances are about the model itself.
    """

    A: Float[np.ndarray, "n n"]  # of the filters
    b: Float[np.ndarray, "n"]
    starts: Float[np.ndarray, "n signals"]  # their usual states, for a signal that is at one
    memory: Float[np.ndarray, ""]  # the plant's slowest pole
    root: Float[np.ndarray, "m F F+1"]
    band_scale: Float[np.ndarray, "m"]  # on the error of a run, which makes it match held-back rows

    @property
    def run_root(self) -> Float[np.ndarray, "m F F+1"]:
        return self.root * self.band_scale[:, None, None]

    def without_mean(self) -> "ModelError":
        columns = self.root.shape[-1]
        return self._replace(root=self.root * (np.arange(columns) < columns - 1))

    def features(
        self, record: Record, y: Float[AnyArray, "T m"], running: Bool[np.ndarray, "T"]
    ) -> Float[AnyArray, "T F"]:
        """Return them along the model's run y, which is free at the `running` rows.

        A measurement reveals the error of its own row, so that much is taken off, and fades as the
        plant forgets its state.
        """
        p = record.u.shape[1]
        starts = self.starts[:, :p], self.starts[:FEW, p:]
        carry = starts, np.zeros(self.root.shape[1])
        running = running & np.append(False, running[:-1])  # one step's error is measured whole
        filters = self.A, self.b, starts, self.memory
        _, features = _filter_rows(filters, carry, (record.u, y, record.first, running))
        return features

    def variance(self, features: Float[AnyArray, "T F"]) -> Float[AnyArray, "T m"]:
        xp = namespace(features)
        return xp.stack([xp.sum((features @ root) ** 2, axis=1) for root in self.run_root], axis=1)

    def tangent(
        self, plant: Linear, u: Float[np.ndarray, "p"], y: Float[np.ndarray, "m"]
    ) -> Linear:
        """Return the system from small changes of the inputs to those of the features."""
        p, others = len(u), self.starts.shape[1] - len(u)
        point = np.append(u, y)
        slopes = _curves(point + 1e-30j).imag / 1e-30  # the complex-step derivative
        of_curves = (slopes[:, None] * np.eye(len(point))[..., None]).transpose(0, 2, 1)
        of_others = np.vstack([np.zeros(len(point)), *of_curves])[:others]
        by_u, by_y = np.hsplit(np.vstack([np.eye(p, len(point)), of_others]), [p])
        signals = Linear(plant.A, plant.B, by_y @ plant.C, by_u + by_y @ plant.D)

        def first(states: int, outputs: int) -> Linear:
            A, B = self.A[:states, :states], self.b[:states, None]
            return Linear(A, B, np.eye(outputs, states, k=-1), np.eye(outputs, 1))

        n = len(self.b)
        return in_series(signals, side_by_side([first(n, n + 1)] * p + [first(FEW, FEW)] * others))

    def check_shapes(self, p: int, m: int) -> None:
        """Raise unless one from a file suits a plant with p inputs and m outputs."""
        n, signals = self.starts.shape
        size = count_features(n, p, signals)
        expected = [(n, n), (n,), (n, signals), (), (m, size, size + 1), (m,)]
        if [array.shape for array in self] != expected:
            raise ValueError("it is damaged: its model error does not fit its columns")


def count_features(filters: int, inputs: int, signals: int) -> int:
    return inputs * (filters + 1) + (signals - inputs) * FEW


def other_signals(u: AnyArray, y: AnyArray) -> AnyArray:
    """Return the constant and the curves, along the last axis."""
    xp = namespace(u, y)
    curves = _curves(xp.concatenate([u, y], axis=-1)).reshape(*u.shape[:-1], -1)
    return xp.concatenate([xp.ones((*u.shape[:-1], 1)), curves], axis=-1)


def _curves(values: AnyArray) -> AnyArray:
    """Return Chebyshev polynomials of degrees 2 to 4, of each value squashed into (-1, 1)."""
    xp = namespace(values)
    z = xp.tanh(values / _CURVE_WIDTH)
    return xp.stack([2 * z**2 - 1, 4 * z**3 - 3 * z, 8 * z**4 - 8 * z**2 + 1], axis=-1)


@scan_over_rows
def _filter_rows(
    filters: PyTree, carry: _Carry, row: tuple[Array, ...]
) -> tuple[_Carry, Float[Array, "F"]]:
    A, b, starts, memory = filters
    states, revealed = carry
    u, y, is_first, is_running = row
    others = jnp.asarray(other_signals(u, y))[: states[1].shape[1]]
    next_states, outputs = [], []
    for state, start, signals in zip(states, starts, (u, others), strict=True):
        n = len(state)
        state = jnp.where(is_first, start * signals[None], state)
        next_states.append(A[:n, :n] @ state + jnp.outer(b[:n], signals))
        outputs.append(jnp.vstack([signals, state]))
    of_inputs, of_others = outputs
    features = jnp.concatenate([of_inputs.T.ravel(), of_others[:FEW].T.ravel()])
    revealed = jnp.where(is_running, memory * revealed, features)
    return (tuple(next_states), revealed), features - revealed
