"""Generated data frames, for the manual and `cgpjax example`."""

from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.signal import lfilter

from cgpjax.examples import plants

TIME = np.arange(100.0)
GAP = (TIME >= 40) & (TIME < 65)
_NOISE = 0.05  # as a share of each signal's standard deviation


def readings(key: Array) -> Array:
    """(T, 2) noisy readings of y and exp(y), from the single-output plant under a smooth input."""
    wave_key, noise_key = jax.random.split(key)
    rate, phase = jax.random.uniform(wave_key, (2, 1, 6))
    k = jnp.arange(50 + len(TIME))[:, None]  # the first 50 steps settle the plant
    y = plants.narx(0.5 * jnp.sin((0.08 + 0.4 * rate) * k + 2 * jnp.pi * phase).sum(axis=1))[50:]
    Y = jnp.stack([y, jnp.exp(y)], axis=1)
    return Y + _NOISE * Y.std(axis=0, keepdims=True) * jax.random.normal(noise_key, Y.shape)


def sensors(seed: int = 0) -> Any:
    """Columns time, a and b: two related sensors, of which b fails for a while."""
    a, b = np.asarray(readings(jax.random.key(seed))).T
    return pd.DataFrame({"time": TIME, "a": a, "b": np.where(GAP, np.nan, b)}).round(4)


def station(days: int = 60, seed: int = 0, gaps: bool = True) -> Any:
    """Hourly time and four sensors that share the day and the weather. Each fails a few times."""
    random, rows = np.random.default_rng(seed), 24 * days
    hours = np.arange(rows)

    def drift(memory: float) -> np.ndarray:
        kept = np.exp(-1 / memory)
        return lfilter([np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=rows + 500))[500:]

    def lagged(values: np.ndarray, lag: float) -> np.ndarray:
        return lfilter([1 / lag], [1, 1 / lag - 1], values, zi=[values[0] * (1 - 1 / lag)])[0]

    sun, front = (1 + 0.4 * drift(40)) * np.cos(2 * np.pi * (hours - 14) / 24), drift(60)
    air = 12 + 4 * sun + 3 * front + 0.6 * drift(4)
    true = {
        "air": lagged(air, 1.3),
        "wall": 3 + lagged(0.8 * air + 1.5 * sun, 4) + 0.4 * drift(30),
        "humidity": 62 - 2.2 * lagged(air - 12, 1.6) + 2 * front + 2 * drift(12),
        "dust": 20 * np.exp(0.45 * front - 0.3 * sun + 0.25 * drift(8)),
    }
    frame = pd.DataFrame(true) + random.normal(size=(rows, 4)) * [0.15, 0.1, 0.6, 0.3]
    for d, length in product(range(4 * gaps), (3, 20, 72)):
        start = random.integers(rows)
        frame.iloc[start : start + length, d] = np.nan
    frame.insert(0, "time", pd.date_range("2024-04-01", periods=rows, freq="h"))
    return frame.round(dict.fromkeys(true, 2))


def plant(rows: int = 300, seed: int = 0, size: float = 2) -> Any:
    """Columns time, u1, u2, y1 and y2: the nonlinear plant under rich excitation.

    Each input is uniform within `size`, and is held for two steps on average.
    """
    random = np.random.default_rng(seed)
    levels = random.uniform(-size, size, (rows + 1, 2)).round(3)
    u = np.take_along_axis(levels, np.cumsum(random.random((rows, 2)) < 0.5, axis=0), axis=0)
    record = np.column_stack(
        [np.arange(rows), u, plants.nltv(jnp.asarray(u), jax.random.key(seed))]
    )
    return pd.DataFrame(record, columns=["time", "u1", "u2", "y1", "y2"]).round(4)
