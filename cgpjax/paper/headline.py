"""The sentences around a table: what the paper claims, our verdict, and what may mislead."""

from cgpjax.display import text
from cgpjax.paper import screen
from cgpjax.paper.claims import Claim, SavedRuns, headline_of
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import TABLES, Interpretation
from cgpjax.paper.tuning import share_that_did

_VERBS = {
    "Holds": "holds",
    "Holds in part": "holds in part",
    "Mixed": "holds only in some cases",
    "Fails": "fails",
    "Not shown": "remains undecided",
}
_LEAST_RIVALS = 3  # for the winner to be worth naming beside the verdict
_ACTIONS = {"gradient": "refinements", "multistart": "restarts"}
_SELDOM = 0.5  # of the runs


def claim(name: str) -> str:
    source = "The paper's claim" if name.startswith("table") else "The claim on trial"
    return f"**{source}:** {headline_of(name).words}."


def verdict(name: str, inertias: dict[str, Interpretation], outcomes: Outcomes) -> str:
    """Say whether the table's claim holds, and which methods have the lowest median errors."""
    winners = {}
    for inertia, reading in inertias.items():
        found = screen.ranked(TABLES[name], reading, outcomes)
        best = [column for (_, column), standing in found.items() if standing.mark == "best"]
        if best and len(found) >= _LEAST_RIVALS * len(best):
            winners[inertia] = f"from {_all_of(list(dict.fromkeys(best)))}"
    winner = f" The lowest median errors come {_under(winners, '')}." if winners else ""
    return f"it {whether_it_holds(headline_of(name), (name,), inertias, outcomes)}.{winner}"


def whether_it_holds(
    claim: Claim, tables: tuple[str, ...], inertias: dict[str, Interpretation], outcomes: Outcomes
) -> str:
    """Return a phrase such as "fails under both inertias"."""
    verbs = {
        inertia: _VERBS[claim.verdict(SavedRuns(outcomes, reading), tables)]
        for inertia, reading in inertias.items()
    }
    return _under(verbs, " under both inertias")


def idle_methods(name: str, inertias: dict[str, Interpretation], outcomes: Outcomes) -> str:
    """Name the enhanced swarms that seldom stall, which explains their equal figures."""
    idle = []
    for inertia, reading in inertias.items():
        for cell in TABLES[name].under(reading):
            action = _ACTIONS.get(str(cell.experiment.method))
            if action and share_that_did((action,), outcomes[cell.experiment]) < _SELDOM:
                trajectory = cell.row.removesuffix(cell.measure).strip()
                where = ", ".join(filter(None, [trajectory, inertia]))
                idle.append(f"{cell.column} ({where})" if where else cell.column)
    if not idle:
        return ""
    return (
        "In most runs some swarms never stall, and so end where the standard one does: "
        f"{_all_of(list(dict.fromkeys(idle)))}."
    )


def _under(phrases: dict[str, str], if_alike: str) -> str:
    """Join one phrase for each inertia, or say it once if they are the same."""
    first, *others = phrases.values()
    if not others:
        return first
    if set(others) == {first}:
        return first + if_alike
    return ", and ".join(f"{words} under the {name} inertia" for name, words in phrases.items())


def _all_of(labels: list[str]) -> str:
    *others, last = labels
    return f"{text.listing(others)} and {last}" if others else last
