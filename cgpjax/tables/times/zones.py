"""Zones: the offset that a stamp states, and local times in a zone that the user names."""

import re
import zoneinfo

import numpy as np
import pandas as pd

from cgpjax.times.dates import from_seconds, seconds
from cgpjax.times.gaps import runs
from cgpjax.times.sampling import heading

# Where two countries share a name, the one whose clocks change.
_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
_HOURS |= {"nzst": 12, "nzdt": 13, "ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_HOURS |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10}
_NAME = "|".join(_HOURS)
_OFFSET = r"(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|(?:utc|gmt)[-+]\d(?::\d\d)?"
ZONE = rf" ?(?:(?:{_OFFSET})(?: (?:{_NAME})| ?\[[\w/]+\])?|{_NAME})"


def offset(zone: str) -> float:
    """Seconds ahead of UTC, from text that matches ZONE, or "" for none."""
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?", zone):
        sign, hours, minutes = found.groups("0")
        return float(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes))
    return 3600 * _HOURS[zone.strip().lower() or "z"]


def check_zone(zone: str) -> None:
    try:
        zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"--zone must be a name such as Europe/Berlin, not {zone!r}") from None


def to_utc(local: np.ndarray, zone: str) -> np.ndarray:
    """NaN for a time that the clocks skipped. The order of the rows tells a repeated hour apart."""
    index = from_seconds(local)
    summer, winter = (
        seconds(index.tz_localize(zone, ambiguous=np.full(len(local), flag), nonexistent="NaT"))
        for flag in (True, False)
    )
    rows = np.arange(len(local))[:: heading(local)]
    for start, length in zip(*runs((winter > summer)[rows]), strict=True):
        hour = rows[start : start + length]
        later = np.cumsum(np.diff(local[hour], prepend=-np.inf) < 0) > 0
        if not later.any():  # hourly rows, or sorted ones
            same = pd.Series(local[hour]).groupby(local[hour])
            later = (2 * same.cumcount() >= same.transform("size")).to_numpy()
        summer[hour[later]] = winter[hour[later]]
    return summer


def to_local(utc: np.ndarray, zone: str) -> np.ndarray:
    return seconds(from_seconds(utc).tz_localize("UTC").tz_convert(zone).tz_localize(None))
