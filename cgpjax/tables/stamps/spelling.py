"""Writing times: in ISO 8601, or as a column's own cells are written."""

import datetime
import re
from collections.abc import Callable

import numpy as np

from cgpjax.tables.stamps.parsing import DATE_FIELD, STAMP, date_codes
from cgpjax.tables.stamps.zones import offset
from cgpjax.times.dates import DAY

_EPOCH = datetime.datetime(1970, 1, 1)
_MICRO = 1_000_000  # microseconds in a second
_SAMPLE = 500  # cells that show how a column is written
_ELAPSED_HOURS = "hours"  # in place of a `strftime` code, for a clock that runs on past 24
_LONGEST_ABBREVIATION = 4  # letters, as in Sept
_Writer = Callable[[datetime.datetime], str]


def format_times(seconds: np.ndarray, clock: bool) -> list[str]:
    """Write times in ISO 8601, as short as the column allows, with "" for a gap."""
    known = np.isfinite(seconds)
    micro = np.round(np.where(known, seconds, 0) * _MICRO).astype(np.int64)
    if clock:
        texts = [_format_clock(each) for each in micro.tolist()]
    else:
        dates = micro.astype("datetime64[us]").astype(f"datetime64[{_coarsest_unit(micro)}]")
        texts = dates.astype(str).tolist()
    return [text if is_known else "" for text, is_known in zip(texts, known, strict=True)]


def _format_clock(micro: int) -> str:
    minutes, rest = divmod(micro, 60 * _MICRO)
    hours, minutes = divmod(minutes, 60)
    return f"{hours:02}:{minutes:02}:{rest / _MICRO:09.6f}".removesuffix(".000000")


def _coarsest_unit(micro: np.ndarray) -> str:
    if (micro % _MICRO).any():
        return "us"
    return "s" if (micro % int(DAY * _MICRO)).any() else "D"


def spell_like(
    cells: np.ndarray, times: np.ndarray, order: str, clock: bool, new: np.ndarray
) -> list[str]:
    """Write `new` times in the style of `cells`, each in the zone of the last cell before it."""
    known = np.flatnonzero(np.isfinite(times))
    known = known[np.argsort(times[known], kind="stable")]
    texts = list(cells[known])
    dotted = clock and ":" not in texts[0] and "." in texts[0]
    if dotted:
        texts = [text.replace(".", ":", 2) for text in texts]
    matches = map(STAMP.fullmatch, texts[:: 1 + len(texts) // _SAMPLE])
    sample = [match for match in matches if match]
    pieces = _pieces(sample, order)

    spelt = []
    rows_before = np.maximum(np.searchsorted(times[known], new, "right") - 1, 0)
    for time, row in zip(new, rows_before, strict=True):
        before = STAMP.fullmatch(texts[row]) or sample[0]
        zone = before["zone"] or ""
        moment = _EPOCH + datetime.timedelta(seconds=time + offset(zone))
        text = "".join(each if isinstance(each, str) else each(moment) for each in pieces) + zone
        spelt.append(text.replace(":", ".") if dotted else text)
    return spelt


def _pieces(sample: list[re.Match[str]], order: str) -> list[str | _Writer]:
    """Split the fullest cell, without its zone, into fixed text and a writer for each field."""
    model = max(
        reversed(sample), key=lambda match: len(match["fraction"] or "") + len(match.string)
    )
    writers = _date_writers(model, sample, order) | _clock_writers(model, sample)
    pieces: list[str | _Writer] = []
    done = 0
    for (start, stop), writer in sorted(writers.items()):
        pieces += [model.string[done:start], writer]
        done = stop
    end = model.start("zone") if model["zone"] else len(model.string)
    return [*pieces, model.string[done:end]]


def _date_writers(
    model: re.Match[str], sample: list[re.Match[str]], order: str
) -> dict[tuple[int, int], _Writer]:
    """Return a writer for each field of the date, by its span in the `model`."""
    if not model["date"]:
        return {}
    codes = date_codes(model["date"], order)
    dates = [DATE_FIELD.findall(match["date"] or "") for match in sample]
    dates = [fields for fields in dates if len(fields) == len(codes)]
    all_fields = [field for fields in dates for field in fields]
    writers = {}
    for k, field in enumerate(DATE_FIELD.finditer(model.string, *model.span("date"))):
        writers[field.span()] = _writer(codes[k], [fields[k] for fields in dates], all_fields)
    return writers


def _clock_writers(
    model: re.Match[str], sample: list[re.Match[str]]
) -> dict[tuple[int, int], _Writer]:
    """Return a writer for the weekday and for each field of the time of day."""
    codes = {"weekday": "%a", "hour": "%H", "minute": "%M", "second": "%S", "half": "%p"}
    if model["half"]:
        codes["hour"] = "%I"
    elif not model["date"]:
        codes["hour"] = _ELAPSED_HOURS
    writers = {}
    for group, code in codes.items():
        if model[group]:
            seen = [match[group] for match in sample if match[group]]
            writers[model.span(group)] = _writer(code, seen, seen)
    if digits := len(model["fraction"] or ""):
        writers[model.span("fraction")] = lambda moment: f"{moment:%f}".ljust(digits, "0")[:digits]
    return writers


def _writer(code: str, seen: list[str], related: list[str]) -> _Writer:
    """Write a field as it was `seen`, in its leading zeros and in the length and case of a name.

    A single digit in any `related` field shows that zeros are left out, if this one shows nothing.
    """
    has_zeros = any(field.startswith("0") and len(field) > 1 for field in seen)
    drops_zeros = not has_zeros and code != "%y" and any(len(field) == 1 for field in related)
    if code in ("%a", "%b") and max(map(len, seen)) > _LONGEST_ABBREVIATION:
        code = code.upper()

    def write(moment: datetime.datetime) -> str:
        if code == _ELAPSED_HOURS:
            text = f"{(moment - _EPOCH) // datetime.timedelta(hours=1):02}"
        else:
            text = moment.strftime(code)
        if drops_zeros and text.isdigit():
            return str(int(text))
        if seen[0].isupper():
            return text.upper()
        return text.lower() if seen[0].islower() else text

    return write
