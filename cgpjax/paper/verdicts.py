"""The page docs/claims.md."""

from collections import defaultdict

import numpy as np

from cgpjax.display import text
from cgpjax.paper import claims
from cgpjax.paper.comparison import MARGIN, TextRow, matrix
from cgpjax.paper.experiment import FIT, Experiment
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import BESIDE, BOTH, INERTIAS, TABLES, Cell

_NUMBERED = [TABLES[f"table-{number}"] for number in range(1, 12)]
EXPERIMENTS = list(dict.fromkeys(each for table in _NUMBERED for each in table.experiments))
_INTRODUCTION = """# The paper's claims

The paper's Table 2 has the inertia rise and its text has it fall, so each claim is judged under
both. `make claims` computes this page from the saved runs; [Reproducing the paper](paper.md) gives
the protocol and the reasons for the disagreements.
"""
_METHOD = f"""## How to read the evidence

Run i of every method has the same data and split, so each entry is the median over runs of a ratio
of test MSEs, with its exact 95% interval from order statistics. The intervals are not widened for
the number of comparisons, so expect one in twenty to miss.

| Mark | The whole interval lies |
|---|---|
| **yes**, **no** | More than {MARGIN - 1:.0%} from 1, on the claimed side or on the other |
| tie | Within {MARGIN - 1:.0%} of 1 |
| ? | Neither: the runs leave it open |

A claim holds if every entry is a yes, and in part if some are and none is a no. It fails if none is
a yes and some are a no or a tie. That the hybrid is best is counted by rows: a row is against if
any rival wins it, and for only if the hybrid beats them all.

"Alike" means within a factor of {claims.ALIKE}, and "equally
well" within {claims.EQUALLY_WELL}, since the paper says that of figures that span 3.6. A ratio of
NLL fitnesses is exp(2 ΔNLL / N), for N values. Seconds have one ratio for each batch of runs, and
their intervals leave out any slow drift in the machine's speed.
"""


def page(outcomes: Outcomes) -> str:
    each = {inertia: claims.SavedRuns(outcomes, reading) for inertia, reading in INERTIAS.items()}
    rows = []
    sections = []
    for claim in claims.CLAIMS:
        scope = holds_under({inertia: claim.verdict(runs) for inertia, runs in each.items()})
        rows.append([claim.name, f"**{scope}**", *map(claim.verdict_and_tally, each.values())])
        entries = [
            entry._replace(row=f"{entry.row}, {inertia}")
            for inertia, runs in each.items()
            for entry in claim.evidence(runs)
        ]
        sections.append(f"### {claim.name}\n\n{matrix(entries)}\n")
    summary = text.table(["Claim", "Holds under", "Rising inertia", "Falling inertia"], rows)
    return "\n".join([_INTRODUCTION, summary + "\n", _baselines(outcomes), _METHOD, *sections])


def holds_under(verdicts: dict[str, str]) -> str:
    """Say under which of the two inertias a claim holds, given its verdict under each.

    >>> holds_under({"rising": "Mixed", "falling": "Holds in part"})
    'One: falling, in part'
    """
    held = {name: word for name, word in verdicts.items() if word.startswith("Holds")}
    scope = ("Neither", f"One: {''.join(held)}", "Both")[len(held)]
    return f"{scope}, in part" if "Holds in part" in held.values() else scope


def _baselines(outcomes: Outcomes) -> str:
    """Set simpler tools against the paper's best figure for each distinct set of data."""
    rivals: dict[str, list[tuple[int, Cell]]] = defaultdict(list)
    for number, table in enumerate(_NUMBERED[2:], start=3):
        for cell in table.cells:
            if cell.paper is not None and cell.measure != "seconds":
                rivals[cell.data].append((number, cell))
    rows: list[TextRow] = []
    means = []
    papers = []
    for data, found in rivals.items():
        tables, cells = zip(*found, strict=True)
        paper = min(cell.paper for cell in cells)
        rerun = min(cell.under(each).values(outcomes).mean() for cell in cells for each in BOTH)
        simpler = [_baseline(cells[0], name).values(outcomes).mean() for name in BESIDE.values()]
        numbers = ", ".join(map(str, dict.fromkeys(tables)))
        rows.append([data, numbers, paper, rerun, *simpler])
        papers.append(paper)
        means.append(simpler)
    fit, linear, quadratic = np.transpose(means)
    beaten = [data for data, is_beaten in zip(rivals, linear < fit, strict=True) if is_beaten]
    header = ["Data", "Tables", "Paper's best", "Best rerun", *BESIDE]
    return (
        f"## The paper's best figures against simpler tools\n\nThese are means, as the paper's "
        f"figures are. Those figures are a low bar: of {len(rows)} distinct cases, `{FIT}` is "
        f"below the paper's best in {sum(fit < papers)}, quadratic least squares in "
        f"{sum(quadratic < papers)} and linear least squares in {sum(linear < papers)}. Linear "
        f"least squares beats `{FIT}` in {len(beaten)}: {', '.join(beaten) or 'none'}. The LTV "
        "outputs are exactly linear in our inputs, so [a study](../results/study-ahead.md) also "
        'predicts that plant one step ahead. "Best rerun" is the least mean of the paper\'s '
        f"methods here, under either inertia.\n\n{text.table(header, rows)}\n"
    )


def _baseline(cell: Cell, method: str) -> Cell:
    return cell._replace(experiment=Experiment(cell.experiment.problem, method))
