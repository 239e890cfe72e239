"""The table of results/lengths.md: how `fill` grows with the rows of a generated record."""

from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import cgpjax
from cgpjax.display import text
from cgpjax.runtime import machine
from cgpjax.scoring.scores import Z95
from scripts.accuracy import jobs
from scripts.accuracy.jobs import Job

ROWS, SENSORS = (100_000, 1_000_000), 5
_GAP, _EVERY = 50, 1000  # rows


def record(rows: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Ten-minute readings that mix a daily cycle and three drifts, and the same with no gaps."""
    random, slots = np.random.default_rng(0), np.arange(rows)
    mixing, phases = random.normal(size=(3, SENSORS)), random.normal(size=SENSORS)
    drifts = [
        lfilter([np.sqrt(1 - a**2)], [1, -a], random.normal(size=rows)) for a in (0.9, 0.99, 0.999)
    ]
    whole = np.column_stack(drifts) @ mixing + np.sin(2 * np.pi * slots[:, None] / 144 + phases)
    whole += random.normal(0, 0.1, whole.shape)
    gaps = (slots[:, None] + random.integers(_EVERY, size=SENSORS)) % _EVERY < _GAP
    times = pd.date_range("2000-01-01", periods=rows, freq="10min")
    return pd.DataFrame(np.where(gaps, np.nan, whole), times), whole


def measure(job: Job, _: Path) -> dict[str, Any]:
    frame, whole = record(int(job.dataset))
    filled, std = cgpjax.fill(frame, job.key, return_std=True, progress=False)
    gaps = frame.isna().to_numpy()
    lines = frame.interpolate(limit_direction="both")
    errors, plain = ((each.to_numpy() - whole)[gaps] for each in (filled, lines))
    return {
        "rmse": np.sqrt(np.mean(errors**2)),
        "interpolation": np.sqrt(np.mean(plain**2)),
        "coverage": 100 * np.mean(np.abs(errors) < Z95 * std.to_numpy()[gaps]),
        "gigabytes": jobs.peak_gigabytes(),
    }


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    wanted = [Job(str(rows), "cgpjax", key) for rows in ROWS for key in range(keys)]
    found = jobs.run(measure, wanted, data, work, [*jobs.FIT_CODE, "scripts/accuracy/lengths.py"])

    def median(rows: int, field: str) -> Any:
        return jobs.median(found, str(rows), "cgpjax", field)

    table = [
        [
            f"{rows:,}",
            median(rows, "rmse"),
            median(rows, "interpolation"),
            round(median(rows, "coverage"), 1),
            jobs.seconds(found, str(rows), "cgpjax"),
            round(max(run["gigabytes"] for job, run in found.items() if job[0] == str(rows)), 2),
        ]
        for rows in ROWS
    ]
    header = ["Rows", "RMSE", "RMSE of interpolation", "In the 95% band, %", "Seconds", "Peak GB"]
    sections = [
        "# Filling long records",
        f"From `make benchmarks` on {machine.describe()}",
        f"`fill` with its defaults, on {SENSORS} generated sensors that each lose {_GAP} rows in "
        f"every {_EVERY}: medians of {keys} keys. Every row is used. Seconds are on one core, for "
        "the first call, which compiles, and for later ones. Memory is the whole process's.",
        text.table(header, table),
        f"The longer record takes {median(ROWS[1], 'seconds') / median(ROWS[0], 'seconds'):.1f} "
        f"times as long. One past the limit is refused in {_refusal_seconds():.1f} seconds.",
    ]
    jobs.write(results / "lengths.md", "\n\n".join(sections) + "\n", found)


def _refusal_seconds() -> float:
    frame = pd.DataFrame(np.ones((5 * ROWS[1], SENSORS)))
    fill, started = cgpjax.fill, perf_counter()
    try:
        fill(frame)
    except ValueError:
        return perf_counter() - started
    raise AssertionError("the record was not refused")
