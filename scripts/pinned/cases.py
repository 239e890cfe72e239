"""The pinned inputs. They use only public names, so that any commit's package can run them.

As a program, this runs the case that its first argument names and saves the result in the second.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cgpjax

Pinned = tuple[np.ndarray, np.ndarray, str]  # means, standard deviations and the summary


def table(rows: int, inputs: int, skewed: bool = False, **options: object) -> Pinned:
    random = np.random.default_rng(0)
    X = random.uniform(-2, 2, (rows + 20, inputs))
    Y = np.sin(X @ random.normal(0, inputs**-0.5, (inputs, 2)))
    Y += random.normal(0, 0.05, Y.shape)
    Y[::7, 1] = np.nan
    if skewed:
        Y = np.exp(Y)
    model = cgpjax.fit(X[:rows], Y[:rows], log=skewed, **options)  # type: ignore[arg-type]
    mean, variance = model.predict(X[rows:])
    return np.asarray(mean), np.sqrt(variance), model.summary()


def sensors(rows: int, flaw: str = "") -> Pinned:
    random = np.random.default_rng(1)
    weather = lfilter([0.3], [1, -0.95], random.normal(size=rows))
    daily = np.sin(2 * np.pi * np.arange(rows) / 24)
    frame = pd.DataFrame({"a": weather + daily, "b": np.exp(weather - daily / 2)})
    frame += random.uniform(0, 0.1, frame.shape)
    frame.loc[rows // 3 : rows // 3 + 15, "b"] = np.nan
    frame.insert(0, "time", pd.date_range("2024-01-01", periods=rows, freq="h"))
    if flaw == "wild":
        frame.loc[[50, 90], "a"] = [-9999, 400]
    if flaw == "absent":
        frame = frame.drop(range(100, 110))
    if flaw == "uneven":
        frame["time"] = np.cumsum(random.exponential(size=rows))
    filled, std = cgpjax.fill(frame, ahead=6, restore=flaw == "absent", return_std=True)
    return filled[["a", "b"]].to_numpy(), std.to_numpy(), filled.attrs["summary"]


def plant(bend: Callable[[np.ndarray], np.ndarray], delay: int = 0, **options: object) -> Pinned:
    random = np.random.default_rng(2)
    u = np.repeat(random.uniform(-2, 2, 80), 4)
    y = lfilter([0] * (1 + delay) + [0.2, 0.1], [1, -1.2, 0.45], bend(u))
    y += random.normal(0, 0.02, len(y))
    model = cgpjax.identify(u[:240], y[:240], **options)  # type: ignore[arg-type]
    mean, variance = model.simulate(u[240:], y[240:260])
    return mean, np.sqrt(variance), model.summary()


CASES: dict[str, Callable[[], Pinned]] = {
    "fit": partial(table, 60, 2),
    "fit-wide": partial(table, 60, 6),
    "fit-logarithms": partial(table, 60, 2, skewed=True, objective="loo"),
    "fit-sparse": partial(table, 150, 2, inducing=16, budget=600),
    "fill-short": partial(sensors, 60),
    "fill-long": partial(sensors, 700),
    "fill-wild": partial(sensors, 700, "wild"),
    "fill-absent": partial(sensors, 700, "absent"),
    "fill-uneven": partial(sensors, 700, "uneven"),
    "identify": partial(plant, np.tanh),
    "identify-linear": partial(plant, np.positive, delay=6, kind="linear"),
    "identify-narx": partial(plant, np.tanh, kind="narx"),
}

if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        means, deviations, summary = CASES[sys.argv[1]]()
    np.savez(sys.argv[2], mean=means, std=deviations, summary=summary)
