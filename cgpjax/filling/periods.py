"""Totals and means of a filled record by day, month or year, with their uncertainty."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.random import Generator

from cgpjax.display.warn import warn
from cgpjax.filling.kinds import angles, running
from cgpjax.filling.kinds.channels import ANGLE, TOTAL, Quantity
from cgpjax.filling.posterior import GapPosterior
from cgpjax.prepare.checks import check_choice, check_count
from cgpjax.timeline.rows import absent_rows
from cgpjax.times.periods import PERIODS


def by_period(
    posterior: GapPosterior, period: str, total: bool, samples: int, random: Generator
) -> pd.DataFrame:
    """Return each column's `total` in each period, or else its mean. An angle has no total."""
    check_count("samples", samples, 2)
    record = posterior.record
    own_rows = slice(record.history, None)
    labels, firsts = _periods(record.times[own_rows], period)
    firsts = firsts + record.history
    counts = np.diff(firsts, append=len(record.times))
    if len(absent_rows(record.times[own_rows], restore=None)[0]):
        warn("Rows are absent, and count for nothing; add them with --restore, or restore=True.")

    def reduce(
        values: Float[np.ndarray, "... T"], quantity: Quantity
    ) -> Float[np.ndarray, "... P"]:
        if quantity.kind == ANGLE:
            vectors = angles.to_vector(values, quantity.high - quantity.low)
            sums = np.add.reduceat(vectors, firsts, axis=-2)
            return angles.from_vector(sums, quantity.low, quantity.high)
        if total and quantity.kind == TOTAL:
            values = running.growth(values)
        return np.add.reduceat(values, firsts, axis=-1) / (1 if total else counts)

    quantities = dict(enumerate(posterior.predictor.quantities))
    quantities = {k: own for k, own in quantities.items() if not (total and own.kind == ANGLE)}
    if not quantities:
        raise ValueError("an angle has no total; ask for its means")
    batches = [
        [reduce(draws[..., column], quantity) for column, quantity in quantities.items()]
        for draws in posterior.draws(samples, random)
    ]
    tables = {}
    for (column, quantity), draws in zip(quantities.items(), np.hstack(batches), strict=True):
        value = reduce(posterior.mean[:, column], quantity)
        table = _statistics(value, draws, quantity, "total" if total else "mean")
        table[np.logical_or.reduceat(record.too_long[:, column], firsts)] = np.nan
        gaps = np.isnan(record.readings[:, column]).astype(int)
        tables[quantity.name] = table.assign(rows=counts, gaps=np.add.reduceat(gaps, firsts))
    return pd.concat(tables, axis=1).set_axis(labels)


def _periods(times: pd.Index, period: str) -> tuple[pd.Index, Int[np.ndarray, "P"]]:
    """Return each period's name and its first row, by the local clock."""
    check_choice("period", period, tuple(PERIODS))
    if period == "all":
        return pd.Index(["all"], name="period"), np.zeros(1, int)
    if not isinstance(times, pd.DatetimeIndex):
        raise ValueError(f"the record has no dates, so its only period is 'all', not {period!r}")
    periods = times.tz_localize(None).to_period(PERIODS[period])
    firsts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    return periods[firsts].rename(period), firsts


def _statistics(
    value: Float[np.ndarray, "P"], draws: Float[np.ndarray, "S P"], quantity: Quantity, name: str
) -> pd.DataFrame:
    deviations = draws - value
    if quantity.kind == ANGLE:
        half_turn = (quantity.high - quantity.low) / 2
        deviations = angles.wrap(deviations, -half_turn, half_turn)
    low, high = value + np.quantile(deviations, [0.025, 0.975], axis=0)
    return pd.DataFrame({name: value, "std": deviations.std(axis=0), "low": low, "high": high})
