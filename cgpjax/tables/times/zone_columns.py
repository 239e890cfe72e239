"""Find columns that state the zone of each row: as CST, as -06:00, as -6 or as America/Chicago."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from cgpjax.tables.cells import Column, Missing
from cgpjax.tables.stamps import zones
from cgpjax.tables.stamps.parsing import HOUR

_NAME = re.compile(
    r"(.*[\W_])?(tz(name|id)?|time[ _]?zone|zeitzone|(utc|gmt|tz|zone)[ _]?(offset|diff))"
    r"([\W_].*)?",
    re.IGNORECASE,
)
_VAGUE_NAME = re.compile(r"(zone|offset|utc|gmt)([\W_].*)?", re.IGNORECASE)
_FIXED = re.compile(rf"{zones.ZONE}|(utc|gmt)? ?[-+]\d\d?(:\d\d){{0,2}}", re.IGNORECASE)
_REGION = re.compile(r"[A-Za-z]+(/[\w+-]+){1,2}")
_HHMM = re.compile(r"[-+]\d\d[034][05]")
_ALSO_WORDS = {"Z", "WET", "WEST", "CAT", "EAT", "SST", "ART"}
_MOST_ZONES = 50  # different ones in a column
_LARGEST_OFFSET = 14 * HOUR


class ZoneColumn(NamedTuple):
    name: str
    cells: Shaped[np.ndarray, " rows"]  # text, in which a gap has taken the zone above it
    offsets: dict[str, float]  # seconds ahead of UTC, for each cell that does not name a region
    unknown: list[str]  # the cells that are neither

    def to_utc(self, local: np.ndarray) -> np.ndarray:
        return self._convert(local, -1, zones.to_utc)

    def to_local(self, utc: np.ndarray) -> np.ndarray:
        return self._convert(utc, +1, zones.to_local)

    def _convert(
        self, times: np.ndarray, sign: int, in_region: Callable[[np.ndarray, str], np.ndarray]
    ) -> np.ndarray:
        converted = np.empty(len(times))
        for cell in pd.unique(self.cells):
            own = self.cells == cell
            if cell in self.offsets:
                converted[own] = times[own] + sign * self.offsets[cell]
            else:
                converted[own] = in_region(times[own], cell)
        return converted


def find_zone_columns(names: list[str], columns: list[Column]) -> dict[int, ZoneColumn]:
    """Return each such column by its place."""
    found = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.kind == "text":
            follows_time = place > 0 and columns[place - 1].kind == "time"
            stated = _from_text(name, column, follows_time)
        else:
            stated = _from_numbers(name, column)
        if stated:
            found[place] = stated
    return found


def _from_text(name: str, column: Column, follows_time: bool) -> ZoneColumn | None:
    named = _NAME.fullmatch(name)
    if not (named or follows_time or _VAGUE_NAME.fullmatch(name)):
        return None
    gaps = Missing.of(())
    distinct = [cell for cell in pd.unique(column.values) if cell not in gaps]
    if not 0 < len(distinct) <= _MOST_ZONES:
        return None
    offsets = {cell: zones.offset(cell) for cell in distinct if _FIXED.fullmatch(cell)}
    regions = [cell for cell in distinct if _REGION.fullmatch(cell) and zones.is_region(cell)]
    unknown = [cell for cell in distinct if cell not in offsets and cell not in regions]
    # Under any other name, words such as "wet" and "WEST" are labels.
    plain = [cell for cell in offsets if cell == cell.upper() and cell not in _ALSO_WORDS]
    if not named and (unknown or not (regions or plain)):
        return None
    codes = pd.Index(distinct).get_indexer(column.values)
    codes = _without_gaps(np.where(codes < 0, np.nan, codes)).astype(int)
    return ZoneColumn(name, np.array(distinct, object)[codes], offsets, unknown)


def _from_numbers(name: str, column: Column) -> ZoneColumn | None:
    if column.problem or np.isnan(column.values).all() or (column.kind == "time") != column.clock:
        return None
    if not (_NAME.fullmatch(name) or _VAGUE_NAME.fullmatch(name)):
        return None
    distinct, codes = np.unique(_without_gaps(column.values), return_inverse=True)
    if len(distinct) > _MOST_ZONES:
        return None
    texts = [f"{number:g}" for number in distinct]
    if column.written is not None:
        texts = [column.written[np.argmax(column.values == number)] for number in distinct]
    is_hhmm = all(map(_HHMM.fullmatch, texts)) and any(text[1] == "0" for text in texts)
    if not (is_hhmm or _NAME.fullmatch(name)):  # a plain "offset" may be a sensor's
        return None

    hours, minutes = np.divmod(np.abs(distinct), 100)
    from_hhmm = np.sign(distinct) * (hours * HOUR + minutes * 60)
    if column.clock:
        candidates = [distinct]
    elif is_hhmm:
        candidates = [from_hhmm]
    else:  # hours, minutes, hhmm that has lost its zero, or seconds
        candidates = [distinct * HOUR, distinct * 60, from_hhmm, distinct]
    for seconds in candidates:
        if np.abs(seconds).max() <= _LARGEST_OFFSET and not (seconds % (HOUR / 4)).any():
            offsets = dict(zip(texts, seconds.tolist(), strict=True))
            return ZoneColumn(name, np.array(texts, object)[codes], offsets, unknown=[])
    return None


def _without_gaps(numbers: np.ndarray) -> np.ndarray:
    return pd.Series(numbers).ffill().bfill().to_numpy()
