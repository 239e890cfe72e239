"""Knowing the time, and the number of a run, by a column's name."""

import re

_CLOCK = (
    r"t|(elapsed|local|utc|unix)?[ _]?time|time[ _]?(stamp|utc|of[ _]day)|elapsed|sec(ond)?s"
    r"|(uhr)?zeit|temps|heure|hora|hhmm(ss)?|hrmn"
)
_DATE = r"date|datum|fecha|date[ _]?time|epoch|unix|doy|day[ _]?of[ _]?year"
_UNIT = r"(\s*[(\[].*[)\]]|[ _/,]+(in )?([mµun]?s|secs?|seconds|min|minutes|h|hours|d|days|utc))?"
_TEMPERATURE = re.compile(r"T\b(?!.*s\W?$)")  # a capital T, unless its unit is seconds
_RUN = re.compile(
    r"(run|experiment|trial|episode|batch|replicate|trajectory)([ _-]?(id|no|nr|number|name))?",
    re.IGNORECASE,
)


def is_time_name(name: str, dates: bool = True) -> bool:
    """Whether a name means a time, or with `dates` a date. In `a.b`, only the `b` counts."""
    words = f"{_CLOCK}|{_DATE}" if dates else _CLOCK
    found = re.fullmatch(rf"(?:\w+\.)*(({words}){_UNIT})", name, re.IGNORECASE)
    return bool(found and not _TEMPERATURE.match(found[1]))


def is_run_name(name: str) -> bool:
    return bool(_RUN.fullmatch(name))
