"""Public data sets, read from their original files and split by their published protocols.

docs/benchmarks.md gives the credits and where each file comes from.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.io import loadmat


class Gaps(NamedTuple):
    """A regression problem. `test` is NaN except at the values blanked out of `training`."""

    X: np.ndarray
    training: np.ndarray
    test: np.ndarray


def jura(folder: Path) -> Gaps:
    """Cd, Ni and Zn at 359 sites, with Cd held out at the last 100."""
    files = [folder / "jura" / name for name in ("prediction.dat", "validation.dat")]
    sites = np.vstack([np.loadtxt(file, skiprows=13) for file in files])
    held = np.zeros((len(sites), 3), bool)
    held[259:, 0] = True
    return _hold_out(sites[:, :2], sites[:, [4, 8, 10]], held)


def exchange_rates(folder: Path) -> Gaps:
    """13 prices in US dollars over the working days of 2007."""
    prices = 1 / pd.read_csv(folder / "fx2007" / "fxdata2007.csv").iloc[:, 3:]
    day = np.arange(1.0, len(prices) + 1)
    held = np.zeros(prices.shape, bool)
    for name, first in {"CAD/USD": 50, "JPY/USD": 100, "AUD/USD": 150}.items():
        held[:, prices.columns.get_loc(name)] = (day >= first) & (day <= first + 50)
    return _hold_out(day[:, None], prices.to_numpy(), held)


def air_temperature(folder: Path) -> Gaps:
    """Four weather stations over days 10 to 15."""
    stations = [
        loadmat(folder / "weather" / f"{name}.mat") for name in ("bra", "cam", "chi", "sot")
    ]
    day = stations[0]["x"][:, 0]
    rows = (day >= 10) & (day <= 15)
    day, Y = day[rows], np.column_stack([station["y"][rows, 3] for station in stations])
    held = np.zeros(Y.shape, bool)
    held[:, 1], held[:, 2] = (day >= 10.2) & (day <= 10.8), (day >= 13.5) & (day <= 14.2)
    return _hold_out(day[:, None], np.where(Y == -1, np.nan, Y), held)


def _hold_out(X: np.ndarray, Y: np.ndarray, held: np.ndarray) -> Gaps:
    return Gaps(X, np.where(held, np.nan, Y), np.where(held, Y, np.nan))
