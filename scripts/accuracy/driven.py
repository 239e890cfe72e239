"""The tables of results/driven.md: `fill` beside LightGBM."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.display import text
from cgpjax.examples.frames import shop
from cgpjax.runtime import machine
from scripts import datasets, driven_records
from scripts.accuracy import boosting, jobs
from scripts.accuracy.jobs import Job, Results, median

# LightGBM's RMSE in the study that set our targets. Its features differ a little from ours.
EARLIER = {
    "flux": {"NEE": 2.631, "LE": 25.69, "H": 29.49},
    "pedestrians": {"Bourke": 206.4, "QV": 101.0, "SouthernCross": 107.2, "Birrarung": 573.7},
    "river": {"Qmmd": 0.4472},
    "solar": {"power": 232.1},
    "airports": {
        "temp_JFK": 1.768,
        "humid_JFK": 5.109,
        "wind_speed_JFK": 3.173,
        "precip_JFK": 0.01301,
        "visib_JFK": 1.095,
    },
    "well": {"head": 0.04268},
}
EARLIER_LOAD = 236
HELD_OUT = "solar", "airports", "well"
SHOP_DAYS = 365, 3650
_ORIGINS = pd.date_range("2014-01-13", periods=12, freq="28D")
_WEEK = pd.Timedelta(hours=167)  # from its first row to its last
_CODE = ["scripts/driven_records.py", "scripts/accuracy/driven.py", "scripts/accuracy/boosting.py"]


def measure(job: Job, data: Path) -> dict[str, Any]:
    """Return a list for each score, with an entry for each target, and the model's own seconds."""
    if job.dataset.isdecimal():
        whole, given = (
            shop(int(job.dataset), gaps=gaps).set_index("time") for gaps in (False, True)
        )
        place = np.arange(len(given)) % 1000
        given.loc[(place >= 150) & (place < 200), "visitors"] = np.nan
        given.loc[(place >= 550) & (place < 600), "power"] = np.nan
        targets = ["visitors", "power"]
    elif job.dataset == "load":
        whole, targets = driven_records.load(data), ["Demand"]
    else:
        whole, targets = getattr(driven_records, job.dataset)(data), list(EARLIER[job.dataset])
        given = whole.mask(datasets.hidden(job.dataset, whole))

    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=cgpjax.FitWarning):
        if job.dataset == "load":
            fills, low, high = _forecast(job, whole)
            test = whole.loc[low.index, targets]
        else:
            fills, low, high = _fill(job, given, targets)
            test = whole[targets].where(given[targets].isna())
    seconds = time.perf_counter() - started

    rmse = pd.DataFrame([((fill[targets] - test) ** 2).mean() ** 0.5 for fill in fills])
    covered = (low[targets] <= test) & (test <= high[targets])
    return {
        "rmse": rmse.min(),
        "coverage": 100 * covered.sum() / test.count(),
        "total": fills[-1][targets].where(test.notna()).sum() / test.sum(),
        "own_seconds": seconds,
        "gigabytes": jobs.peak_gigabytes(),
    }


Fills = tuple[list[pd.DataFrame], pd.DataFrame, pd.DataFrame]  # variants, and the band's two ends


def _fill(job: Job, given: pd.DataFrame, targets: list[str]) -> Fills:
    if job.model == "lightgbm":
        found = {target: boosting.learn(given, target, job.key).fill(given) for target in targets}
        plain, carried = (
            pd.DataFrame({target: own[k] for target, own in found.items()}, given.index)
            for k in range(2)
        )
        low, high = (carried + [own.band[k] for own in found.values()] for k in range(2))
        return [plain, carried], low, high
    filled, model = fill_with_model(given, job.key)
    return [filled], model.quantile(0.025), model.quantile(0.975)


def fill_with_model(given: pd.DataFrame, key: int) -> tuple[pd.DataFrame, cgpjax.FillModel]:
    """Do what plain `fill` does, and keep the model: `return_model` would learn more columns."""
    from cgpjax.filling.table import fill_table
    from cgpjax.tables.frames import tabulate
    from cgpjax.timeline.sensors import find_sensors

    chosen = find_sensors(tabulate(given).table, None, None, None, sensors_only=False)
    found = fill_table(chosen, key, ahead=0, restore=False, require_time=True, progress=False)
    assert isinstance(found.model, cgpjax.FillModel)
    return pd.DataFrame(found.values, given.index, given.columns), found.model


def _forecast(job: Job, whole: pd.DataFrame) -> Fills:
    """Learn on 2013. Forecast each week from the demand before it, and its weather and holidays."""
    if job.model == "cgpjax":
        _, model = cgpjax.fill(whole.loc["2013"], job.key, return_model=True, progress=False)
    elif job.model == "lightgbm":
        trees = boosting.learn(_known_at(whole, _ORIGINS[0]), "Demand", job.key, until="2013")
    weeks = []
    for origin in _ORIGINS:
        known = _known_at(whole, origin)
        if job.model == "cgpjax":
            filled, moved = cgpjax.fill(known.loc["2014"], model=model, return_model=True)
            lines = [filled, filled, moved.quantile(0.025), moved.quantile(0.975)]
        elif job.model == "lightgbm":
            found = trees.fill(known)
            lines = [found.plain, found.carried, *(found.carried + end for end in found.band)]
            lines = [pd.DataFrame({"Demand": line}, known.index) for line in lines]
        else:
            lines = [known.ffill().shift(168)] * 4
        weeks.append([line[origin:] for line in lines])
    *fills, low, high = map(pd.concat, zip(*weeks, strict=True))
    return fills, low, high


def _known_at(whole: pd.DataFrame, origin: pd.Timestamp) -> pd.DataFrame:
    known = whole[: origin + _WEEK].copy()
    known.loc[origin:, "Demand"] = np.nan
    return known


def make(data: Path, results: Path, work: Path, keys: int, side_keys: int) -> None:
    names = [*EARLIER, "load"]
    wanted = [Job(name, "cgpjax", key) for name in reversed(names) for key in range(keys)]
    wanted += [Job(str(days), "cgpjax") for days in reversed(SHOP_DAYS)]
    found = jobs.run(measure, wanted, data, work, [*jobs.FIT_CODE, *_CODE])
    peers = [*(Job(name, "lightgbm") for name in names), Job("load", "last week")]
    found |= jobs.run(measure, peers, data, work, _CODE)
    sections = [
        "# Sensors that follow a calendar or the weather",
        f"From `make benchmarks` on {machine.describe('lightgbm')} "
        "[Benchmarks](../docs/benchmarks.md) gives the data, the method and the sources.",
        f"`fill` has its defaults, and shows the median of {keys} keys. LightGBM shows the better "
        "of two runs on the test values, with and without an AR(1) of its errors. The ratio "
        "takes the lower of that RMSE and the one from an earlier study with slightly other "
        "features. A record marked * was held out until a first full run. Two rules were then "
        "changed with the airports' rain in view, so the airports are not a clean test.",
        *_accuracy(found),
        *_load(found),
        *_times(found, names),
        *_lengths(found),
    ]
    jobs.write(results / "driven.md", "\n\n".join(sections) + "\n", found)


def _accuracy(found: Results) -> list[str]:
    rows, ratios, to_earlier = [], {}, []
    for name, earlier in EARLIER.items():
        runs = np.array([run["rmse"] for job, run in found.items() if job[:2] == (name, "cgpjax")])
        for k, target in enumerate(earlier):
            own, coverage, total = (
                median(found, name, "cgpjax", field)[k] for field in ("rmse", "coverage", "total")
            )
            peer, peer_coverage = (
                median(found, name, "lightgbm", f)[k] for f in ("rmse", "coverage")
            )
            ratios[name, target] = own / min(peer, earlier[target])
            to_earlier.append(own / earlier[target])
            rows.append([
                f"{name}{'*' * (name in HELD_OUT)}: {target}",
                *(own, f"{runs[:, k].min():.4g} to {runs[:, k].max():.4g}", peer, earlier[target]),
                f"{ratios[name, target]:.2f}",
                *(round(coverage, 1), round(peer_coverage, 1), f"{total:.2f}"),
            ])  # fmt: skip
    header = ["Target", "RMSE of `fill`", "Over keys", "LightGBM", "Earlier study", "Ratio"]
    header += ["In the 95% band, %", "In LightGBM's, %", "Total over the true one"]
    held_out = [ratio for (name, _), ratio in ratios.items() if name in HELD_OUT]
    wins = sum(ratio < 1 for ratio in ratios.values())
    return [
        "## Hidden stretches",
        text.table(header, rows),
        f"`fill` is ahead on {wins} of {len(ratios)} targets. The geometric mean of the ratios is "
        f"{_geometric_mean(list(ratios.values())):.3f}, and {_geometric_mean(held_out):.3f} on the "
        f"held-out records. The worst is {max(ratios.values()):.3f}. Beside the earlier study "
        f"alone they are {_geometric_mean(to_earlier):.3f} and, at worst, {max(to_earlier):.3f}.",
    ]


def _load(found: Results) -> list[str]:
    titles = {"cgpjax": "`fill`", "lightgbm": "LightGBM", "last week": "Repeating the last week"}
    rows = []
    for model, title in titles.items():
        (rmse,), (coverage,) = (median(found, "load", model, own) for own in ("rmse", "coverage"))
        rows.append([title, rmse, None if model == "last week" else round(coverage, 1)])
    rows.insert(2, ["LightGBM in the earlier study", EARLIER_LOAD, None])
    return [
        "## Demand for electricity, a week ahead",
        text.table(["Model", "RMSE", "In the 95% band, %"], rows),
    ]


def _times(found: Results, names: list[str]) -> list[str]:
    rows = []
    for name in names:
        first, peer = (found[Job(name, model)]["own_seconds"] for model in ("cgpjax", "lightgbm"))
        rows.append([name, round(first), round(peer), f"{first / peer:.1f}"])
    return [
        "## Time",
        "Seconds are on one core. Those of `fill` are of a first call, which compiles and fills "
        "every column. LightGBM fills only the targets. For the load, each learns once and "
        "then makes all twelve forecasts.",
        text.table(["Record", "`fill`", "LightGBM", "Ratio"], rows),
    ]


def _lengths(found: Results) -> list[str]:
    short, long = runs = [found[Job(str(days), "cgpjax")] for days in SHOP_DAYS]
    rows = [
        [f"{24 * days:,}", *run["rmse"], round(run["own_seconds"]), round(run["gigabytes"], 2)]
        for days, run in zip(SHOP_DAYS, runs, strict=True)
    ]
    return [
        "## Ten times the length",
        "The guide's generated shop, whose visitors and power also lose 50 rows in every 1000.",
        text.table(["Rows", "RMSE of visitors", "RMSE of power", "Seconds", "Peak GB"], rows),
        f"The longer record takes {long['own_seconds'] / short['own_seconds']:.1f} times as long, "
        f"in {long['gigabytes'] / short['gigabytes']:.1f} times the memory.",
    ]


def _geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))
