"""Recognise names of columns that are the intervals of a day, such as 01:00 to 24:00."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.tables.cells import is_number
from cgpjax.tables.stamps.parsing import HOUR, to_24_hours
from cgpjax.tables.times.compact import clock_readings
from cgpjax.times.dates import DAY

_TIME = r"\d{1,4}(?:[:.h]\d\d?(?::00)?)?(?: ?[ap]m)?"
_LABEL = re.compile(
    rf"(?P<before>\D*)(?P<time>{_TIME})(?P<until> ?(?:-|\u2013|to) ?{_TIME})?(?P<after>\D*)"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)(?::00)?|(?= ?[ap]m)) ?(?P<half>[ap]m)?"
)
# Numbered columns are more often sensors, so the word beside the number must speak of time.
_INTERVAL_WORD = re.compile(
    r"(h|hh|hr|he|hb|hour(s|ending|beginning)?|halfhour|heure|hora|ora|stunde|uur|uhr|qh|quarter"
    r"|int(erval)?|(settlement|trading)?period|sp|tp|slot)?(kwh|mwh?)?"
)
_COUNTS = (24, 48, 96, 144, 288)  # intervals in a day
_FEWEST_CLOCKS = 4
_FEWEST_NUMBERS = 12  # since 6, 12, 18 and 24 may well be months ahead


class Intervals(NamedTuple):
    """Columns that hold one quantity at successive times of a day."""

    places: list[int]  # in order of time
    starts: Float[np.ndarray, " columns"]  # of the intervals, in seconds from midnight
    step: float
    stamped_at_end: bool  # whether the names suggest that a reading is stamped at the end
    spare_hour: bool = False  # whether there are columns for the 25th hour of a change of clock


def find_intervals(names: list[str], any_word: bool = False) -> Intervals | None:
    """Find the one set of such names. With `any_word`, x1 to x24 count as H1 to H24 do."""
    groups: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)
    for place, name in enumerate(names):
        if label := _LABEL.fullmatch(name.lower()):
            word = re.sub(r"[\W_]", "", label["before"] + label["after"])
            groups[word, bool(label["until"])][place] = label["time"]
    found = []
    for (word, are_ranges), labels in groups.items():
        if all(map(_CLOCK.fullmatch, labels.values())):
            # As they stand, the times may pass midnight.
            ranked = _sorted(labels, _clock_seconds)
            intervals = _from_clocks(labels, are_ranges) or _from_clocks(ranked, are_ranges)
        elif all(map(is_number, labels.values())) and (any_word or _INTERVAL_WORD.fullmatch(word)):
            intervals = _from_numbers(_sorted(labels, float))
        else:
            continue
        if intervals:
            found.append(intervals._replace(stamped_at_end=intervals.stamped_at_end or are_ranges))
    return found[0] if len(found) == 1 else None


def _sorted(labels: dict[int, str], time_of: Callable[[str], float]) -> dict[int, str]:
    return {place: labels[place] for place in sorted(labels, key=lambda p: time_of(labels[p]))}


def _from_clocks(labels: dict[int, str], are_ranges: bool) -> Intervals | None:
    if len(labels) < _FEWEST_CLOCKS:
        return None
    seconds = np.array([_clock_seconds(label) for label in labels.values()])
    if seconds[-1] == DAY - 60:  # 23:59 stands for 24:00
        seconds[-1] = DAY
    seconds += DAY * np.cumsum(np.diff(seconds, prepend=0) < 0)  # as in 23:00, 00:00
    if are_ranges and seconds[0] == 60:  # as in 00:01-01:00
        seconds -= 60
    return _evenly_spaced(list(labels), seconds)


def _clock_seconds(label: str) -> float:
    (clock,) = _CLOCK.finditer(label)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = to_24_hours(hour, clock["half"])
    return hour * HOUR + 60 * int(clock["minute"] or 0)


def _from_numbers(labels: dict[int, str]) -> Intervals | None:
    """Read numbers that count the intervals from 0 or 1, or are times such as 0.5 or 0030."""
    if len(labels) < _FEWEST_NUMBERS:
        return None
    places = list(labels)
    numbers = np.array(list(labels.values()), float)
    if numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
        for count in _COUNTS:
            spare_hour = len(numbers) == count + count // 24
            if len(numbers) == count or spare_hour:
                step = DAY / count
                starts = step * np.arange(len(numbers))
                return Intervals(places, starts, step, bool(numbers[0]), spare_hour)
    for reading in clock_readings(numbers):
        intervals = _evenly_spaced(places, reading.seconds)
        if intervals and intervals.step * len(places) == DAY and intervals.starts[0] == 0:
            return intervals
    return None


def _evenly_spaced(places: list[int], seconds: np.ndarray) -> Intervals | None:
    steps = np.diff(seconds)
    step = float(steps[0])
    if step <= 0 or (steps != step).any() or step * len(places) > DAY:
        return None
    if seconds[-1] == DAY:
        return Intervals(places, seconds - step, step, stamped_at_end=True)
    return Intervals(places, seconds, step, stamped_at_end=False)
