"""Small records of sensors and of a plant, in the many forms that people keep them in."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

TIMES = pd.date_range("2024-01-30", periods=62, freq="h")
HOURS = np.arange(62.0)
WHOLE = pd.DataFrame({"time": TIMES, "temp": 10 + HOURS / 8, "rh": 80 - HOURS / 4})
PAST = WHOLE[:60].assign(temp=WHOLE.temp.mask(HOURS == 5))
HOLED = PAST.drop(range(20, 32))


def stamped(form):
    return lambda frame: frame.assign(time=frame.time.dt.strftime(form))


def in_parts(frame):
    parts = {
        part: getattr(frame.time.dt, part).astype(int) for part in ("year", "month", "day", "hour")
    }
    return frame.assign(**parts).drop(columns="time")


FRAMES = {
    "a column": lambda frame: frame,
    "an index": lambda frame: frame.set_index("time"),
    "zoned": lambda frame: frame.set_index("time").tz_localize("Asia/Tokyo").rename_axis(None),
    "periods": lambda frame: frame.set_index("time").to_period("h"),
    "text": stamped("%Y-%m-%dT%H:%M:%SZ"),
    "day first": stamped("%d.%m.%Y %H.%M"),
    "text in the index": lambda frame: stamped("%F %T")(frame).set_index("time"),
    "compact": lambda frame: stamped("%Y%m%d%H")(frame).astype({"time": int}),
    "parts": in_parts,
    "parts in the index": lambda frame: in_parts(frame).set_index(["year", "month", "day", "hour"]),
    "date and time": lambda frame: frame.assign(day=frame.time.dt.date, time=frame.time.dt.time),
    "echoed": lambda frame: in_parts(frame).assign(time=frame.time, at=frame.time.dt.time),
    "durations": lambda frame: frame.assign(time=frame.time - TIMES[0]),
    "numbers": lambda frame: frame.assign(time=frame.index * 5),
}


def run(seed, rows=30):
    """y(t) = 0.8 y(t-1) + 0.5 u(t-1) from a state of its own, with a switch for an input."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.integers(0, 2, rows), 3)[:rows].astype(float)
    y = lfilter([0, 0.5], [1, -0.8], u, zi=[random.normal(0, 3)])[0]
    return pd.DataFrame({"time": np.arange(rows), "u": u, "y": y + random.normal(0, 0.005, rows)})


LOG, NEW = run(0, 300), run(99, 100)
RUNS = pd.concat([run(seed).assign(test=f"t{seed}") for seed in range(10)], ignore_index=True)
LOGS = {
    "restarts": (RUNS.drop(columns="test"), "a new run begins"),
    "newest first": (LOG[::-1], "newest first"),
    "a short gap": (
        LOG.assign(u=LOG.u.mask(LOG.time == 100)),
        "short gap in the inputs is bridged",
    ),
    "a long gap": (LOG.assign(u=LOG.u.mask(LOG.time // 30 == 4)), "splits the record"),
    "absent rows": (LOG.drop([49, *range(120, 150)]), "Rows are absent"),
    "a wild reading": (LOG.assign(y=LOG.y.mask(LOG.time == 70, 85)), "wild 85 at row 70"),
    "a mark": (LOG.assign(y=LOG.y.mask(LOG.time % 40 == 20, -9999)), "--missing -9999"),
}


FILES = LOGS | {
    "a column of runs": (RUNS.drop(columns="time").rename(columns={"test": "Run"}), "10 runs"),
    "labels": (RUNS, "10 runs"),
    "a count": (RUNS.drop(columns="test").rename(columns={"time": "k"}), "a new run begins"),
    "a switch": (LOG.assign(u=np.where(LOG.u, "ON", "OFF")), "ON is 1"),
    "long form": (LOG.melt("time"), "long form"),
}
