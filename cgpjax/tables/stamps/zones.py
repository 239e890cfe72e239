"""Zones: the offset that a stamp states, and local times in a zone that the user names."""

import re
import zoneinfo

import numpy as np
import pandas as pd

from cgpjax.times.dates import from_seconds, seconds
from cgpjax.times.gaps import runs
from cgpjax.times.steps import heading

# By hours ahead of UTC. Where two countries share a name, it is the one whose clocks change, and
# GST is Guam's as at the USGS. IST is left out, as it may be Irish, Israeli or Indian.
_ABBREVIATIONS = {
    -11: "sst",
    -10: "hst hast",
    -9: "akst hdt hadt",
    -8: "pst akdt",
    -7: "mst pdt",
    -6: "cst mdt",
    -5: "est cdt",
    -4: "ast edt clt",
    -3.5: "nst",
    -3: "adt art brt clst",
    -2.5: "ndt",
    -2: "brst",
    0: "z utc gmt wet",
    1: "bst west cet mez wat",
    2: "cest mesz eet sast cat",
    3: "eest msk eat",
    5: "pkt",
    7: "ict wib",
    8: "awst hkt sgt myt pht wita",
    9: "jst kst",
    9.5: "acst",
    10: "aest chst gst",
    10.5: "acdt",
    11: "aedt",
    12: "nzst",
    13: "nzdt",
}
_HOURS_AHEAD = {name: hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_NAME = "|".join(_HOURS_AHEAD)
_OFFSET = r"(?:utc|gmt)?[-+]\d\d(?::?\d\d)?|(?:utc|gmt)[-+]\d(?::\d\d)?"
ZONE = rf" ?(?:(?:{_OFFSET})(?: (?:{_NAME})| ?\[[\w/]+\])?|{_NAME})"


def offset(zone: str) -> float:
    """Return the seconds ahead of UTC, from text that matches ZONE, or from "" for none."""
    if found := re.search(r"([-+])(\d\d?):?(\d\d)?", zone):
        sign, hours, minutes = found.groups("0")
        ahead = 3600.0 * int(hours) + 60 * int(minutes)
        return ahead if sign == "+" else -ahead
    return 3600 * _HOURS_AHEAD[zone.strip().lower() or "utc"]


def is_region(zone: str) -> bool:
    """Whether this names a zone of the IANA database, such as Europe/Berlin."""
    try:
        zoneinfo.ZoneInfo(zone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def check_zone(zone: str) -> None:
    if not is_region(zone):
        raise ValueError(f"--zone must be a name such as Europe/Berlin, not {zone!r}")


def to_utc(local: np.ndarray, zone: str) -> np.ndarray:
    """Convert local times, with NaN for one that the clocks skipped.

    Where the clocks go back and repeat an hour, the order of the rows tells the two apart.
    """
    utc = _localize(local, zone, summer=True)
    in_winter = _localize(local, zone, summer=False)
    oldest_first = np.arange(len(local))[:: heading(local)]
    ambiguous = (in_winter > utc)[oldest_first]
    for start, length in zip(*runs(ambiguous), strict=True):
        rows = oldest_first[start : start + length]
        second_time = rows[_is_second_pass(local[rows])]
        utc[second_time] = in_winter[second_time]
    return utc


def to_local(utc: np.ndarray, zone: str) -> np.ndarray:
    return seconds(from_seconds(utc).tz_localize("UTC").tz_convert(zone).tz_localize(None))


def _localize(local: np.ndarray, zone: str, summer: bool) -> np.ndarray:
    ambiguous = np.full(len(local), summer)
    return seconds(from_seconds(local).tz_localize(zone, ambiguous=ambiguous, nonexistent="NaT"))


def _is_second_pass(local: np.ndarray) -> np.ndarray:
    """Mark the times of a repeated hour that come after the clocks went back."""
    gone_back = np.cumsum(np.diff(local, prepend=-np.inf) < 0) > 0
    if gone_back.any():
        return gone_back
    # The rows are hourly, or sorted: of those with one time, the later half.
    same = pd.Series(local).groupby(local)
    return (same.cumcount() >= same.transform("size") / 2).to_numpy()
