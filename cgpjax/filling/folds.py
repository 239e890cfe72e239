"""The folds on which a fill model is learnt: the linear half's hidden stretches, and backtests."""

from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.random import Generator

from cgpjax.drivers.cases import Estimate
from cgpjax.filling import linear
from cgpjax.filling.forecast import Backtest
from cgpjax.filling.record import Record
from cgpjax.scoring import stretches
from cgpjax.scoring.stretches import Mask
from cgpjax.series.choose import TriedModel
from cgpjax.times.gaps import runs

_MOST_RESERVED = 0.4  # share of the readings that the experts' searches do without
_LONG_ROWS, _LEAST_LENGTHS = np.array([24, 48, 168]), 25  # each at most that part of the record
_LONG_SHARE, _LONG_FOLDS = 0.06, 3


class Folds(NamedTuple):
    """The record itself, then a case for each mask of stretches, and then one for each backtest."""

    readings: Float[np.ndarray, "F T m"]
    scored: Bool[np.ndarray, "F T m"]
    linear: Estimate
    of_stretches: slice
    for_experts: Bool[np.ndarray, "F m"]

    def expert_cells(self, d: int) -> Bool[np.ndarray, "F T"]:
        """Return the cells on which the experts of channel d are scored."""
        return self.scored[..., d] & self.for_experts[:, d, None]


def make_folds(
    record: Record, tried: TriedModel, longer: list[Mask], backtests: list[Backtest]
) -> Folds:
    """The `longer` masks, unlike the model's own, have all the record's rows."""
    X, Y, model = record.time_column.values, record.channels, tried.model
    seen = ~np.isnan(Y)
    used = seen.any(axis=1)
    count = 1 + len(tried.masks) + len(longer) + len(backtests)
    hidden, scored = np.zeros((2, count, *Y.shape), bool)
    estimates = Estimate(*(np.repeat(own, count, axis=0) for own in linear.estimate(model, X, Y)))

    def put(case: int, rows: slice | Bool[np.ndarray, "T"], estimate: Estimate) -> None:
        for values, own in zip(estimates, estimate, strict=True):
            values[case, rows] = own[0]

    for fold, mask in enumerate(tried.masks):
        hidden[1 + fold, used] = scored[1 + fold, used] = mask & seen[used]
        if tried.in_folds:
            put(1 + fold, used, linear.from_moments(model, tried.in_folds[fold]))
        else:
            put(1 + fold, used, linear.estimate_hidden(model, X[used], Y[used], mask))
    of_model = slice(1, 1 + len(tried.masks))
    for case, mask in enumerate(longer, of_model.stop):
        hidden[case] = scored[case] = mask
        put(case, slice(None), linear.estimate_hidden(model, X, Y, mask))
    of_stretches = slice(1, of_model.stop + len(longer))
    for case, backtest in enumerate(backtests, of_stretches.stop):
        hidden[case], scored[case] = backtest.masks(seen)
        rows = backtest.context
        put(case, rows, linear.estimate_hidden(model, X[rows], Y[rows], hidden[case, rows]))

    for_experts = np.ones((count, Y.shape[1]), bool)
    for_experts[of_model] = _affordable(scored[of_model], seen)
    return Folds(np.where(hidden, np.nan, Y), scored, estimates, of_stretches, for_experts)


def longer_stretches(record: Record, random: Generator) -> list[Mask]:
    """Hide long stretches of the channels that have no long gap, since a later record may."""
    seen = ~np.isnan(record.channels)
    lengths = np.minimum(_LONG_ROWS, len(seen) // _LEAST_LENGTHS)
    lacks_long_gap = np.array([runs(~own)[1].max(initial=0) < lengths.min() / 2 for own in seen.T])
    if not lacks_long_gap.any():
        return []
    pattern = np.ones(seen.shape, bool)
    for own, length in product(pattern.T, lengths):
        start = random.integers(len(own) - length)
        own[start : start + length] = False
    masks = stretches.hide(pattern, _LONG_SHARE, _LONG_FOLDS, random)
    return [mask & seen & lacks_long_gap for mask in masks]


def _affordable(
    masks: Bool[np.ndarray, "folds T m"], seen: Bool[np.ndarray, "T m"]
) -> Bool[np.ndarray, "folds m"]:
    """Choose evenly spaced masks for each channel, as many as leave most readings to its search."""
    folds, _, channels = masks.shape
    chosen = np.zeros((folds, channels), bool)
    for d in np.flatnonzero(masks.any(axis=(0, 1))):
        useful = np.flatnonzero(masks[..., d].any(axis=1))
        share = masks[useful, :, d].sum(axis=1).mean() / seen[:, d].sum()
        count = int(np.clip(_MOST_RESERVED / share, 1, len(useful)))
        chosen[useful[np.arange(count) * len(useful) // count], d] = True
    return chosen
