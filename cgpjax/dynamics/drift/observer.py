"""A state-space plant whose gains change steadily with time."""

from dataclasses import dataclass
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.member import Belief
from cgpjax.dynamics.records import Record
from cgpjax.dynamics.statespace.observer import Observer
from cgpjax.prepare.limits import saturate
from cgpjax.storage import archive

# Time is counted in lengths of the record, from its end.
_TIME_STD = 0.15  # before any measurement
_TIME_LIMITS = -1.0, 1.0  # beyond which the gains stay as they are


def with_time(record: Record) -> Record:
    """Return the record with the inputs [u, time u, time]."""
    time = np.linspace(-1, 0, len(record.y))[:, None]
    return record._replace(u=np.hstack([record.u, time * record.u, time]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DriftingObserver(Observer):
    """An `Observer` whose state 0 is the time, and in which that state multiplies the inputs.

    Given the inputs, the equations are linear in the time, so the filter finds it like any state.
    """

    kind: ClassVar[str] = "drifting state-space"

    linear_drift: Float[np.ndarray, "n+m p"]  # the coefficients of time u
    projection_drift: Float[np.ndarray, "K p"]

    @classmethod
    def of_timed(cls, timed: Observer, rows: int) -> Self:
        """Make it from a plant that was trained on a record of so many rows, `with_time`."""
        n, system = len(timed.mean), timed.system
        p = (system.linear.shape[1] - n - 2) // 2
        inputs, products, time, constant = np.split(np.arange(n, n + 2 * p + 2), [p, -2, -1])
        signals = np.concatenate([time, np.arange(n), inputs, constant])

        linear = _with_first_row(system.linear[:, signals])
        linear[0, [0, -1]] = 1, 1 / (rows - 1)
        covariance = np.pad(timed.covariance, (1, 0))
        covariance[0, 0] = _TIME_STD**2
        return cls(
            system=system._replace(
                linear=linear,
                injection=_with_first_row(system.injection),
                projection=system.projection[:, signals],
            ),
            mean=np.append(0, timed.mean),
            covariance=covariance,
            noise=np.pad(timed.noise, (1, 0)),
            linear_drift=_with_first_row(system.linear[:, products]),
            projection_drift=system.projection[:, products],
        )

    def frozen(self) -> Observer:
        """Return the time-invariant plant, or group of them, as it is at the end of the record."""
        system = self.system
        return Observer(
            system=system._replace(
                linear=system.linear[..., 1:, 1:],
                injection=system.injection[..., 1:, :],
                projection=system.projection[..., 1:],
            ),
            mean=self.mean[..., 1:],
            covariance=self.covariance[..., 1:, 1:],
            noise=self.noise[..., 1:, 1:],
        )

    def observe(self, belief: Belief, row: Record) -> Belief:
        state, covariance = self._given(row.u).observe(belief, row)
        return Belief(_within_time_limits(state), covariance)

    def advance(
        self, state: Float[AnyArray, "n"], u: Float[AnyArray, "p"]
    ) -> tuple[Float[Array, "n"], Float[Array, "m"]]:
        next_state, y = self._given(u).advance(state, u)
        return _within_time_limits(next_state), y

    def describe_size(self) -> list[str]:
        return self.frozen().describe_size()

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        header, arrays = super().pack()
        drifts = {"linear_drift": self.linear_drift, "projection_drift": self.projection_drift}
        return header, arrays | drifts

    @classmethod
    def unpack(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        plain = Observer.unpack(header, arrays)
        drifts = arrays["linear_drift"], arrays["projection_drift"]
        return cls(plain.system, plain.mean, plain.covariance, plain.noise, *drifts)

    def _given(self, u: Float[AnyArray, "p"]) -> Observer:
        """Return the plain plant that this one equals for a row with these inputs."""
        system = self.system._replace(
            linear=jnp.asarray(self.system.linear).at[:, 0].add(self.linear_drift @ u),  # type: ignore[arg-type]
            projection=jnp.asarray(self.system.projection).at[:, 0].add(self.projection_drift @ u),  # type: ignore[arg-type]
        )
        return Observer(system, self.mean, self.covariance, self.noise)


def _with_first_row(matrix: np.ndarray) -> np.ndarray:
    return np.pad(matrix, [(1, 0), (0, 0)])


def _within_time_limits(state: Float[AnyArray, "n"]) -> Float[Array, "n"]:
    return jnp.concatenate([saturate(state[:1], _TIME_LIMITS), state[1:]])
