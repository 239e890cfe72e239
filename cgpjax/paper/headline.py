"""The sentences that open a table: what the paper claims, and our verdict."""

from cgpjax.display import text
from cgpjax.paper import screen
from cgpjax.paper.claims import Runs, headline_of
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import TABLES, Reading

_VERBS = {
    "Holds": "holds",
    "Holds in part": "holds in part",
    "Mixed": "holds only in some cases",
    "Fails": "fails",
    "Not shown": "is not shown",
}
_LEAST_RIVALS = 3  # for the winner to be worth naming beside the verdict


def claim(name: str) -> str:
    source = "The paper's claim" if name.startswith("table") else "The claim on trial"
    return f"**{source}:** {headline_of(name).words}."


def verdict(name: str, inertias: dict[str, Reading], outcomes: Outcomes) -> str:
    """A clause, such as "it fails under both inertias; the least medians belong to BFGS"."""
    verbs, winners = {}, {}
    for inertia, reading in inertias.items():
        verbs[inertia] = _VERBS[headline_of(name).verdict(Runs(outcomes, reading), (name,))]
        found = screen.ranked(TABLES[name], reading, outcomes)
        best = [column for (_, column), standing in found.items() if standing.mark == "best"]
        if best and len(found) >= _LEAST_RIVALS * len(best):
            winners[inertia] = f"to {_all_of(list(dict.fromkeys(best)))}"
    winner = f"; the least medians belong {_under(winners, '')}" if winners else ""
    return f"it {_under(verbs, ' under both inertias')}{winner}."


def _under(phrases: dict[str, str], if_alike: str) -> str:
    """One phrase for each inertia, said once if they are the same."""
    first, *others = phrases.values()
    if set(others) <= {first}:
        return first + if_alike * bool(others)
    return ", and ".join(f"{words} under the {name} inertia" for name, words in phrases.items())


def _all_of(labels: list[str]) -> str:
    *others, last = labels
    return f"{text.listing(others)} and {last}" if others else last
