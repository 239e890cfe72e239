"""Each column's kind, and the channels that the model learns in its place.

A plain column is its own channel. An angle has two, and a running total has its rate.
"""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.filling.kinds import angles, running
from cgpjax.filling.kinds.limits import NO_LIMITS, Limits, find_limits
from cgpjax.prepare.checks import check_choice

PLAIN, ANGLE, TOTAL = KINDS = "plain", "angle", "total"
GivenLimits = tuple[float | None, float | None] | None


class Quantity(NamedTuple):
    """One column. For an angle, `low` and `high` are the ends of its turn."""

    name: str
    kind: str
    low: float
    high: float
    is_given: bool = False  # the user set its limits

    @property
    def channels(self) -> dict[str, Limits]:
        if self.kind == ANGLE:
            return {f"{self.name} (cosine)": NO_LIMITS, f"{self.name} (sine)": NO_LIMITS}
        if self.kind == TOTAL:
            return {f"{self.name} (rate)": (0.0, np.inf)}
        return {self.name: (self.low, self.high)}

    def encode(
        self, times: Float[np.ndarray, "T"], readings: Float[np.ndarray, "T"]
    ) -> Float[np.ndarray, "T channels"]:
        if self.kind == ANGLE:
            return angles.to_vector(readings, self.high - self.low)
        return (running.to_rates(times, readings) if self.kind == TOTAL else readings)[:, None]

    def decode(
        self,
        times: Float[np.ndarray, "T"],
        readings: Float[np.ndarray, "T"],
        channels: Float[np.ndarray, "... T channels"],
    ) -> Float[np.ndarray, "... T"]:
        """Fill the readings' gaps from complete channels."""
        values = channels[..., 0]
        if self.kind == ANGLE:
            values = angles.from_vector(channels, self.low, self.high)
        elif self.kind == TOTAL:
            values = running.from_rates(times, readings, values)
        return np.where(np.isnan(readings), values, readings)

    def widened(self, readings: Float[np.ndarray, "T"]) -> "Quantity":
        """Drop a limit that was found, if later readings pass it."""
        if self.is_given or self.kind != PLAIN:
            return self
        low = -np.inf if (readings < self.low).any() else self.low
        return self._replace(low=low, high=np.inf if (readings > self.high).any() else self.high)


def find_quantity(
    name: str,
    readings: Float[np.ndarray, "T"],
    kinds: Mapping[str, str],
    limits: Mapping[str, GivenLimits],
) -> Quantity:
    """Take what the user says of the column, and find the rest from its readings in time order."""
    kind = kinds.get(name) or (PLAIN if name in limits else _find_kind(name, readings))
    check_choice(f"kind of column {name!r}:", kind, KINDS)
    if kind != PLAIN and limits.get(name) is not None:
        raise ValueError(f"column {name!r} is of the kind {kind!r}, which takes no limits")
    if kind == ANGLE:
        return Quantity(name, kind, *angles.circle(readings))
    if kind == TOTAL:
        return Quantity(name, kind, *NO_LIMITS)
    if name in limits:
        return Quantity(name, kind, *_checked_limits(name, limits[name]), is_given=True)
    low, high = find_limits(name, readings)
    return Quantity(name, kind, float(low), float(high))


def channel_limits(quantities: tuple[Quantity, ...]) -> list[Limits]:
    return [limits for quantity in quantities for limits in quantity.channels.values()]


def channel_names(quantities: tuple[Quantity, ...]) -> tuple[str, ...]:
    return tuple(name for quantity in quantities for name in quantity.channels)


def channel_slices(quantities: tuple[Quantity, ...]) -> list[slice]:
    ends = np.cumsum([len(quantity.channels) for quantity in quantities])
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def _find_kind(name: str, readings: Float[np.ndarray, "T"]) -> str:
    if angles.is_angle(name, readings):
        return ANGLE
    return TOTAL if running.is_running_total(name, readings) else PLAIN


def _checked_limits(name: str, given: GivenLimits) -> Limits:
    if given is None:
        return NO_LIMITS
    is_pair = isinstance(given, tuple | list) and len(given) == 2
    if not (is_pair and all(end is None or isinstance(end, Real) for end in given)):
        raise ValueError(f"the limits of {name!r} must be (low, high) or None, got {given!r}")
    low, high = (far if end is None else end for end, far in zip(given, NO_LIMITS, strict=True))
    if not low < high:
        raise ValueError(f"the low limit of {name!r} must be below its high one, got {given!r}")
    return float(low), float(high)
