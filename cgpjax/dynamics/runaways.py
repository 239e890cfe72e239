"""Finding the members of an average that run away, once they are trained on all the rows."""

import jax
import numpy as np
from jaxtyping import Bool, Float

from cgpjax.dynamics.ensemble import Ensemble, member_runs, weighted_median
from cgpjax.dynamics.records import Record

_HELD_ROWS = 256  # for which each input stays at each end of its range
_ENDS = (0.02, 0.98)  # quantiles of an input
# Distances from the members' median, in standard deviations of the record.
_ASTRAY = 1  # in the root mean square over the record, beyond the ensemble's tolerance
_FAR = 100  # under held inputs, beyond the size of the median itself


def find_runaways(
    ensemble: Ensemble, record: Record, runs: Float[np.ndarray, "T members m"]
) -> Bool[np.ndarray, "members"]:
    """Mark those that leave the others, in their `runs` over the record or under held inputs.

    Only a minority can be told to have run away.
    """
    with np.errstate(all="ignore"):
        distances, _ = _from_median(runs, ensemble)
        follows = np.sqrt(np.mean(distances**2, axis=1)) < _ASTRAY + ensemble.tolerance
        distances, median = _from_median(_held_runs(ensemble, record), ensemble)
        stays = np.all(distances < _FAR + np.abs(median), axis=1)
    runaways = ~(follows & stays).all(axis=1)
    return runaways & (ensemble.shares @ runaways < 0.5)


def without(ensemble: Ensemble, dropped: Bool[np.ndarray, "members"]) -> Ensemble:
    groups = [
        jax.tree.map(lambda leaf, kept=~own: leaf[kept], group)
        for group, own in zip(ensemble.groups, ensemble.by_group(dropped), strict=True)
        if not own.all()
    ]
    shares = ensemble.shares[~dropped]
    return Ensemble(tuple(groups), shares / shares.sum(), ensemble.tolerance)


def _held_runs(ensemble: Ensemble, record: Record) -> Float[np.ndarray, "T members m"]:
    """Move one input at a time, since corners of their range may lie far from the record."""
    middle = np.median(record.u, axis=0)
    ends = np.quantile(record.u, _ENDS, axis=0)
    levels = np.vstack([middle + np.diag(end - middle) for end in ends])
    start = record.take(slice(int(record.given.argmin())))
    return np.asarray(member_runs(ensemble.groups, start, np.repeat(levels, _HELD_ROWS, axis=0)))


def _from_median(
    runs: Float[np.ndarray, "T members m"], ensemble: Ensemble
) -> tuple[Float[np.ndarray, "members T m"], Float[np.ndarray, "1 T m"]]:
    by_member = runs.swapaxes(0, 1)
    median = np.asarray(weighted_median(by_member, ensemble.shares))
    return np.abs(by_member - median), median
