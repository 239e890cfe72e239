"""The folds on which a fill model is learnt: the linear half's hidden stretches, and backtests."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.drivers.cases import Estimate
from cgpjax.filling import linear
from cgpjax.filling.forecast import Backtest
from cgpjax.filling.record import Record
from cgpjax.series.choose import TriedModel

_MOST_RESERVED = 0.4  # share of the readings that the experts' searches do without


class Folds(NamedTuple):
    """The record itself, then a case for each mask of stretches, and then one for each backtest."""

    readings: Float[np.ndarray, "F T m"]
    scored: Bool[np.ndarray, "F T m"]
    linear: Estimate
    of_stretches: slice
    for_experts: Bool[np.ndarray, "F"]


def make_folds(record: Record, tried: TriedModel, backtests: list[Backtest]) -> Folds:
    X, Y, model = record.time_column.values, record.channels, tried.model
    seen = ~np.isnan(Y)
    used = seen.any(axis=1)
    count = 1 + len(tried.masks) + len(backtests)
    hidden, scored = np.zeros((2, count, *Y.shape), bool)
    estimates = Estimate(*(np.repeat(own, count, axis=0) for own in linear.estimate(model, X, Y)))

    def put(case: int, rows: slice | Bool[np.ndarray, "T"], estimate: Estimate) -> None:
        for values, own in zip(estimates, estimate, strict=True):
            values[case, rows] = own[0]

    for fold, mask in enumerate(tried.masks):
        hidden[1 + fold, used] = scored[1 + fold, used] = mask
        if tried.in_folds:
            put(1 + fold, used, linear.from_moments(model, tried.in_folds[fold]))
        else:
            put(1 + fold, used, linear.estimate_hidden(model, X[used], Y[used], mask))
    of_stretches = slice(1, 1 + len(tried.masks))
    for case, backtest in enumerate(backtests, of_stretches.stop):
        hidden[case], scored[case] = backtest.masks(seen)
        rows = backtest.context
        put(case, rows, linear.estimate_hidden(model, X[rows], Y[rows], hidden[case, rows]))

    for_experts = np.ones(count, bool)
    for_experts[of_stretches] = _affordable(scored[of_stretches], seen)
    return Folds(np.where(hidden, np.nan, Y), scored, estimates, of_stretches, for_experts)


def _affordable(
    masks: Bool[np.ndarray, "folds T m"], seen: Bool[np.ndarray, "T m"]
) -> Bool[np.ndarray, "folds"]:
    """Choose evenly spaced masks, as many as leave most readings for the searches."""
    chosen = np.zeros(len(masks), bool)
    if len(masks):
        share = np.max(masks.mean(axis=0).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        count = int(np.clip(_MOST_RESERVED / share, 1, len(masks)))
        chosen[np.arange(count) * len(masks) // count] = True
    return chosen
