"""Verdicts on the paper's claims, from paired comparisons of the saved runs."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from cgpjax.display import text
from cgpjax.paper.experiment import FIT
from cgpjax.paper.report import Outcomes, values
from cgpjax.paper.tables import TABLES

ALIKE = 2  # errors within this factor of each other are alike
Runs = Callable[[int | str, str, str], np.ndarray]  # table, row and column
_INTRODUCTION = f"""# The paper's claims

`make claims` computes this page from the saved runs; [Reproducing the paper](paper.md) gives the
protocol and the reasons for the disagreements.

Run i of every method has the same data and split, so each entry is the median over runs of a ratio
of test MSEs, with its exact 95% interval from order statistics. An entry is marked **yes** where
the whole interval lies on the claimed side of 1, **no** where it lies on the other, and ? where the
runs do not decide. "Alike" means within a factor of {ALIKE}. The intervals are not widened for the
number of comparisons, so expect one in twenty to miss.
"""


class Comparison(NamedTuple):
    """The claim that `first` is below `second`, or that the two are alike."""

    row: str
    column: str
    first: np.ndarray
    second: np.ndarray
    alike: bool = False

    def interval(self) -> tuple[float, float, float]:
        """The median ratio and its 95% interval. Fewer than six runs bound nothing."""
        with np.errstate(all="ignore"):
            ratios = np.sort(np.where(self.first == self.second, 1, self.first / self.second))
        rank = int(binom.ppf(0.025, len(ratios), 0.5))
        low, high = (ratios[rank - 1], ratios[-rank]) if rank else (0, np.inf)
        return float(np.median(ratios)), low, high

    def supported(self) -> bool | None:
        _, low, high = self.interval()
        least, most = (1 / ALIKE, ALIKE) if self.alike else (-1, 1)
        if least < low and high < most:
            return True
        return False if high < least or low > most else None


def verdict(comparisons: list[Comparison]) -> str:
    marks = [each.supported() for each in comparisons]
    yes, no = marks.count(True), marks.count(False)
    if no:
        word = "Mixed" if yes else "Fails"
    else:
        word = "Holds" if yes == len(marks) else "Holds in part" if yes else "Not shown"
    return f"**{word}**: {yes} for, {no} against, {marks.count(None)} undecided"


def page(outcomes: Outcomes) -> str:
    def runs(table: int | str, row: str, column: str) -> np.ndarray:
        cells = TABLES[f"table-{table}" if isinstance(table, int) else table].cells
        return values(next(c for c in cells if (c.row, c.column) == (row, column)), outcomes)

    claims = _paper_claims(runs) | _studies(runs)
    summary = text.table(["Claim", "Verdict"], [[name, verdict(c)] for name, c in claims.items()])
    sections = [f"## {name}\n\n{verdict(c)}.\n\n{_matrix(c)}\n" for name, c in claims.items()]
    return "\n".join([_INTRODUCTION, summary + "\n", *sections, _defaults(outcomes)])


def _paper_claims(runs: Runs) -> dict[str, list[Comparison]]:
    def against(tables: range, *pairs: tuple[str, str]) -> list[Comparison]:
        return [
            Comparison(f"Table {t}, {row}", f"{a} / {b}", runs(t, row, a), runs(t, row, b))
            for t in tables
            for row in _rows(f"table-{t}")
            for a, b in pairs
        ]

    def seconds(size: str) -> np.ndarray:
        return runs(11, f"{size} y1", "Hybrid seconds")

    wide, narrow = "Model 1, [0, 100]", "Model 2, [0, 1]"
    errors = runs(1, "MSE", narrow), runs(1, "MSE", wide)
    by_nll = np.where(runs(1, "NLL", narrow) > runs(1, "NLL", wide), errors, errors[::-1])
    populations, sizes = _rows("table-3"), _growth()
    rivals = ("Gradient-based", "Multi-start", "CG", "BFGS")
    return {
        "NLL is a poor gauge of quality (Table 1)": [
            Comparison("Model with the worse NLL / the better", "MSE", *by_nll),
            Comparison("Range [0, 1] / [0, 100]", "MSE", *errors),
        ],
        "The two fitnesses do alike (Table 3)": [
            Comparison(row, "MSE fitness / NLL", runs(3, row, "PSO/2"), runs(3, row, "PSO/1"), True)
            for row in populations
        ],
        "Larger swarms do better (Table 3)": [
            Comparison(f"{large} / {small}", pso, runs(3, large, pso), runs(3, small, pso))
            for small, large in [*pairwise(populations), (populations[0], populations[-1])]
            for pso in ("PSO/1", "PSO/2")
        ],
        "PSO beats CG and BFGS (Tables 4-6)": against(
            range(4, 7), ("PSO/2", "CG"), ("PSO/2", "BFGS")
        ),
        "Each enhancement beats the standard swarm (Tables 7-10)": against(
            range(7, 11), *((name, "Standard") for name in (*rivals[:2], "Hybrid"))
        ),
        "The hybrid is best (Tables 7-10)": against(
            range(7, 11), *(("Hybrid", name) for name in rivals)
        ),
        "MSE fitness is better than NLL (Table 8 against 7)": [
            Comparison(f"{method}, MSE / NLL", y, runs(8, y, method), runs(7, y, method))
            for method in ("Standard", "Hybrid", *rivals)
            for y in ("y1", "y2")
        ],
        "Error falls with more data (Table 11)": [
            Comparison(
                f"{b} / {a}", y, runs(11, f"{b} {y}", "Hybrid"), runs(11, f"{a} {y}", "Hybrid")
            )
            for a, b in sizes
            for y in ("y1", "y2")
        ],
        "Time grows with more data (Table 11)": [
            Comparison(f"{a} / {b}", "Seconds", seconds(a), seconds(b)) for a, b in sizes
        ],
    }


def _studies(runs: Runs) -> dict[str, list[Comparison]]:
    def changed(study: str) -> list[Comparison]:
        return [
            Comparison(
                f"{cell.column} / as in Table 8",
                cell.row,
                runs(study, cell.row, cell.column),
                runs(study, cell.row, cell.column.partition(",")[0]),
            )
            for cell in TABLES[study].cells
            if "," in cell.column
        ]

    return {
        "Our question: is a falling inertia better than the printed one?": changed("study-inertia"),
        "Our question: do the literal 2000 restarts help?": changed("study-restarts"),
    }


def _rows(table: str) -> list[str]:
    return list(dict.fromkeys(cell.row for cell in TABLES[table].cells))


def _growth() -> list[tuple[str, str]]:
    """Each training size of Table 11 with the next of the same trajectory."""
    sizes = [row.removesuffix(" y1") for row in _rows("table-11") if row.endswith("y1")]
    return [(a, b) for a, b in pairwise(sizes) if a.split()[0] == b.split()[0]]


def _matrix(comparisons: list[Comparison]) -> str:
    rows: dict[str, list[str]] = {}
    for each in comparisons:
        mark = {True: "**yes**", False: "**no**", None: "?"}[each.supported()]
        median, low, high = (f"{float(f'{value:.2g}'):g}" for value in each.interval())
        rows.setdefault(each.row, []).append(f"{median} [{low}, {high}] {mark}")
    columns = dict.fromkeys(each.column for each in comparisons)
    return text.table(["", *columns], [[row, *entries] for row, entries in rows.items()])


def _defaults(outcomes: Outcomes) -> str:
    rows = []
    for number in range(3, 12):
        cells = [c for c in TABLES[f"table-{number}"].cells if c.measure != "seconds"]
        for cell in (c for c in cells if c.column == FIT):
            rivals = [c for c in cells if c.row == cell.row and c.paper is not None]
            best, ours = min(c.paper or np.inf for c in rivals), values(cell, outcomes)
            rerun = min(values(c, outcomes).mean() for c in rivals)
            below = "yes" if ours.mean() < best else "**no**"
            rows.append([number, cell.row, best, rerun, ours.mean(), np.median(ours), below])
    header = ["Table", "Row", "Paper's best", "Best rerun", "Mean", "Median", "Below the paper"]
    return (
        f"## `{FIT}` against the paper's best figure\n\nIts mean is below the paper's best in "
        f'{sum(row[-1] == "yes" for row in rows)} of {len(rows)} rows. "Best rerun" is the least '
        f"mean of the paper's methods here.\n\n{text.table(header, rows)}\n"
    )
