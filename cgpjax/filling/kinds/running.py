"""A meter's running total, which is modelled as the rate at which it grows."""

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.filling.kinds.names import suggests
from cgpjax.times.gaps import neighbours
from cgpjax.times.steps import usual_step

Totals = Float[np.ndarray, "T"]
_LEAST_RISES, _LEAST_RISES_IF_NAMED = 30, 5
_RISES_PER_RESET, _RISES_PER_RESET_IF_NAMED = 30, 3
_RESET = 0.5  # of the reading before
_ROUGH = 0.2  # the usual change in a rise over the usual rise; a smooth curve has less
_NEXT = 1.5  # usual steps between two readings that give a rate


def is_running_total(name: str, readings: Totals) -> bool:
    """Whether readings in time order never fall, except when the meter is reset."""
    values = readings[~np.isnan(readings)]
    changes = np.diff(values)
    rises, falls = np.sum(changes > 0), changes < 0
    if values.min() < 0 or (falls & ~_is_reset(values[:-1], values[1:])).any():
        return False
    if suggests(name, "total"):
        return bool(rises >= max(_LEAST_RISES_IF_NAMED, _RISES_PER_RESET_IF_NAMED * falls.sum()))
    if rises < max(_LEAST_RISES, _RISES_PER_RESET * falls.sum()):
        return False
    growth = changes[~falls]
    return bool(np.abs(np.diff(growth)).mean() > _ROUGH * growth.mean())


def to_rates(times: Float[np.ndarray, "T"], totals: Totals) -> Float[np.ndarray, "T"]:
    """Return the growth in each usual step up to a reading, if the one before is near enough."""
    rows = np.flatnonzero(~np.isnan(totals))
    rises, spans = np.diff(totals[rows]), np.diff(times[rows])
    is_known = (rises >= 0) & (spans > 0) & (spans <= _NEXT * usual_step(times[rows]))
    rates = np.full(len(totals), np.nan)
    rates[rows[1:][is_known]] = rises[is_known] / spans[is_known]
    return rates


def from_rates(
    times: Float[np.ndarray, "T"], totals: Totals, rates: Float[np.ndarray, "... T"]
) -> Float[np.ndarray, "... T"]:
    """Fill the totals' gaps. Between two readings the rates only share out the known growth."""
    least_rate = 1e-9 * rates.mean() + 1e-200  # shares it evenly where no growth is expected
    grown = np.cumsum((rates + least_rate) * np.diff(times, prepend=times[0]), axis=-1)
    seen = ~np.isnan(totals)
    before, after = neighbours(seen)
    has_before, has_after = seen[before], seen[after]
    since, until = grown - grown[..., before], grown[..., after] - grown
    last, following = totals[before], totals[after]

    share = np.divide(since, since + until, out=np.zeros(since.shape), where=since > 0)
    between = last + share * (following - last)
    onwards, backwards = last + since, following - until
    # After a reset the meter counted up from zero, and before that it ran on.
    across_reset = np.where(backwards >= 0, backwards, onwards)
    return np.select(
        [seen, ~has_after, ~has_before, _is_reset(last, following)],
        [totals, onwards, np.maximum(backwards, np.minimum(following, 0)), across_reset],
        between,
    )


def growth(totals: Float[np.ndarray, "... T"]) -> Float[np.ndarray, "... T"]:
    """Return what the meter gained since the row before. A reset is no fall."""
    before = np.concatenate([totals[..., :1], totals[..., :-1]], axis=-1)
    return np.where(_is_reset(before, totals), totals, totals - before)


def _is_reset(
    before: Float[np.ndarray, "..."], after: Float[np.ndarray, "..."]
) -> Bool[np.ndarray, "..."]:
    return (after < before) & (after <= _RESET * before)
