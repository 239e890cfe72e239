"""Read NEM12, the format in which Australian electricity meters report their intervals.

The first cell of a row gives its kind. A 200 row opens a channel of a meter, each 300 row has one
day of that channel, and 400 rows give the quality of parts of that day. The 100, 500 and 900 rows
hold no readings.
"""

import datetime
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from cgpjax.display.text import listing
from cgpjax.tables.cells import Decision, is_number, shorten, to_number
from cgpjax.tables.encoding import decode, first_text
from cgpjax.tables.formats.arrays import NamedArrays
from cgpjax.tables.source import Source, check_cells, check_shape

# Customers' portals often leave out the 100 row.
_START = re.compile(r'\s*"?100"?([,;\t])"?NEM1[23]\b|\s*"?200"?([,;\t]).*\n+"?300"?\2"?\d{8}\b')
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_NULL = "N"  # the quality of an interval with no reading, whose value is written as 0
_ESTIMATED = ["E", "F", "S"]
_MINUTES_A_DAY = 1440


class _MeterChannel(NamedTuple):
    nmi: str  # identifies the connection
    suffix: str  # such as E1 for energy taken, or B1 for energy sent
    unit: str
    minutes: int


class _MeterDay(NamedTuple):
    values: np.ndarray
    quality: np.ndarray  # a letter for each interval


_Days = dict[datetime.date, _MeterDay]


def recognises(source: Source) -> bool:
    return bool(_START.match(first_text(source.data)))


def read(source: Source) -> NamedArrays:
    source.notes.append("format: NEM12")
    text = decode(source.data, source.options.encoding, source.notes)
    channels = _read_channels(text, source.notes)
    names = _choose(_channel_names(list(channels)), source.options.variable)
    (minutes,) = {channel.minutes for channel in names}

    dates = sorted({date for channel in names for date in channels[channel]})
    check_shape(len(dates) * _MINUTES_A_DAY // minutes, len(names) + 1)
    edge = "start" if source.options.intervals == "start" else "end"
    offsets = np.arange(0, _MINUTES_A_DAY, minutes) + (minutes if edge == "end" else 0)
    times = np.array(dates, "M8[m]")[:, None] + offsets.astype("m8[m]")
    columns: NamedArrays = [("time", pd.Series(times.ravel().astype("M8[s]")))]

    absent = _MeterDay(np.full(len(offsets), np.nan), np.full(len(offsets), ""))
    qualities: Counter[str] = Counter()
    for channel, name in names.items():
        days = [channels[channel].get(date, absent) for date in dates]
        values = np.concatenate([day.values for day in days])
        quality = np.concatenate([day.quality for day in days])
        columns.append((name, np.where(quality == _NULL, np.nan, values)))
        qualities.update(quality.tolist())

    units = listing([f"{name!r} in {channel.unit}" for channel, name in names.items()])
    other_edge = "end" if edge == "start" else "start"
    note = f"each reading ({units}) is stamped at the {edge} of its {minutes} minutes"
    source.notes.append(Decision(f"{note}; --intervals {other_edge} takes the {other_edge}"))
    if qualities[_NULL]:
        source.notes.append(Decision(f"the {qualities[_NULL]} readings flagged null are gaps"))
    if estimated := sum(qualities[letter] for letter in _ESTIMATED):
        source.notes.append(Decision(f"the {estimated} estimated or substituted readings are kept"))
    return columns


def _read_channels(text: str, notes: list[str]) -> dict[_MeterChannel, _Days]:
    check_shape(text.count("\n"), 1)
    separator = re.findall("[,;\t]", text[:1000])[0]
    check_cells(text.count(separator))
    channels: dict[_MeterChannel, _Days] = {}
    channel = day = None
    repeats = 0
    for row, line in enumerate(text.split("\n"), 1):
        kind, *cells = (cell.strip('" ') for cell in line.split(separator))
        try:
            if kind == "200":
                channel = _parse_channel(cells)
                day = None
            elif kind == "300" and channel:
                date, day = _parse_day(cells, _MINUTES_A_DAY // channel.minutes)
                days = channels.setdefault(channel, {})
                repeats += date in days
                days[date] = day
            elif kind == "400" and day:
                _set_quality(day, cells)
            elif kind == "250":
                raise ValueError("this is NEM13, which has no intervals: save it as plain CSV")
            elif kind not in ("", "100", "500", "900"):
                raise ValueError("NEM12 has no such row at this place")
        except ValueError as error:
            raise ValueError(f"row {row} ({shorten(line)!r}): {error}") from None
    if not channels:
        raise ValueError("the file has no data rows")
    if repeats:
        notes.append(Decision(f"{repeats} days are given again, and the later row is taken"))
    return channels


def _parse_channel(cells: list[str]) -> _MeterChannel:
    try:
        nmi, _configuration, register, suffix, _stream, _serial, unit, length, *_ = cells
        minutes = int(length)
    except ValueError:
        raise ValueError("a 200 row needs the minutes of an interval in its ninth cell") from None
    if minutes < 1 or _MINUTES_A_DAY % minutes:
        raise ValueError(f"a day has no whole number of intervals of {minutes} minutes")
    unit = unit.upper().replace("K", "k").replace("WH", "Wh").replace("VARH", "varh")
    return _MeterChannel(nmi, suffix or register, unit, minutes)


def _parse_day(cells: list[str], count: int) -> tuple[datetime.date, _MeterDay]:
    if not cells or not re.fullmatch(r"\d{8}", cells[0]):
        raise ValueError("a 300 row needs a date such as 20240131 in its second cell")
    date, *rest = cells
    flagged = next((i for i, cell in enumerate(rest) if _QUALITY.fullmatch(cell)), len(rest))
    if flagged < count or any(rest[count:flagged]):
        raise ValueError(f"it has {flagged} readings, but its 200 row calls for {count}")
    readings = rest[:count]
    for cell in readings:
        if cell and not is_number(cell):
            raise ValueError(f"{shorten(cell)!r} is not a number")
    values = np.array([to_number(cell.replace(",", "."), ".") for cell in readings])
    letter = rest[flagged][0] if flagged < len(rest) else "A"
    return datetime.date.fromisoformat(date), _MeterDay(values, np.full(count, letter))


def _set_quality(day: _MeterDay, cells: list[str]) -> None:
    span = re.match(rf"(\d+),(\d+),({_QUALITY.pattern})", ",".join(cells))
    if not span or not 1 <= int(span[1]) <= int(span[2]) <= len(day.quality):
        raise ValueError("a 400 row needs a first and a last interval of the day, and a quality")
    first, last, quality = int(span[1]), int(span[2]), span[3]
    day.quality[first - 1 : last] = quality[0]


def _channel_names(channels: list[_MeterChannel]) -> dict[_MeterChannel, str]:
    """Name each channel by its suffix, and by whatever else it takes to tell them apart."""
    several_meters = len({channel.nmi for channel in channels}) > 1
    names = {}
    for channel in channels:
        twins = [
            each for each in channels if (each.nmi, each.suffix) == (channel.nmi, channel.suffix)
        ]
        name = f"{channel.nmi} {channel.suffix}" if several_meters else channel.suffix
        if any(twin.minutes != channel.minutes for twin in twins):
            name += f" {channel.minutes}min"
        if any(twin.unit != channel.unit for twin in twins):
            name += f" {channel.unit}"
        names[channel] = name
    return names


def _choose(names: dict[_MeterChannel, str], variable: str | None) -> dict[_MeterChannel, str]:
    """Take the channels that `variable` lists, or all. They must have one length of interval."""
    listed = listing([f"{name!r} ({each.minutes} min)" for each, name in names.items()], 20)
    if variable is not None:
        by_name = {name.casefold(): channel for channel, name in names.items()}
        wanted = [name.strip().casefold() for name in variable.split(",")]
        if not set(wanted) <= set(by_name):
            raise ValueError(f"no channel {variable!r}: the file has {listed}")
        names = {by_name[name]: names[by_name[name]] for name in wanted}
    if len({channel.minutes for channel in names}) > 1:
        raise ValueError(f"the channels differ in interval: choose from {listed} with --variable")
    return names
