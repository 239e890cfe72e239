"""A table's runs beside the paper's figures, as Markdown, JSON and LaTeX."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cgpjax.display import text
from cgpjax.paper import headline, screen, settings_table
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.standings import LEGEND
from cgpjax.paper.tables import INERTIAS, PRINTED, TABLES, Cell, Reading, Table, title
from cgpjax.runtime import machine

_COUNTS = ("evaluations", "gradients", "restarts", "refinements", "seconds")
_MOST_BASELINES = 5  # lines; more do not fit the screen, and go with the detail
_READINGS = {  # a heading, and a key of the JSON
    PRINTED: ("Rising inertia, as printed", "cells"),
    Reading(True): ("Falling inertia", "cells_falling"),
    Reading(False, True): ("Rising inertia, at equal cost", "cells_at_equal_cost"),
    Reading(True, True): ("Falling inertia, at equal cost", "cells_falling_at_equal_cost"),
}


def footer(target: str) -> str:
    return f"Made by `make {target}` on {machine.describe()}\n"


@dataclass(frozen=True)
class Report:
    name: str  # a key of TABLES
    protocol: Protocol
    outcomes: Outcomes
    published: Outcomes | None = None  # the saved runs of the full protocol, beside a reduced run

    @property
    def table(self) -> Table:
        return TABLES[self.name]

    @property
    def parts(self) -> dict[Reading, list[Cell]]:
        return {reading: self.table.under(reading) for reading in self.table.readings}

    @property
    def title(self) -> str:
        return f"{title(self.name)}: {self.table.title}"

    def overview(self) -> str:
        """The claim, the verdict and one screen of figures."""
        if not self.table.cells:
            figures = text.table(settings_table.HEADER, settings_table.rows(self.protocol))
            return f"# {self.title}\n\n{self._reduced}{settings_table.SCOPE}\n\n{figures}\n"
        parts = [f"# {self.title}", self._opening(), self._screen(equal_cost=False)]
        baselines = screen.baselines(self.table, self.outcomes)
        if 0 < len(baselines) <= _MOST_BASELINES:
            parts.append(text.table(baselines[0], baselines[1:]))
        idle = headline.idle_methods(self.name, self._inertias(self.protocol), self.outcomes)
        if remarks := " ".join(filter(None, [self.table.remark, idle])):
            parts.append(remarks)
        parts.append(f"{self._reduced}There are {_count(self.outcomes)} runs. {LEGEND}")
        return "\n\n".join(parts) + "\n"

    def markdown(self) -> str:
        """The overview, and then the detail."""
        if not self.table.cells:
            return self.overview()
        parts = []
        if len(baselines := screen.baselines(self.table, self.outcomes)) > _MOST_BASELINES:
            parts += ["## Simpler tools", text.table(baselines[0], baselines[1:])]
        if any(reading.equal_cost for reading in self.table.readings):
            parts += ["## At equal cost", self._screen(equal_cost=True)]
        parts += [
            "## Spread",
            "The ratio is the median over paired runs, with its 95% interval.",
            self._spread(),
            "## Fitness and cost",
            "Means for one run. Seconds are those of one core, without compiling.",
            self._costs(),
            footer(self.name),
        ]
        return f"{self.overview()}\n" + "\n\n".join(parts)

    def json(self) -> str:
        """One cell or experiment to a line. A failed run is null."""
        parts = {
            _READINGS[reading][1]: [
                {"row": c.row, "column": c.column, "paper": c.paper}
                | {"experiment": c.experiment.name, "runs": _plain(c.values(self.outcomes))}
                for c in cells
            ]
            or [
                {"row": name, "column": "In use", "paper": paper, "runs": [value]}
                for name, _, value, paper in settings_table.rows(self.protocol)
            ]
            for reading, cells in self.parts.items()
        }
        kept = ("fitness", "all_records_mse", "hash", *_COUNTS)
        experiments = [
            {"name": each.name} | {name: _plain(outcome[name]) for name in kept if name in outcome}
            for each, outcome in self.outcomes.items()
        ]
        totals = {
            name: sum(np.sum(outcome.get(name, 0)).item() for outcome in self.outcomes.values())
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
        header, rows = self._grid(self.table.cells)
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
                rf"\caption{{{_tex(self.table.title)}. {_tex(self._caption)}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
                lines[0] + r" \hline",
                *lines[1:],
                r"\end{tabular}",
                "\\end{table*}\n",
            ]
        )

    @property
    def _reduced(self) -> str:
        return self.protocol.warning.replace("\n\n", " ")

    @property
    def _caption(self) -> str:
        if not self.table.cells:
            return f"{self._reduced}A blank means that the paper does not say."
        return (
            f"{self._reduced}Means of {_count(self.outcomes)} runs, with any figure of the paper "
            "in brackets. Our verdicts rest on medians."
        ) + " The inertia first rises, as in its Table 2." * (len(self.parts) > 1)

    def _inertias(self, protocol: Protocol) -> dict[str, Reading]:
        """By name. A study that sets the inertia in its own columns has one, with no name."""
        if len(self.table.readings) == 1:
            return {"": PRINTED}
        is_printed = not {"inertia_start", "inertia_end"} & protocol.changes.keys()
        return {"rising" if is_printed else "given": PRINTED, "falling": INERTIAS["falling"]}

    def _opening(self) -> str:
        own = headline.verdict(self.name, self._inertias(self.protocol), self.outcomes)
        lines = [headline.claim(self.name)]
        if self.published:
            full = headline.verdict(self.name, self._inertias(Protocol()), self.published)
            lines.append(f"**Our verdict**, from the {_count(self.published)} saved runs: {full}")
            lines.append(f"In these {_count(self.outcomes)} runs {own}")
        else:
            lines.append(f"**Our verdict:** {own}")
        return "\n".join(lines)

    def _screen(self, equal_cost: bool) -> str:
        readings = {
            name.capitalize(): reading._replace(equal_cost=equal_cost)
            for name, reading in self._inertias(self.protocol).items()
        }
        return screen.searches(self.table, readings, self.outcomes)

    def _grid(self, cells: list[Cell]) -> tuple[list[str], list[list[Any]]]:
        if not cells:
            return settings_table.HEADER, settings_table.rows(self.protocol)
        shown: dict[str, dict[str, str]] = {}
        for cell in cells:
            runs = cell.values(self.outcomes)
            failed = np.isinf(runs).sum()
            mean = f"{failed} failed" if failed else text.number(runs.mean())
            paper = "" if cell.paper is None else f" ({text.number(cell.paper)})"
            shown.setdefault(cell.row, {})[cell.column] = mean + paper
        return text.grid(shown)

    def _spread(self) -> str:
        rows = []
        for reading, cells in self.parts.items():
            ranked = screen.ranked(self.table, reading, self.outcomes).items()
            ratios = {place: ratio.ratio() for place, (_, ratio) in ranked if ratio}
            suffix = ", falling" * reading.falling + ", equal cost" * reading.equal_cost
            for cell in cells:
                runs = cell.values(self.outcomes)
                marks = np.quantile(runs, [0, 0.25, 0.75, 1], method="inverted_cdf")
                middle = cell.paper, runs.mean(), np.median(runs)
                ends = sum(runs == np.inf), ratios.get((cell.row, cell.column))
                rows.append([cell.row, cell.column + suffix, *middle, *marks, *ends])
        names = ["Paper", "Mean", "Median", "Least", "25%", "75%", "Most", "Failed"]
        return text.table(["Row", "Column", *names, "Over the best"], rows)

    def _costs(self) -> str:
        rows = [
            [
                experiment.name,
                outcome["fitness"].mean() if "fitness" in outcome else None,
                ", ".join(map(text.number, outcome["all_records_mse"].mean(axis=0))),
                *(outcome[name].mean() if name in outcome else None for name in _COUNTS),
            ]
            for experiment, outcome in self.outcomes.items()
        ]
        names = ["Experiment", "Fitness reached", "MSE on all records"]
        return text.table([*names, *map(str.capitalize, _COUNTS)], rows)


def _count(outcomes: Outcomes) -> str:
    counts = sorted({len(outcome["seconds"]) for outcome in outcomes.values()})
    return " or ".join(map(str, counts))


def _plain(array: np.ndarray) -> Any:
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
    return array.tolist()


def _tex_row(cells: Iterable[Any]) -> str:
    return " & ".join(f"{{{_tex(cell)}}}" for cell in cells) + r" \\"


def _tex(cell: Any) -> str:
    return re.sub(r"([_%&#])", r"\\\1", text.number(cell)).replace(">=", r"$\geq$")
