"""Warnings that point at the user's own line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)


class FitWarning(UserWarning):
    """A model is poor, or the data was not taken quite as it was given."""


def warn(message: str) -> None:
    """Issue a FitWarning from the nearest caller outside cgpjax."""
    if _is_quiet.get():
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cgpjax."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, FitWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop our warnings during a block. Unlike a filter, this leaves other threads theirs."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)
