"""Writing times: in ISO 8601, or as a column's own cells are written."""

import datetime
import re
from collections.abc import Callable

import numpy as np

from cgpjax.tables.times.stamps import STAMP, date_codes
from cgpjax.tables.times.zones import offset
from cgpjax.times.dates import DAY

_EPOCH = datetime.datetime(1970, 1, 1)
_FIELD = re.compile(r"\d+|[A-Za-z]+")
_SAMPLE = 500  # cells that show how a column is written
Writer = Callable[[datetime.datetime], str]


def format_times(seconds: np.ndarray, clock: bool) -> list[str]:
    """ISO 8601, as short as the column allows; "" for a gap."""
    known = np.isfinite(seconds)
    micro = np.round(np.where(known, seconds, 0) * 1e6).astype(np.int64)
    if clock:
        texts = [
            f"{m // 3_600_000_000:02}:{m // 60_000_000 % 60:02}:{m % 60_000_000 / 1e6:09.6f}"
            for m in micro.tolist()
        ]
        texts = [text.removesuffix(".000000") for text in texts]
    else:
        unit = "us" if (micro % 10**6).any() else "s" if (micro % int(DAY * 1e6)).any() else "D"
        texts = micro.astype("datetime64[us]").astype(f"datetime64[{unit}]").astype(str).tolist()
    return [text if ok else "" for text, ok in zip(texts, known, strict=True)]


def spell_like(
    cells: np.ndarray, times: np.ndarray, order: str, clock: bool, new: np.ndarray
) -> list[str]:
    """New times in the style of `cells`, each in the zone of the last cell before it."""
    known = np.flatnonzero(np.isfinite(times))
    known = known[np.argsort(times[known], kind="stable")]
    dotted = clock and ":" not in cells[known[0]] and "." in cells[known[0]]
    texts = [cell.replace(".", ":", 2) if dotted else cell for cell in cells[known]]
    sample = [m for text in texts[:: 1 + len(texts) // _SAMPLE] if (m := STAMP.fullmatch(text))]
    pieces = _pieces(sample, order)
    spelt = []
    for time, place in zip(new, np.searchsorted(times[known], new, "right"), strict=True):
        zone = (STAMP.fullmatch(texts[max(place - 1, 0)]) or sample[0])["zone"] or ""
        moment = _EPOCH + datetime.timedelta(seconds=time + offset(zone))
        text = "".join(each if isinstance(each, str) else each(moment) for each in pieces) + zone
        spelt.append(text.replace(":", ".") if dotted else text)
    return spelt


def _pieces(sample: list[re.Match[str]], order: str) -> list[str | Writer]:
    """The fullest cell without its zone, as fixed text and a writer for each field."""
    model = max(reversed(sample), key=lambda m: len(m["fraction"] or "") + len(m.string))
    writers: dict[tuple[int, int], Writer] = {}
    if model["date"]:
        codes, start = date_codes(model["date"], order), model.start("date")
        seen = [
            fields for m in sample if len(fields := _FIELD.findall(m["date"] or "")) == len(codes)
        ]
        for k, field in enumerate(_FIELD.finditer(model["date"])):
            span = start + field.start(), start + field.end()
            writers[span] = _writer(codes[k], [fields[k] for fields in seen], seen)
    hour = "%I" if model["half"] else "%H" if model["date"] else "hours"
    codes_by_group = {"weekday": "%a", "hour": hour, "minute": "%M", "second": "%S", "half": "%p"}
    for group, code in codes_by_group.items():
        if model[group]:
            writers[model.span(group)] = _writer(code, [m[group] for m in sample if m[group]], [])
    if digits := len(model["fraction"] or ""):
        writers[model.span("fraction")] = lambda moment: f"{moment:%f}".ljust(digits, "0")[:digits]
    pieces: list[str | Writer] = []
    at, end = 0, model.start("zone") if model["zone"] else len(model.string)
    for (start, stop), writer in sorted(writers.items()):
        pieces += [model.string[at:start], writer]
        at = stop
    return [*pieces, model.string[at:end]]


def _writer(code: str, seen: list[str], dates: list[list[str]]) -> Writer:
    """With or without leading zeros, and with names as long and in the same case as those seen."""
    fields = seen + [field for date in dates for field in date]
    bare = not any(f[0] == "0" and len(f) > 1 for f in seen) and any(len(f) == 1 for f in fields)
    code = code.upper() if code in ("%a", "%b") and max(map(len, seen)) > 4 else code
    case = str.upper if seen[0].isupper() else str.lower if seen[0].islower() else str

    def write(moment: datetime.datetime) -> str:
        hours = f"{(moment - _EPOCH) // datetime.timedelta(hours=1):02}"
        text = hours if code == "hours" else moment.strftime(code)
        return str(int(text)) if bare and text.isdigit() and code != "%y" else case(text)

    return write
