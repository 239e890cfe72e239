"""The kinds of plant model, for the contest and for model files."""

from cgpjax.dynamics.boxjenkins.search import BoxJenkinsSearch
from cgpjax.dynamics.contest import Contender
from cgpjax.dynamics.drift.search import DriftSearch
from cgpjax.dynamics.member import Member
from cgpjax.dynamics.narx.search import NarxSearch
from cgpjax.dynamics.statespace.search import StateSpaceSearch
from cgpjax.dynamics.stores.search import StoreSearch

# They enter the contest in this order, in which a search knows the best score of those before it.
KINDS: list[type[Contender]] = [
    BoxJenkinsSearch,
    StateSpaceSearch,
    NarxSearch,
    StoreSearch,
    DriftSearch,
]


def choices() -> tuple[str, ...]:
    """Return the values that `identify` takes for `kind`."""
    return tuple(sorted({choice for kind in KINDS for choice in kind.choices}))


def member_class(name: str) -> type[Member]:
    """Return the class of the models that a file calls by this name."""
    for kind in KINDS:
        if kind.member.kind == name:
            return kind.member
    raise ValueError(f"it holds a plant model of the unknown kind {name!r}; upgrade cgpjax")
