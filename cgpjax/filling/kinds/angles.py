"""Angles, which are modelled as their cosines and sines."""

import numpy as np
from jaxtyping import Float

from cgpjax.filling.kinds.names import suggests

_DEGREES, _RADIANS = 360.0, 2 * np.pi
_SLACK = 1.002  # for a turn that was rounded up
_LEAST_WRAPS = 3


def circle(readings: Float[np.ndarray, "T"]) -> tuple[float, float]:
    """Return the ends of the turn in which the readings are written, such as 0 and 360."""
    turn = _RADIANS if np.nanmax(np.abs(readings)) <= _SLACK * _RADIANS else _DEGREES
    return (-turn / 2, turn / 2) if np.nanmin(readings) < 0 else (0.0, turn)


def is_angle(name: str, readings: Float[np.ndarray, "T"]) -> bool:
    """Whether readings in time order stay within one turn, and jump from one end to the other.

    With a name such as "direction", it is enough that they come near both ends.
    """
    values = readings[~np.isnan(readings)]
    start, end = circle(values)
    turns = (values - start) / (end - start)
    if turns.min() < 1 - _SLACK or turns.max() > _SLACK:
        return False
    if suggests(name, "angle"):
        return bool(turns.min() < 0.15 and turns.max() > 0.85)
    jumps = np.abs(np.diff(turns))
    wraps, half_turns = np.sum(jumps > 0.85), np.sum(np.abs(jumps - 0.5) < 0.15)
    fills_the_turn = turns.min() < 0.03 and turns.max() > 0.97
    return bool(fills_the_turn and wraps >= max(_LEAST_WRAPS, 2 * half_turns))


def to_vector(angles: Float[np.ndarray, "..."], turn: float) -> Float[np.ndarray, "... 2"]:
    radians = angles * _RADIANS / turn
    return np.stack([np.cos(radians), np.sin(radians)], axis=-1)


def from_vector(
    vectors: Float[np.ndarray, "... 2"], start: float, end: float
) -> Float[np.ndarray, "..."]:
    angles = np.arctan2(vectors[..., 1], vectors[..., 0]) * (end - start) / _RADIANS
    return wrap(angles, start, end)


def wrap(angles: Float[np.ndarray, "..."], start: float, end: float) -> Float[np.ndarray, "..."]:
    return (angles - start) % (end - start) + start
