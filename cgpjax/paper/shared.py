"""The study of Tables 7-10 with one choice of the open settings for all methods and inertias."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from cgpjax.display import text
from cgpjax.paper import headline
from cgpjax.paper.claims import ENHANCEMENTS, SavedRuns
from cgpjax.paper.comparison import TextRow
from cgpjax.paper.protocol import SHARED
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import INERTIAS, SIX, TABLES, title
from cgpjax.paper.tuning import describe, share_that_did

_TABLES = ENHANCEMENTS[0].tables
_CHOICES = {"Own": False, "Shared": True}
_READINGS = {
    f"{choice}, {inertia}": reading._replace(shared=shared)
    for (inertia, reading), (choice, shared) in product(INERTIAS.items(), _CHOICES.items())
}
EXPERIMENTS = list(
    dict.fromkeys(
        cell.experiment
        for table, reading in product(_TABLES, _READINGS.values())
        for cell in TABLES[table].under(reading)
        if cell.column in SIX
    )
)


def page(outcomes: Outcomes) -> str:
    each = [SavedRuns(outcomes, reading) for reading in _READINGS.values()]
    verdicts = [[c.name, *map(c.verdict_and_tally, each)] for c in ENHANCEMENTS]
    rising = [runs for runs in each if not runs.reading.falling]
    best = ENHANCEMENTS[0]
    shared = {name: reading._replace(shared=True) for name, reading in INERTIAS.items()}
    parts = [
        "# Study shared: Tables 7-10 with the same open settings for every method",
        f"**The paper's claim:** {best.words}.\n**Our verdict with shared settings:** it "
        f"{headline.whether_it_holds(best, best.tables, shared, outcomes)}.",
        f"The shared settings are {describe(SHARED)}. The tables give each method its own, because "
        "with these the hybrid and CG often never restart.",
        text.table(["Claim", *_READINGS], verdicts),
        "## Runs in which the hybrid both restarts and refines",
        "In brackets are those in which it ends exactly where the gradient-based swarm does.",
        text.table(["", *_READINGS], _by_problem(each, _hybrid)),
        "## Runs in which the multi-start swarm restarts",
        text.table(["", *_READINGS], _by_problem(each, partial(_did, "restarts", "Multi-start"))),
        "## Runs in which the gradient-based swarm refines",
        text.table(
            ["", *_READINGS], _by_problem(each, partial(_did, "refinements", "Gradient-based"))
        ),
        "## Runs in which CG restarts",
        text.table(["", *_CHOICES], _by_problem(rising, partial(_did, "restarts", "CG"))),
        "## The hybrid's median test MSE",
        text.table(["", *_READINGS], _medians(each)),
    ]
    return "\n\n".join(parts) + "\n"


def _by_problem(
    each: list[SavedRuns], entry: Callable[[SavedRuns, str, str], str]
) -> list[list[str]]:
    return [
        [f"{title(table)} {row.removesuffix('y1')}", *(entry(runs, table, row) for runs in each)]
        for table in _TABLES
        for row in TABLES[table].first_output_rows
    ]


def _hybrid(runs: SavedRuns, table: str, row: str) -> str:
    hybrid, gradient = (runs.outcome(table, row, name) for name in ("Hybrid", "Gradient-based"))
    same = np.mean(np.all(hybrid["x"] == gradient["x"], axis=1))
    return f"{share_that_did(('restarts', 'refinements'), hybrid):.0%} ({same:.0%})"


def _did(count: str, column: str, runs: SavedRuns, table: str, row: str) -> str:
    return f"{share_that_did((count,), runs.outcome(table, row, column)):.0%}"


def _medians(each: list[SavedRuns]) -> list[TextRow]:
    return [
        [
            f"{title(table)}, {row}",
            *(float(np.median(runs.values(table, row, "Hybrid"))) for runs in each),
        ]
        for table in _TABLES
        for row in TABLES[table].rows
    ]
