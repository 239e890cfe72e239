"""Values that a sensor cannot have meant, judged by a column's other values alone."""

import re

import numpy as np

# What loggers write for no reading: nines and the like, and the ends of number types.
_CODES = re.compile(
    r"-?(9{2,}(\.9+)?|[78]{3,}(\.[78]+)?|[67]999|999\.25|3276[78]|214748364[78])|-(1|9|9\.9+|[12]00)"
    r"|-(1000+|12[78])|255|65535|4294967295"
)
_HUGE = 1e20
_VARIED = 10  # distinct values; a column with fewer may be a switch with just such levels
_LEAST_VALUES, _MOST_WILD = 20, 0.02  # of a column, and the share of them that may be wild
_FAR = 3  # times the range of the other values


def find_codes(values: np.ndarray) -> list[float]:
    """Values such as -9999 that stand apart from the rest, and so probably mark gaps."""
    values = values[~np.isnan(values)]
    if not len(values) or not (_is_code(values.min()) or _is_code(values.max())):
        return []
    levels = np.unique(values)
    plain = [i for i in range(min(len(levels), 3)) if not (levels[i] < 0 and _is_code(levels[i]))]
    low = plain[0] if plain else 1
    high = len(levels) - (levels[-1] > 0 and _is_code(levels[-1]))
    rest = levels[low:high]
    if len(rest) < 2:
        return []
    return [float(code) for code in (*levels[:low], *levels[high:]) if _stands_apart(code, rest)]


def describe_code(code: float) -> str:
    option = f"--missing{'=' if abs(code) >= 1e16 else ' '}{_text(code)}"  # argparse needs the =
    return f"{_text(code)}, which looks like a mark for no reading (make it NaN, or give {option})"


def find_wild(values: np.ndarray) -> np.ndarray:
    """Which values are few, and far beyond all the others on a linear and on a log scale."""
    ranked = np.sort(values[~np.isnan(values)])
    spare = int(np.ceil(_MOST_WILD * len(ranked)))
    core = ranked[spare:-spare]
    if len(ranked) < _LEAST_VALUES or len(np.unique(core)) < _VARIED:
        return np.zeros(len(values), bool)
    low, high = -_fence(-ranked[::-1], spare), _fence(ranked, spare)
    return (values < low) | (values > high)


def _fence(ranked: np.ndarray, spare: int) -> float:
    """The last value before a wide void among the highest."""
    low, last, following = ranked[spare], ranked[-spare - 1 : -1], ranked[-spare:]
    void = following - last > _FAR * (last - low)
    if low >= 0:  # a skewed output's peaks are ordinary on a log scale
        floor = ranked[ranked > 0][0] if low == 0 else low
        void &= following / last > np.sqrt(last / floor)
    return last[void.argmax()] if void.any() else np.inf


def _text(code: float) -> str:
    return repr(float(code)).removesuffix(".0")


def _is_code(value: float) -> bool:
    shortest = np.float32(value) if abs(value) < 1e7 and np.float32(value) == value else value
    return abs(value) >= _HUGE or bool(_CODES.fullmatch(str(shortest).removesuffix(".0")))


def _stands_apart(code: float, rest: np.ndarray) -> bool:
    nearest = rest[0] if code < 0 else rest[-1]
    void, span = abs(code - nearest), np.ptp(rest)
    if abs(code) >= _HUGE:
        return bool(void > 1e9 * np.abs(rest).max())
    if len(rest) < _VARIED:
        return bool(abs(code) > 900 and void > 10 * np.abs(rest).max())
    if code < 0 <= nearest:
        return bool(void > 3 * np.median(np.diff(rest)))
    return bool(void > span and abs(code) > 1.5 * abs(nearest))
