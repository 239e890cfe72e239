"""The paper's experiments, and `compare`, which runs their protocol on anything.

Names load on first use, so that an entry point can lay out devices before JAX starts.
"""

import importlib
from typing import TYPE_CHECKING

__all__ = ["Race", "compare", "control", "examples", "plants"]

if TYPE_CHECKING:
    from cgpjax.paper import control, examples, plants
    from cgpjax.paper.race import Race, compare


def __getattr__(name: str) -> object:
    if name in ("Race", "compare"):
        return getattr(importlib.import_module("cgpjax.paper.race"), name)
    if name in __all__:
        return importlib.import_module(f"cgpjax.paper.{name}")
    raise AttributeError(f"module 'cgpjax.paper' has no attribute {name!r}")
