"""Units of measurement: in a row of their own, or after the number in a cell."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from cgpjax.tables.cells import is_number

# In a row of its own, anything in brackets is a unit. "T (°C)" is a name.
UNIT_LABEL = re.compile(
    r"[(\[].*[)\]]|(?!.*\w ?[(\[]).*[°%µμ^²³].*"
    r"|[a-z1]{1,5}/[a-z]{1,4}\d?|-|1|deg.*|units?|sec(ond)?s?|min|hours?"
    r"|[mkn]?(s|m|g|v|w|pa|hz|bar)|cm|h|k|c|ma|rpm|pp[mb]|volts?|rad|yr|mo|dy|hr|mn|ft|nmi|kts?",
    re.IGNORECASE,
)

# After a number only known units count, since "2nd", "12B" and "10 Jan" are labels.
_METRIC = r"[nuµμmcdhkMG]?(?:m|g|s|l|L|V|A|Ah|W|Wh|J|N|Nm|Pa|Hz|mol|Ω)|[nuµμm][ST]|[CFKh]"
_SPELT = (
    r"(?i:mph|kph|kmh|kts?|kn|knots?|in|inch|inches|inhg|mmhg|ft|feet|mi|nmi|psi[ag]?|atm|mb|m?bar"
    r"|[hk]pa|[km]?wh|kw|k?va|k?varh?|k?ohms?|pp[mbt]|rpm|bpm|db[am]?|lu?x|[fn]tu|psu|cfs|[gl]pm"
    r"|lbs?|oz|gal|k?cal|mins?|minutes?|secs?|seconds?|hrs?|hours?|days?|rad|pct|percent|volts?"
    r"|deg(?:rees?)? ?[cfk]?|celsius|fahrenheit|amps?|watts?|met(?:er|re)s?)"
)
_POWER = r"(?:\^?[23]|\^?-[123]|⁻?[¹²³])?"
_FACTOR = rf"(?:{_METRIC}|{_SPELT}){_POWER}"
_RATIO = rf"[^\W\d]{{1,5}}{_POWER}(?: ?/ ?[^\W\d]{{1,5}}{_POWER})+"
_SIGN = r"[°º˚] ?[CFK]?|[℃℉‰€$£]|% ?(?i:rh)?"
_QUANTITY = re.compile(
    rf"(?P<number>.*?\d\.?)\s*(?P<unit>{_SIGN}|{_FACTOR}(?:[ ·*]{_FACTOR})*|{_RATIO})"
)
_LONGEST = 40  # characters in a number with its unit
_NUMERIC = 0.75  # share of the cells; labels such as 1A, 1B, 2A and 2B reach a half


class Quantity(NamedTuple):
    number: str
    unit: str


def are_units(cells: Iterable[str]) -> bool:
    """Whether most of the filled cells of a row are units."""
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if UNIT_LABEL.fullmatch(cell)]
    return len(units) > len(filled) / 2


def split_unit(cell: str) -> Quantity | None:
    """Split a cell such as "5.0 °C", with one spelling for units that only look different."""
    if len(cell) > _LONGEST or is_number(cell):
        return None
    found = _QUANTITY.fullmatch(cell)
    if not found or not is_number(found["number"]):
        return None
    unit = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", found["unit"]))
    return Quantity(found["number"], re.sub(r" ?([°%/]) ?", r"\1", unit))


def units_of(cells: Iterable[str]) -> set[str]:
    """Return the units in the filled cells of a column, if its numbers usually have one."""
    numbers, others = [], []
    for cell in cells:
        if is_number(cell):
            numbers.append(cell)
        else:
            others.append(cell)
    units = [quantity.unit for quantity in map(split_unit, others) if quantity]
    bare = [number for number in numbers if number.strip("0.,")]  # zero needs no unit
    numeric = len(numbers) + len(units) >= _NUMERIC * (len(numbers) + len(others))
    return set(units) if numeric and len(units) > len(bare) else set()
