"""The page docs/claims.md."""

from collections import defaultdict

import numpy as np

from cgpjax.display import text
from cgpjax.paper import claims
from cgpjax.paper.comparison import MARGIN, matrix, tally, verdict
from cgpjax.paper.experiment import FIT, Experiment
from cgpjax.paper.report import values
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import BOTH, TABLES, Cell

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
a yes and some are a no or a tie. "Alike" means within a factor of {claims.ALIKE}, and "equally
well" within {claims.EQUALLY_WELL}, since the paper says that of figures that span 3.6. A ratio of
NLL fitnesses is exp(2 ΔNLL / N), for N values. Seconds have one ratio for each batch of runs, and
their intervals leave out any slow drift in the machine's speed.
"""


def page(outcomes: Outcomes) -> str:
    schedules = {"rising": claims.under(False, outcomes), "falling": claims.under(True, outcomes)}
    rows, sections = [], []
    for name in schedules["rising"]:
        each = {schedule: found[name] for schedule, found in schedules.items()}
        verdicts = {schedule: verdict(found) for schedule, found in each.items()}
        words = [f"{verdicts[schedule]}: {tally(found)}" for schedule, found in each.items()]
        rows.append([name, f"**{holds_under(verdicts)}**", *words])
        entries = [c._replace(row=f"{c.row}, {s}") for s, found in each.items() for c in found]
        sections.append(f"### {name}\n\n{matrix(entries)}\n")
    summary = text.table(["Claim", "Holds under", "Rising inertia", "Falling inertia"], rows)
    return "\n".join([_INTRODUCTION, summary + "\n", _defaults(outcomes), _METHOD, *sections])


def holds_under(verdicts: dict[str, str]) -> str:
    """From the verdict under each of two schedules.

    >>> holds_under({"rising": "Mixed", "falling": "Holds in part"})
    'One: falling, in part'
    """
    held = {name: word for name, word in verdicts.items() if word.startswith("Holds")}
    scope = ("Neither", f"One: {''.join(held)}", "Both")[len(held)]
    return scope + ", in part" * ("Holds in part" in held.values())


def _defaults(outcomes: Outcomes) -> str:
    """Several tables repeat an experiment of `fit`. Each counts once, against its best rival."""
    rivals: dict[tuple[Experiment, str], list[tuple[int, Cell]]] = defaultdict(list)
    for number, table in enumerate(_NUMBERED[2:], start=3):
        for cell in table.cells:
            if cell.paper is not None and cell.measure != "seconds":
                rivals[Experiment(cell.experiment.problem), cell.measure].append((number, cell))
    rows = []
    for (experiment, output), found in rivals.items():
        ours = values(Cell("", FIT, experiment, output), outcomes)
        best = min(cell.paper or np.inf for _, cell in found)
        rerun = min(values(c.under(each), outcomes).mean() for _, c in found for each in BOTH)
        tables = ", ".join(dict.fromkeys(str(number) for number, _ in found))
        below = "yes" if ours.mean() < best else "**no**"
        name = " ".join(map(str, [*experiment.problem, output]))
        rows.append([name, tables, best, rerun, ours.mean(), np.median(ours), below])
    header = ["Data", "Tables", "Paper's best", "Best rerun", "Mean", "Median", "Below the paper"]
    return (
        f"## `{FIT}` against the paper's best figure\n\nIts mean test MSE is below the paper's "
        f'best in {sum(row[-1] == "yes" for row in rows)} of {len(rows)} distinct cases. "Best '
        "rerun\" is the least mean of the paper's methods here, under either inertia.\n\n"
        f"{text.table(header, rows)}\n"
    )
