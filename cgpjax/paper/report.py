"""A table's runs beside the paper's figures, as Markdown, JSON and LaTeX."""

import json
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass

import numpy as np

from cgpjax.display import text
from cgpjax.paper import headline, screen, settings_table
from cgpjax.paper.comparison import TextRow
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.standings import LEGEND
from cgpjax.paper.tables import INERTIAS, PRINTED, TABLES, Cell, Interpretation, PaperTable, title
from cgpjax.runtime import machine

_COUNTS = ("evaluations", "gradients", "restarts", "refinements", "seconds")
_MOST_BASELINES = 6  # lines with the header; more do not fit the screen, and go with the detail
_HEADINGS = {
    PRINTED: "Rising inertia, as printed",
    Interpretation(falling=True): "Falling inertia",
    Interpretation(equal_cost=True): "Rising inertia, at equal cost",
    Interpretation(falling=True, equal_cost=True): "Falling inertia, at equal cost",
}
_JSON_KEYS = {
    PRINTED: "cells",
    Interpretation(falling=True): "cells_falling",
    Interpretation(equal_cost=True): "cells_at_equal_cost",
    Interpretation(falling=True, equal_cost=True): "cells_falling_at_equal_cost",
}


def footer(target: str) -> str:
    return f"Made by `make {target}` on {machine.describe()}\n"


@dataclass(frozen=True)
class TableReport:
    """One table with its runs, ready to be written in each format."""

    name: str  # a key of TABLES
    protocol: Protocol
    outcomes: Outcomes
    published: Outcomes | None = None  # the saved runs of the full protocol, beside a reduced run

    @property
    def table(self) -> PaperTable:
        return TABLES[self.name]

    @property
    def parts(self) -> dict[Interpretation, list[Cell]]:
        return {reading: self.table.under(reading) for reading in self.table.readings}

    @property
    def title(self) -> str:
        return f"{title(self.name)}: {self.table.title}"

    def overview(self) -> str:
        """Write the claim, the verdict and one screen of figures."""
        if not self.table.cells:
            figures = text.table(settings_table.HEADER, settings_table.rows(self.protocol))
            return f"# {self.title}\n\n{self._reduced}{settings_table.SCOPE}\n\n{figures}\n"
        parts = [f"# {self.title}", self._opening(), self._screen(equal_cost=False)]
        baselines = screen.baselines(self.table, self.outcomes)
        if 0 < len(baselines.splitlines()) <= _MOST_BASELINES:
            parts.append(baselines)
        idle = headline.idle_methods(self.name, self._inertias(self.protocol), self.outcomes)
        if remarks := " ".join(filter(None, [self.table.remark, idle])):
            parts.append(remarks)
        parts.append(f"{self._reduced}There are {_count(self.outcomes)} runs. {LEGEND}")
        return "\n\n".join(parts) + "\n"

    def markdown(self) -> str:
        """Write the overview, and then the detail."""
        if not self.table.cells:
            return self.overview()
        parts = []
        baselines = screen.baselines(self.table, self.outcomes)
        if len(baselines.splitlines()) > _MOST_BASELINES:
            parts += ["## Simpler tools", baselines]
        if any(reading.equal_cost for reading in self.table.readings):
            parts += ["## At equal cost", self._screen(equal_cost=True)]
        parts += [
            "## Spread",
            "The ratio is the median over paired runs, with its 95% interval.",
            self._quartiles(),
            "## Fitness and cost",
            "Means for one run. Seconds are those of one core, without compiling.",
            self._costs(),
            footer(self.name),
        ]
        return f"{self.overview()}\n" + "\n\n".join(parts)

    def json(self) -> str:
        """Write JSON with one cell or experiment to a line. A failed run is null."""
        parts = {_JSON_KEYS[reading]: self._entries(cells) for reading, cells in self.parts.items()}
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
        lines = [_tex_row(row) for row in rows]
        for reading, cells in self.parts.items():
            if reading == PRINTED:
                continue
            lines.append(rf"\hline \multicolumn{{{len(header)}}}{{l}}{{{_HEADINGS[reading]}}} \\")
            columns, rows = self._grid(cells)
            for row in rows:
                by_column = dict(zip(columns, row, strict=True))
                lines.append(_tex_row(by_column.get(column) for column in header))
        return "\n".join(
            [
                r"\begin{table*}",
                rf"\caption{{{_tex(self.table.title)}. {_tex(self._caption)}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
                _tex_row(header) + r" \hline",
                *lines,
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
        caption = (
            f"{self._reduced}Means of {_count(self.outcomes)} runs, with any figure of the paper "
            "in brackets. Our verdicts rest on medians."
        )
        if len(self.parts) > 1:
            caption += " The inertia first rises, as in its Table 2."
        return caption

    def _entries(self, cells: list[Cell]) -> list[dict[str, object]]:
        """Describe each cell for JSON. The table of settings has no cells, and lists those."""
        if not cells:
            return [
                {"row": name, "column": "In use", "paper": paper, "runs": [value]}
                for name, _, value, paper in settings_table.rows(self.protocol)
            ]
        return [
            {
                "row": cell.row,
                "column": cell.column,
                "paper": cell.paper,
                "experiment": cell.experiment.name,
                "runs": _plain(cell.values(self.outcomes)),
            }
            for cell in cells
        ]

    def _inertias(self, protocol: Protocol) -> dict[str, Interpretation]:
        """Name the inertias. A study that sets them in its own columns has one, with no name."""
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

    def _grid(self, cells: list[Cell]) -> tuple[list[str], list[TextRow]]:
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

    def _quartiles(self) -> str:
        rows = []
        for reading, cells in self.parts.items():
            ranked = screen.ranked(self.table, reading, self.outcomes)
            ratios = {place: standing.ratio for place, standing in ranked.items()}
            for cell in cells:
                runs = cell.values(self.outcomes)
                labels = [cell.row, cell.column + _suffix(reading)]
                averages = [runs.mean(), np.median(runs)]
                quantiles = np.quantile(runs, [0, 0.25, 0.75, 1], method="inverted_cdf")
                failed = np.isinf(runs).sum()
                ratio = ratios.get((cell.row, cell.column))
                rows.append([*labels, cell.paper, *averages, *quantiles, failed, ratio])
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


def _suffix(reading: Interpretation) -> str:
    falling = ", falling" if reading.falling else ""
    return f"{falling}, equal cost" if reading.equal_cost else falling


def _count(outcomes: Outcomes) -> str:
    counts = sorted({len(outcome["seconds"]) for outcome in outcomes.values()})
    return " or ".join(map(str, counts))


def _plain(array: np.ndarray) -> object:
    """Convert to lists for JSON, with None for a number that is not finite."""
    if array.dtype.kind == "f":
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()
    return array.tolist()


def _tex_row(cells: Iterable[str | float | None]) -> str:
    return " & ".join(f"{{{_tex(cell)}}}" for cell in cells) + r" \\"


def _tex(cell: str | float | None) -> str:
    return re.sub(r"([_%&#])", r"\\\1", text.number(cell)).replace(">=", r"$\geq$")
