"""Public records of sensors that follow a calendar or the weather, from their original files.

Each is a frame with a row for every step of its clock. docs/benchmarks.md gives the credits.
"""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd


def flux(folder: Path) -> pd.DataFrame:
    """Half-hourly fluxes and weather at the Tharandt tower in 1998."""
    file = folder / "flux" / "Example_DETha98.txt"
    table = pd.read_csv(file, sep="\t", skiprows=[1], na_values=-9999)
    hours = 24 * (table.DoY - 1) + table.Hour
    times = pd.Timestamp("1998-01-01") + pd.to_timedelta(hours, "h")
    return _on_clock(table.drop(columns=["Year", "DoY", "Hour"]).set_index(times), "30min")


def solar(folder: Path) -> pd.DataFrame:
    """Hourly means of a solar plant's power and of its weather in 2012, in standard time."""
    stem = folder / "solar" / "system_50_ac_power_2_full_DST"
    power = pd.read_parquet(f"{stem}.parquet").set_index("measured_on").ac_power_2
    # The stamps claim standard time, but the logger followed Denver's summer time.
    wall_clock = power.index.tz_localize(None)
    local = wall_clock.tz_localize("America/Denver", ambiguous="NaT", nonexistent="NaT")
    power = power.set_axis(local.tz_convert("Etc/GMT+7").tz_localize(None))[local.notna()]
    weather = pd.read_parquet(f"{stem}_psm3.parquet").set_index("index").tz_localize(None)
    parts = power.rename("power"), weather[["ghi", "ghi_clear", "temp_air"]]
    hourly = pd.concat(
        [part.astype(float).resample("h").mean() for part in parts], axis=1, sort=True
    )
    return _on_clock(hourly.loc["2012"], "h")


def pedestrians(folder: Path) -> pd.DataFrame:
    """Hourly counts at four places in Melbourne in 2016, by the wall clock."""
    table = _read_r(folder / "pedestrians" / "pedestrian.rda")
    times = pd.to_datetime(table.Date, unit="D") + pd.to_timedelta(table.Time.astype(int), "h")
    counts = table.Count.astype(float).groupby([times, table.Sensor.astype(str)]).mean().unstack()
    counts.columns = ["Birrarung", "Bourke", "QV", "SouthernCross"]
    return _on_clock(counts.loc["2016"], "h")


def airports(folder: Path) -> pd.DataFrame:
    """Hourly weather at JFK and LaGuardia in 2013, in UTC. A calm has no direction."""
    table = _read_r(folder / "airports" / "weather.rda")
    table = table[table.origin.isin(["JFK", "LGA"])]
    quantities = ["humid", "precip", "temp", "visib", "wind_dir", "wind_speed"]
    times = pd.to_datetime(table.time_hour, unit="s")
    readings = table[quantities].astype(float).set_index([times, table.origin.astype(str)])
    readings["wind_dir"] = readings.wind_dir.mask(readings.wind_speed == 0)
    wide = readings.unstack()
    wide.columns = ["_".join(pair) for pair in wide.columns]
    return _on_clock(wide, "h")


def river(folder: Path) -> pd.DataFrame:
    """Twenty years of a French catchment's daily flow, rain, temperature and evaporation."""
    table = _read_r(folder / "river" / "K134181001.rda")["TS"]
    days = pd.to_datetime(table.Date, unit="s")
    return _on_clock(table[["Qmmd", "Ptot", "Temp", "Evap"]].set_index(days), "D")


def well(folder: Path) -> pd.DataFrame:
    """A Dutch well's daily head from 2000 on, with rain and evaporation."""
    names = {"head_full [m]": "head", "rr [mm/d]": "rain", "et [mm/d]": "evap"}
    table = pd.read_csv(folder / "well" / "Netherlands.csv", index_col=0, parse_dates=True)
    table = table[list(names)].rename(columns=names)
    return _on_clock(table.loc["2000" : table["head"].last_valid_index()], "D")


def load(folder: Path) -> pd.DataFrame:
    """Hourly means of Victoria's demand for electricity in 2013 and 2014, by the wall clock."""
    table = _read_r(folder / "load" / "vic_elec.rda")
    instants = pd.DatetimeIndex(pd.to_datetime(table.Time, unit="s", utc=True))
    times = instants.tz_convert("Australia/Melbourne").tz_localize(None)
    readings = table[["Demand", "Temperature", "Holiday"]].astype(float).set_index(times)
    return _on_clock(readings.resample("h").mean().loc["2013":"2014"], "h")


def _on_clock(table: pd.DataFrame, step: str) -> pd.DataFrame:
    return table.astype(float).asfreq(step).rename_axis("time")


def _read_r(file: Path) -> Any:
    """Return the one object in an R data file."""
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R's classes, which are taken as plain data
        (content,) = rdata.read_rda(file).values()
    return content
