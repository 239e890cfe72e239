"""The paper's claims, each as paired comparisons of the saved runs under one inertia schedule."""

from collections.abc import Iterable
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from cgpjax.paper.comparison import Comparison
from cgpjax.paper.report import values
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import DESCENTS, SWARMS, TABLES, Cell, Reading

ALIKE = 2  # errors or times within this factor of each other
EQUALLY_WELL = 4  # the paper says so of its Table 6's first row, whose figures span a factor of 3.6
_EARLY = 0.3  # of the iterations: the paper's 150 of 500
_ENHANCED = ("Gradient-based", "Multi-start", "Hybrid")
_OUTPUTS = ("y1", "y2")
Claims = dict[str, list[Comparison]]


class Runs(NamedTuple):
    outcomes: Outcomes
    reading: Reading

    def cell(self, table: int, row: str, column: str) -> Cell:
        cells = TABLES[f"table-{table}"].cells
        return next(c for c in cells if (c.row, c.column) == (row, column)).under(self.reading)

    def __call__(self, table: int, row: str, column: str) -> np.ndarray:
        return values(self.cell(table, row, column), self.outcomes)

    def seconds(self, table: int, row: str, column: str) -> np.ndarray:
        """One for each batch, since its runs were timed together."""
        outcome = self.outcomes[self.cell(table, row, f"{column} seconds").experiment]
        return outcome["seconds"][np.unique(outcome["batch"], return_index=True)[1]]

    def fitness(self, table: int, row: str, column: str, share: float) -> np.ndarray:
        """After that share of the iterations. An NLL becomes the variance that would give it."""
        experiment = self.cell(table, row, column).experiment
        history = self.outcomes[experiment]["history"].astype(float)
        best = history[:, round(share * (history.shape[1] - 1))]
        return experiment.as_error(best)

    def against(self, tables: Iterable[int], pairs: Iterable[tuple[str, str]]) -> list[Comparison]:
        return [
            Comparison(f"Table {t}, {row}", f"{a} / {b}", self(t, row, a), self(t, row, b))
            for t, (a, b) in product(tables, pairs)
            for row in TABLES[f"table-{t}"].rows
        ]


def under(falling: bool, outcomes: Outcomes) -> Claims:
    runs = Runs(outcomes, Reading(falling))
    return _fitnesses(runs) | _standard(runs) | _enhanced(runs) | _convergence(runs) | _sizes(runs)


def _fitnesses(runs: Runs) -> Claims:
    wide, narrow = "Model 1, [0, 100]", "Model 2, [0, 1]"
    errors = runs(1, "MSE", narrow), runs(1, "MSE", wide)
    by_nll = np.where(runs(1, "NLL", narrow) > runs(1, "NLL", wide), errors, errors[::-1])
    return {
        "The model with the worse NLL predicts better (Table 1)": [
            Comparison("Worse NLL / better", "MSE", *by_nll)
        ],
        "The two fitnesses do alike (Table 3)": [
            Comparison(row, "PSO/2 / PSO/1", runs(3, row, "PSO/2"), runs(3, row, "PSO/1"), ALIKE)
            for row in TABLES["table-3"].rows
        ],
        "The two fitnesses take alike times (Table 3)": [
            Comparison(
                row,
                "PSO/2 / PSO/1",
                runs.seconds(3, row, "PSO/2"),
                runs.seconds(3, row, "PSO/1"),
                ALIKE,
            )
            for row in TABLES["table-3"].rows
        ],
        "Swarms do better with MSE fitness than with NLL (Table 8 against 7)": [
            Comparison(y, f"{swarm}, MSE / NLL", runs(8, y, swarm), runs(7, y, swarm))
            for y, swarm in product(_OUTPUTS, SWARMS)
        ],
    }


def _standard(runs: Runs) -> Claims:
    steps = list(product(pairwise(TABLES["table-3"].rows), ("PSO/1", "PSO/2")))
    narrow, wide = TABLES["table-6"].rows
    rivals = [("PSO/2", name) for name in DESCENTS]
    return {
        "Larger swarms do better (Table 3)": [
            Comparison(f"{large} / {small}", pso, runs(3, large, pso), runs(3, small, pso))
            for (small, large), pso in steps
        ],
        "Larger swarms take longer (Table 3)": [
            Comparison(f"{a} / {b}", pso, runs.seconds(3, a, pso), runs.seconds(3, b, pso))
            for (a, b), pso in steps
        ],
        "PSO beats CG and BFGS with two outputs (Tables 4 and 5)": runs.against((4, 5), rivals),
        "In a narrow range all three do equally well (Table 6)": [
            Comparison(narrow, f"{a} / {b}", runs(6, narrow, a), runs(6, narrow, b), EQUALLY_WELL)
            for a, b in [*rivals, ("CG", "BFGS")]
        ],
        "In a wide range PSO beats CG and BFGS (Table 6)": [
            Comparison(wide, f"{a} / {b}", runs(6, wide, a), runs(6, wide, b)) for a, b in rivals
        ],
    }


def _enhanced(runs: Runs) -> Claims:
    others = [name for name in SWARMS | DESCENTS if name != "Hybrid"]
    claims = {
        "Each enhancement beats the standard swarm": (10, product(_ENHANCED, ["Standard"])),
        "Each enhancement beats CG and BFGS": (8, product(_ENHANCED, DESCENTS)),
        "The hybrid is best": (10, product(["Hybrid"], others)),
    }
    found, at_equal_cost = {}, runs._replace(reading=runs.reading._replace(equal_cost=True))
    for words, (last, pairs) in claims.items():
        scope = range(7, last + 1), list(pairs)
        found[f"{words} (Tables 7-{last})"] = runs.against(*scope)
        found[f"{words}, at equal cost"] = at_equal_cost.against(*scope)
    return found


def _convergence(runs: Runs) -> Claims:
    def ahead(tables: range, pairs: Iterable[tuple[str, str]], share: float) -> list[Comparison]:
        return [
            Comparison(
                f"Table {t}, {row.removesuffix('y1')}fitness",
                f"{a} / {b}",
                runs.fitness(t, row, a, share),
                runs.fitness(t, row, b, share),
            )
            for t, (a, b) in product(tables, pairs)
            for row in TABLES[f"table-{t}"].rows[::2]
        ]

    # Until they first stall after the switch, the hybrid and the multi-start swarm are the same.
    return {
        "Restarting swarms are ahead early (Figure 3)": ahead(
            range(7, 9), product(["Multi-start"], ["Standard", "Gradient-based"]), _EARLY
        ),
        "Refining swarms reach a better fitness (Figures 3, 5 and 6)": ahead(
            range(7, 11), product(["Gradient-based", "Hybrid"], ["Standard", "Multi-start"]), 1
        ),
    }


def _sizes(runs: Runs) -> Claims:
    def error(size: str, output: str) -> np.ndarray:
        return runs(11, f"{size} {output}", "Hybrid")

    def seconds(size: str) -> np.ndarray:
        return runs.seconds(11, f"{size} y1", "Hybrid")

    def exponential(first: str, _: str, third: str, last: str) -> Comparison:
        a, b, c = (int(size.split()[1]) for size in (first, third, last))
        expected = seconds(third) * (seconds(third) / seconds(first)) ** ((c - b) / (b - a))
        column = "Seconds / an exponential through the first and third sizes"
        return Comparison(last, column, seconds(last), expected, ALIKE)

    sizes = [row.removesuffix(" y1") for row in TABLES["table-11"].rows[::2]]
    step, curve = sizes[:4], sizes[4:]
    growth = [*pairwise(step), *pairwise(curve)]
    return {
        "Error falls with more data (Table 11)": [
            Comparison(f"{b} / {a}", y, error(b, y), error(a, y))
            for (a, b), y in product(growth, _OUTPUTS)
        ],
        "Step needs fewer records than Curve (Table 11)": [
            Comparison(f"{step[i]} / {curve[j]}", y, error(step[i], y), error(curve[j], y))
            for (i, j), y in product([(0, 0), (1, 1), (2, 3)], _OUTPUTS)
        ],
        "Time grows exponentially with the data (Table 11)": [
            exponential(*step),
            exponential(*curve),
        ],
    }
