"""A table's runs beside the paper's figures, as Markdown, JSON and LaTeX."""

import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.paper.experiment import Experiment
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import TABLES, Cell
from cgpjax.runtime import machine

_COUNTS = ("evaluations", "gradients", "restarts", "refinements", "seconds")
_SETTINGS_HEADER = ["Setting", "Meaning", "In use", "Paper"]


def values(cell: Cell, outcomes: Outcomes) -> np.ndarray:
    """Each run's value. A failed run is inf, so that it spoils a mean and ranks last."""
    outcome = outcomes[cell.experiment]
    if cell.measure in outcome:
        found = outcome[cell.measure]
    else:
        found = outcome["test_mse"][:, int(cell.measure.removeprefix("y")) - 1]
    return np.where(np.isfinite(found), found, np.inf)


def footer(target: str) -> str:
    return f"Made by `make {target}` on {machine.describe()}\n"


@dataclass(frozen=True)
class Report:
    name: str  # a key of TABLES
    protocol: Protocol
    outcomes: Outcomes

    @property
    def cells(self) -> list[Cell]:
        return TABLES[self.name].cells

    @property
    def title(self) -> str:
        return f"{self.name.replace('-', ' ').capitalize()}: {TABLES[self.name].title}"

    @property
    def scope(self) -> str:
        """What was run, and whether that is the full protocol."""
        reduced = self.protocol.warning.replace("\n\n", " ")
        if not self.cells:
            return f"{reduced}A blank means that the paper does not say."
        counts = sorted({len(outcome["seconds"]) for outcome in self.outcomes.values()})
        runs = " or ".join(map(str, counts))
        return f"{reduced}Means of {runs} runs, with any figure of the paper in brackets."

    def overview(self) -> str:
        """The table in the paper's layout."""
        return f"# {self.title}\n\n{self.scope}\n\n{text.table(*self._grid())}\n"

    def markdown(self) -> str:
        if not self.cells:
            return self.overview()
        return (
            f"{self.overview()}\n## Spread\n\n{self._spread()}\n\n## Fitness and cost\n\n"
            "Means for one run. Seconds are those of one core, without compiling.\n\n"
            f"{self._costs()}\n\n{footer(self.name)}"
        )

    def json(self) -> str:
        """One cell or experiment to a line. A failed run is null."""
        cells = [
            {"row": c.row, "column": c.column, "paper": c.paper, "experiment": c.experiment.name}
            | {"runs": _plain(values(c, self.outcomes))}
            for c in self.cells
        ] or [
            {"row": name, "column": "In use", "paper": paper, "runs": [value]}
            for name, _, value, paper in self._settings()
        ]
        kept = ("fitness", "all_records_mse", "hash", *_COUNTS)
        experiments = [
            {"name": each.name} | {name: _plain(outcome[name]) for name in kept if name in outcome}
            for each, outcome in self.outcomes.items()
        ]
        totals = {
            name: sum(outcome[name].sum().item() for outcome in self.outcomes.values())
            for name in ("evaluations", "seconds")
        }
        head = {"table": self.name, "title": self.title, "reduced": bool(self.protocol.changes)}
        head |= {"seed": self.protocol.seed, "settings": asdict(self.protocol), **totals}
        head |= {"versions": machine.versions(), "hardware": machine.hardware()}
        lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in head.items()]
        for name, items in {"cells": cells, "experiments": experiments}.items():
            lines.append(f'"{name}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]")
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def latex(self) -> str:
        header, rows = self._grid()
        lines = [
            " & ".join(f"{{{_tex(cell)}}}" for cell in row) + r" \\" for row in [header, *rows]
        ]
        return "\n".join(
            [
                r"\begin{table*}",
                rf"\caption{{{_tex(TABLES[self.name].title)}. {_tex(self.scope)}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
                lines[0] + r" \hline",
                *lines[1:],
                r"\end{tabular}",
                "\\end{table*}\n",
            ]
        )

    def _settings(self) -> list[list[Any]]:
        return [
            [s.name, s.metadata["meaning"], getattr(self.protocol, s.name), s.metadata["paper"]]
            for s in fields(self.protocol)
        ]

    def _grid(self) -> tuple[list[str], list[list[Any]]]:
        if not self.cells:
            return _SETTINGS_HEADER, self._settings()
        shown: dict[str, dict[str, str]] = {}
        for cell in self.cells:
            runs = values(cell, self.outcomes)
            failed = np.isinf(runs).sum()
            mean = f"{failed} failed" if failed else text.number(runs.mean())
            paper = "" if cell.paper is None else f" ({text.number(cell.paper)})"
            shown.setdefault(cell.row, {})[cell.column] = mean + paper
        columns = list(dict.fromkeys(cell.column for cell in self.cells))
        return ["", *columns], [[row, *map(found.get, columns)] for row, found in shown.items()]

    def _spread(self) -> str:
        rows = []
        for cell in self.cells:
            runs = values(cell, self.outcomes)
            marks = np.quantile(runs, [0.5, 0, 0.25, 0.75, 1], method="inverted_cdf")
            rows.append(
                [cell.row, cell.column, cell.paper, runs.mean(), *marks, sum(runs == np.inf)]
            )
        names = ["Paper", "Mean", "Median", "Least", "25%", "75%", "Most", "Failed"]
        return text.table(["Row", "Column", *names], rows)

    def _costs(self) -> str:
        rows = [
            [
                experiment.name,
                outcome["fitness"].mean(),
                ", ".join(map(text.number, outcome["all_records_mse"].mean(axis=0))),
                *(outcome[name].mean() if name in outcome else None for name in _COUNTS),
            ]
            for experiment, outcome in self.outcomes.items()
        ]
        names = ["Experiment", "Fitness reached", "MSE on all records"]
        return text.table([*names, *map(str.capitalize, _COUNTS)], rows)


def _plain(array: np.ndarray) -> Any:
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
    return array.tolist()


def _tex(cell: Any) -> str:
    return re.sub(r"([_%&#])", r"\\\1", text.number(cell)).replace(">=", r"$\geq$")
