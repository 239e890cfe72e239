"""Filling one sensor with LightGBM, from the calendar and the other sensors.

Its errors on five blocks, each left out in turn, give the band. An AR(1) of those errors can also
carry them from the nearest readings into each gap.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from lightgbm import Booster

TREES, RATE = 300, 0.05
_FOLDS = 5
_FAILS_TOO = 0.4  # share of the target's gaps
_SPANS = 6, 24, 96, 384  # rows, of the exponential means


class Boosted(NamedTuple):
    plain: np.ndarray
    carried: np.ndarray  # with the AR(1)
    band: np.ndarray  # the 2.5% and 97.5% quantiles of the errors out of fold


class Trees(NamedTuple):
    target: str
    booster: "Booster"
    rows: np.ndarray  # that were learnt from
    errors: np.ndarray  # in those rows, out of fold

    def fill(self, frame: pd.DataFrame) -> Boosted:
        """Fill the record that was learnt from, or a longer one that starts with it."""
        plain = np.asarray(self.booster.predict(features(frame, self.target).to_numpy()))
        errors = frame[self.target].to_numpy() - plain
        errors[self.rows] = self.errors
        return Boosted(plain, plain + _carry(errors), np.quantile(self.errors, [0.025, 0.975]))


def learn(frame: pd.DataFrame, target: str, key: int, until: str | None = None) -> Trees:
    """No tree sees the rows after the date `until`."""
    from lightgbm import LGBMRegressor

    X, y = features(frame, target).to_numpy(), frame[target].to_numpy()
    seen = np.flatnonzero(frame.loc[:until, target].notna())

    def boost(rows: np.ndarray) -> "Booster":
        model = LGBMRegressor(n_estimators=TREES, learning_rate=RATE, random_state=key, verbose=-1)
        return model.fit(X[rows], y[rows]).booster_

    blocks = np.array_split(seen, _FOLDS)
    errors = [y[block] - boost(np.setdiff1d(seen, block)).predict(X[block]) for block in blocks]
    return Trees(target, boost(seen), seen, np.concatenate(errors))


def features(frame: pd.DataFrame, target: str) -> pd.DataFrame:
    """The trees take gaps as they come. A sensor that fails with the target is left out."""
    times, others = pd.DatetimeIndex(frame.index), frame.drop(columns=target)
    others = others.loc[:, others[frame[target].isna()].isna().mean() < _FAILS_TOO]
    calendar = {
        "hour": times.hour + times.minute / 60,
        "weekday": times.day_of_week,
        "day of the year": times.day_of_year,
    }
    neighbours = [others.shift(rows) for rows in (-1, 1)]
    means = [others.ewm(span=span).mean() for span in _SPANS]
    return pd.concat([pd.DataFrame(calendar, times), others, *neighbours, *means], axis=1)


def _carry(errors: np.ndarray) -> np.ndarray:
    """Return the mean of an AR(1) in each gap, given its values on the two sides."""
    kept = np.clip(pd.Series(errors).autocorr(), 0, 0.9999)
    rows = np.arange(len(errors))
    place = pd.Series(np.where(np.isnan(errors), np.nan, rows))
    before = np.nan_to_num(kept ** (rows - place.ffill().to_numpy()))
    after = np.nan_to_num(kept ** (place.bfill().to_numpy() - rows))
    last, following = (
        np.nan_to_num(side) for side in (pd.Series(errors).ffill(), pd.Series(errors).bfill())
    )
    weighted = before * (1 - after**2) * last + after * (1 - before**2) * following
    return weighted / np.maximum(1 - (before * after) ** 2, 1e-12)
