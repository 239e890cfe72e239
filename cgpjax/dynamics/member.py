"""What every kind of plant model offers, so that it can be run, averaged, described and saved."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np
from jaxtyping import Float

from cgpjax.arrays import AnyArray
from cgpjax.dynamics.lags import Lags
from cgpjax.dynamics.records import Record
from cgpjax.prepare.limits import Limits
from cgpjax.storage import archive

Tree = TypeVar("Tree")


class Belief(NamedTuple):
    """What a model knows of the plant's state at one row, given the rows before it."""

    state: Float[AnyArray, "n"]
    covariance: Float[AnyArray, "n n"] | None = None  # for a model that keeps one


class Member(Protocol):
    """A model of a plant, in scaled units. It is a pytree of arrays.

    `initial_belief`, `observe` and `advance` are pure JAX functions of one model. All else is asked
    of a group, which is models of one kind and shape that `stack` has joined.
    """

    kind: ClassVar[str]  # its name in a file

    def initial_belief(self, row: Record) -> Belief:
        """Return the belief at the first row of an experiment, which is given."""

    def observe(self, belief: Belief, row: Record) -> Belief:
        """Return the belief at the next row, given this row's inputs and measurements."""

    def advance(
        self, state: Float[AnyArray, "n"], u: Float[AnyArray, "p"]
    ) -> tuple[Float[jax.Array, "n"], Float[jax.Array, "m"]]:
        """Return the next state and this row's readings, with no measurement."""

    @property
    def lags(self) -> Lags | None:
        """The past rows without which it cannot start, or None if a filter finds its state."""

    @property
    def limits(self) -> Limits:
        """Where the readings saturate."""

    def describe_size(self) -> list[str]:
        """Return phrases for the summary, such as "states 2 to 4"."""

    def pack(self) -> tuple[archive.Header, archive.Arrays]:
        """Return what a file holds of it, beside its kind."""

    @classmethod
    def unpack(cls, header: archive.Header, arrays: archive.Arrays) -> Self:
        """Rebuild it from what `pack` gave."""


def stack(trees: Sequence[Tree]) -> Tree:
    """Join pytrees of one shape, such as members, along a new leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def describe_range(counts: Sequence[int] | np.ndarray) -> str:
    """Return "2 to 4", or just "2" if all the counts are the same."""
    least, most = min(counts), max(counts)
    return f"{least}" if least == most else f"{least} to {most}"
