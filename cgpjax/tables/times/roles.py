"""Find the columns that hold the year, the month, the day and so on."""

import re

import numpy as np

from cgpjax.tables.cells import Column
from cgpjax.tables.times.compact import calendar_seconds

_NAMES = {
    "year": "year|yr|yy|yyyy|jahr|an|ann[eé]e|a[nñ]o|jaar",
    "month": "month|mon|mo|mm|monat|mois|mes|maand",
    "dayofyear": "doy|(day|d)of(the)?year|y(ear)?day|j(ul|ulian)?day|julian|ddd",
    "day": "day|dd|dy|da|dayofmonth|tag|jour|d[ií]a|dag",
    "hour": "hours?|hr|hh|hourofday|h(ou)?rmin(ute)?|stunde|heure|hora|uur",
    "minute": "minutes?|min|mn|mm|mi|minuto",
    "second": "seconds?|secs?|ss|sekunde",
}
_DECORATION = re.compile(r"[(\[].*|[ _](utc|gmt|lst|local|est|cet)$|[\W_]", re.IGNORECASE)
_RANGES = {
    "year": (1850, 2100),
    "dayofyear": (1, 367),
    "month": (1, 12),
    "day": (1, 31),
    "hour": (0, 24),
    "minute": (0, 59),
    "second": (0, 59),
}
_CLOCK = ["hour", "minute", "second"]
_FEWEST_ROWS = 10  # from which columns with no names are recognised


def find_roles(names: list[str], columns: list[Column]) -> dict[str, int]:
    """Return the place of each part of the time that has a column, such as {"year": 0}."""
    return _by_name(names, columns) or _by_position(names, columns)


def _by_name(names: list[str], columns: list[Column]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        word = _DECORATION.sub("", name).lower()
        fitting = [role for role, pattern in _NAMES.items() if re.fullmatch(pattern, word)]
        if roles.get("hour") == place - 1:  # MM is the month unless it follows the hour
            fitting.reverse()
        if "hour" not in roles and "minute" in fitting:  # "min" is then a minimum
            fitting.remove("minute")
        free = [role for role in fitting if role not in roles]
        if free and column.kind == "number":
            roles[free[0]] = place
    return roles


def _by_position(names: list[str], columns: list[Column]) -> dict[str, int]:
    """Recognise leading columns with no names, or with names of one letter, by their ranges."""
    leading = []
    for name, column in zip(names[: len(_RANGES)], columns, strict=False):
        if len(name) > 1 or column.kind != "number":
            break
        leading.append(column.values)
    if len(leading) < 2 or len(leading[0]) < _FEWEST_ROWS:
        return {}
    if _has_both_kinds_of_day(leading):
        roles = _fit(["year", "dayofyear", "month", "day", *_CLOCK], leading, fewest=4)
    else:
        roles = _fit(["year", "month", "day", *_CLOCK], leading, fewest=1)
    if len(roles) > 1:
        return roles
    # Any count might pass for the day of the year, so it must come with an hour.
    roles = _fit(["year", "dayofyear", *_CLOCK], leading, fewest=1)
    return roles if "hour" in roles and _tell_rows_apart(leading[: len(roles)]) else {}


def _has_both_kinds_of_day(leading: list[np.ndarray]) -> bool:
    """Whether the day of the year comes before the month and the day, as in SURFRAD's files."""
    if len(leading) < 4:
        return False
    year, day_of_year, month, day, *_ = leading
    dates = calendar_seconds(year, month, day)
    return np.array_equal(dates, calendar_seconds(year, None, day_of_year))


def _fit(order: list[str], leading: list[np.ndarray], fewest: int) -> dict[str, int]:
    """Give out roles in order while the values fit, until they tell the rows apart."""
    roles: dict[str, int] = {}
    for place, (role, values) in enumerate(zip(order, leading, strict=False)):
        low, high = _RANGES[role]
        # After the day of the year, the hour often has the minutes in it, as in 13.5.
        step = 0.25 if role == "hour" and "month" not in order else 1
        if not ((values >= low) & (values <= high) & (values % step == 0)).all():
            break
        roles[role] = place
        if len(roles) >= fewest and _tell_rows_apart(leading[: len(roles)]):
            break
    return roles


def _tell_rows_apart(parts: list[np.ndarray]) -> bool:
    rows = np.column_stack(parts)
    return len(np.unique(rows, axis=0)) == len(rows)
