"""Values that a sensor cannot have meant, judged by a column's other values alone.

Reading a file uses this module, so it must not import JAX.
"""

import re
from collections.abc import Callable, Mapping

import numpy as np
from jaxtyping import Bool, Float

from cgpjax.display import text

RowNamer = Callable[[int], str]  # says where a row is, by its number or by its time

# What loggers write for no reading: nines and the like, and the ends of number types.
_CODES = re.compile(
    r"-?(9{2,}(\.9+)?|[78]{3,}(\.[78]+)?|[67]999|999\.25|3276[78]|214748364[78])|-(1|9|9\.9+|[12]00)"
    r"|-(1000+|12[78])|255|65535|4294967295"
)
_HUGE = 1e20  # any value of this size may be a mark
_FLOAT32_WHOLE = 1e7  # below this size float32 holds every whole number
_EXPONENT_FROM = 1e16  # the size from which Python prints a number with an exponent
_MOST_LOW_CODES = 2  # different negative marks in one column
_VARIED = 10  # distinct values; a column with fewer may be a switch with just such levels
_LEAST_VALUES = 20  # of a column in which wild ones are sought
_MOST_WILD = 0.02  # of a column's values, at each end
_FAR = 3  # times the range of the other values


def find_codes(values: Float[np.ndarray, "T"]) -> list[float]:
    """Return values such as -9999 that stand apart from the rest, and so probably mark gaps."""
    values = values[~np.isnan(values)]
    if not len(values) or not (_is_code(values.min()) or _is_code(values.max())):
        return []
    levels = np.unique(values)
    start = _count_low_codes(levels)
    highest_is_code = levels[-1] > 0 and _is_code(levels[-1])
    stop = len(levels) - 1 if highest_is_code else len(levels)
    rest = levels[start:stop]
    if len(rest) < 2:
        return []
    suspects = [*levels[:start], *levels[stop:]]
    return [float(code) for code in suspects if _stands_apart(code, rest)]


def codes_to_gaps(values: Float[np.ndarray, "T m"]) -> Float[np.ndarray, "T m"]:
    """Return a copy with NaN for the marks that `find_codes` finds in each column."""
    values = values.copy()
    for column in values.T:
        column[np.isin(column, find_codes(column))] = np.nan
    return values


def describe_codes(
    columns: Mapping[str, Float[np.ndarray, "T"]], at: RowNamer | None = None
) -> list[str]:
    """Return a line on each mark that `find_codes` finds, which names the columns that hold it.

    With `at` the line also says where the mark is in each column, or how often.
    """
    holders: dict[float, list[str]] = {}
    for name, column in columns.items():
        for code in find_codes(column):
            holder = repr(name)
            if at is not None:
                rows = np.flatnonzero(column == code)
                holder += f" at {at(rows[0])}" if len(rows) == 1 else f" {len(rows)} times"
            holders.setdefault(code, []).append(holder)
    most_listed = 6 if at is None else 3
    return [
        f"{describe_code(code)}, is in {text.listing(names, most_listed)}"
        for code, names in holders.items()
    ]


def describe_code(code: float) -> str:
    number = repr(float(code)).removesuffix(".0")
    separator = "=" if abs(code) >= _EXPONENT_FROM else " "  # argparse takes -1e+20 for an option
    option = f"--missing{separator}{number}"
    return f"{number}, which looks like a mark for no reading (make it NaN, or give {option})"


def find_wild(values: Float[np.ndarray, "T"]) -> Bool[np.ndarray, "T"]:
    """Flag the few values that are far beyond all the others, on a linear and on a log scale."""
    ranked = np.sort(values[~np.isnan(values)])
    tail = int(np.ceil(_MOST_WILD * len(ranked)))
    core = ranked[tail:-tail]
    if len(ranked) < _LEAST_VALUES or len(np.unique(core)) < _VARIED:
        return np.zeros(len(values), bool)
    lower_fence = -_upper_fence(-ranked[::-1], tail)
    return (values < lower_fence) | (values > _upper_fence(ranked, tail))


def _upper_fence(ranked: Float[np.ndarray, "values"], tail: int) -> float:
    """Return the last value before a wide jump among the `tail` highest, or inf if none is wide."""
    low = ranked[tail]
    before, after = ranked[-tail - 1 : -1], ranked[-tail:]
    is_wide = after - before > _FAR * (before - low)
    if low >= 0:  # a skewed output's peaks are ordinary on a log scale
        positive_low = ranked[ranked > 0][0] if low == 0 else low
        is_wide &= after / before > np.sqrt(before / positive_low)
    return before[is_wide.argmax()] if is_wide.any() else np.inf


def _count_low_codes(levels: Float[np.ndarray, "levels"]) -> int:
    """Count the negative marks with which sorted levels begin. In a longer run only one counts."""
    for count, level in enumerate(levels[: _MOST_LOW_CODES + 1]):
        if not (level < 0 and _is_code(level)):
            return count
    return 1


def _is_code(value: float) -> bool:
    if abs(value) >= _HUGE:
        return True
    # A logger's -999.9 in float32 is -999.9000244 in float64.
    was_float32 = abs(value) < _FLOAT32_WHOLE and np.float32(value) == value
    digits = str(np.float32(value) if was_float32 else value)
    return bool(_CODES.fullmatch(digits.removesuffix(".0")))


def _stands_apart(code: float, rest: Float[np.ndarray, "levels"]) -> bool:
    """Whether a value that could be a mark is too far from the sorted `rest` to be a reading."""
    nearest = rest[0] if code < 0 else rest[-1]
    distance = abs(code - nearest)
    largest = np.abs(rest).max()
    if abs(code) >= _HUGE:
        return bool(distance > 1e9 * largest)
    if len(rest) < _VARIED:  # a switch may well have a level such as -1 or 255
        return bool(abs(code) > 900 and distance > 10 * largest)
    if code < 0 <= nearest:  # the only negative value need only be clear of the usual spacing
        return bool(distance > 3 * np.median(np.diff(rest)))
    return bool(distance > np.ptp(rest) and abs(code) > 1.5 * abs(nearest))
