"""Warnings that point at the user's own line."""

import sys
import warnings


class FitWarning(UserWarning):
    """A model is poor, or the data was not taken quite as it was given."""


def warn(message: str) -> None:
    """Issue a FitWarning from the nearest caller outside cgpjax."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cgpjax."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FitWarning, stacklevel=level)
