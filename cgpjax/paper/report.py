"""A table's runs beside the paper's figures, as Markdown, JSON and LaTeX."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.paper.experiment import EQUAL_COST
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import PRINTED, TABLES, Cell, Reading
from cgpjax.runtime import machine

_COUNTS = ("evaluations", "gradients", "restarts", "refinements", "seconds")
_SETTINGS_HEADER = ["Setting", "Meaning", "In use", "Paper"]
_READINGS = {  # a heading, and a key of the JSON
    PRINTED: ("Rising inertia, as printed", "cells"),
    Reading(True): ("Falling inertia", "cells_falling"),
    Reading(False, True): ("Rising inertia, at equal cost", "cells_at_equal_cost"),
    Reading(True, True): ("Falling inertia, at equal cost", "cells_falling_at_equal_cost"),
}


def values(cell: Cell, outcomes: Outcomes) -> np.ndarray:
    """Each run's value. A failed run is inf, so that it spoils a mean and ranks last."""
    outcome = outcomes[cell.experiment]
    if cell.measure in outcome:
        found = outcome[cell.measure]
    else:
        errors = (
            outcome["test_mse_by_cost"][:, EQUAL_COST] if cell.equal_cost else outcome["test_mse"]
        )
        found = errors[:, int(cell.measure.removeprefix("y")) - 1]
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
    def parts(self) -> dict[Reading, list[Cell]]:
        table = TABLES[self.name]
        return {reading: table.under(reading) for reading in table.readings}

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
        scope = f"{reduced}Means of {runs} runs, with any figure of the paper in brackets."
        return scope + " The inertia first rises, as in its Table 2." * (len(self.parts) > 1)

    def overview(self) -> str:
        """The table in the paper's layout, and then under each other reading."""
        first, *others = (text.table(*self._grid(cells)) for cells in self.parts.values())
        headed = zip(list(self.parts)[1:], others, strict=True)
        rest = "".join(f"\n## {_READINGS[reading][0]}\n\n{table}\n" for reading, table in headed)
        return f"# {self.title}\n\n{self.scope}\n\n{first}\n{rest}"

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
        parts = {
            _READINGS[reading][1]: [
                {"row": c.row, "column": c.column, "paper": c.paper}
                | {"experiment": c.experiment.name, "runs": _plain(values(c, self.outcomes))}
                for c in cells
            ]
            or [
                {"row": name, "column": "In use", "paper": paper, "runs": [value]}
                for name, _, value, paper in self._settings()
            ]
            for reading, cells in self.parts.items()
        }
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
        for name, items in (parts | {"experiments": experiments}).items():
            lines.append(f'"{name}": [\n' + ",\n".join(map(json.dumps, items)) + "\n]")
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def latex(self) -> str:
        header, rows = self._grid(self.cells)
        lines = list(map(_tex_row, [header, *rows]))
        for reading, cells in list(self.parts.items())[1:]:
            columns, rows = self._grid(cells)
            lines.append(
                rf"\hline \multicolumn{{{len(header)}}}{{l}}{{{_READINGS[reading][0]}}} \\"
            )
            lines += [
                _tex_row(map(dict(zip(columns, row, strict=True)).get, header)) for row in rows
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

    def _grid(self, cells: list[Cell]) -> tuple[list[str], list[list[Any]]]:
        if not cells:
            return _SETTINGS_HEADER, self._settings()
        shown: dict[str, dict[str, str]] = {}
        for cell in cells:
            runs = values(cell, self.outcomes)
            failed = np.isinf(runs).sum()
            mean = f"{failed} failed" if failed else text.number(runs.mean())
            paper = "" if cell.paper is None else f" ({text.number(cell.paper)})"
            shown.setdefault(cell.row, {})[cell.column] = mean + paper
        return text.grid(shown)

    def _spread(self) -> str:
        rows = []
        for reading, cells in self.parts.items():
            for cell in cells:
                runs = values(cell, self.outcomes)
                marks = np.quantile(runs, [0, 0.25, 0.75, 1], method="inverted_cdf")
                column = (
                    cell.column
                    + ", falling" * reading.falling
                    + ", equal cost" * reading.equal_cost
                )
                middle = cell.paper, runs.mean(), np.median(runs)
                rows.append([cell.row, column, *middle, *marks, sum(runs == np.inf)])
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


def _tex_row(cells: Iterable[Any]) -> str:
    return " & ".join(f"{{{_tex(cell)}}}" for cell in cells) + r" \\"


def _tex(cell: Any) -> str:
    return re.sub(r"([_%&#])", r"\\\1", text.number(cell)).replace(">=", r"$\geq$")
