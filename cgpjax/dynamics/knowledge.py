"""What the user knows of a plant, and has said to `identify`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cgpjax.prepare import checks

Flags = bool | Sequence[bool] | None  # one for all channels, or one for each


class UserStatements(NamedTuple):
    """Options of `identify`, as they were given."""

    feedback: Flags = None
    order: int | None = None
    integrator: Flags = None
    stable: bool | None = None


class Knowledge(NamedTuple):
    """None leaves a question to the data.

    Attributes:
        order: the plant's states, without those of its dead times.
        integrator: whether each output integrates.
        stable: whether all the poles lie inside the unit circle.
    """

    order: int | None = None
    integrator: tuple[bool, ...] | None = None
    stable: bool | None = None

    @classmethod
    def of(cls, order: int | None, integrator: Flags, stable: Flags, outputs: int) -> "Knowledge":
        """Check the options, and raise if they contradict each other."""
        if order is not None:
            checks.check_count("order", order, 1)
        known = cls(
            order=None if order is None else int(order),
            integrator=read_flags("integrator", integrator, outputs),
            stable=None if stable is None else all(read_flags("stable", stable, 1) or ()),
        )
        if known.stable and known.integrators:
            raise ValueError("a plant with an integrator is not stable; leave out stable=True")
        if order is not None and order < known.integrators:
            raise ValueError(f"an order of {order} cannot hold {known.integrators} integrators")
        return known

    @property
    def integrators(self) -> int:
        return sum(self.integrator or ())

    @property
    def rules_out_lags(self) -> bool:
        """Whether it says something that ARX and NARX models cannot be held to."""
        return self.order is not None or self.integrators > 0 or self.stable is False


def read_flags(option: str, given: Flags, channels: int) -> tuple[bool, ...] | None:
    if given is None:
        return None
    flags = np.asarray(given)
    if flags.dtype != bool or flags.shape not in ((), (channels,)):
        each = f", or a list of {channels} of them" if channels > 1 else ""
        raise ValueError(f"expected {option} as True or False{each}, got {given!r}")
    return tuple(np.broadcast_to(flags, channels).tolist())
