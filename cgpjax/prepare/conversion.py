"""Turning a column of dates, words or other objects into numbers. This module imports pandas."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from cgpjax.tables.switches import switch_levels
from cgpjax.times.dates import as_dates, seconds


def as_numbers(column: object) -> tuple[Float[np.ndarray, "T"], bool]:
    """Return one column in float64 with NaN for a gap, and whether it held dates."""
    dates = as_dates(column)
    if dates is not None:
        return seconds(dates), dates.dtype.kind == "M"
    values = np.asarray(column, dtype=object)
    values = np.where(pd.isna(values), np.nan, values)
    words = dict.fromkeys(value for value in values if isinstance(value, str))
    if levels := switch_levels(words):
        values = np.array([levels.get(value, value) for value in values], object)
    elif text := [word for word in words if not _is_number(word)]:
        raise ValueError(
            f"it has the text {str(text[0])!r}. Give each category its own column of 0 and 1, as "
            "pandas.get_dummies and OneHotEncoder do; read dates with pandas.to_datetime"
        )
    return values.astype(float), False


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
