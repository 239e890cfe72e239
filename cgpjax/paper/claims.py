"""The paper's claims, each as paired comparisons of the saved runs under one interpretation."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.paper.comparison import Comparison, Marked, by_row, tally, verdict
from cgpjax.paper.saved import Outcome, Outcomes
from cgpjax.paper.tables import DESCENTS, SWARMS, TABLES, Cell, Interpretation, title

ALIKE = 2  # errors or times within this factor of each other
EQUALLY_WELL = 4  # the paper says so of its Table 6's first row, whose figures span a factor of 3.6
_EARLY = 0.3  # of the iterations: the paper's 150 of 500
_ENHANCED = ("Gradient-based", "Multi-start", "Hybrid")
_OUTPUTS = ("y1", "y2")
Pairs = list[tuple[str, str]]  # of columns; the first is claimed to be lower


class SavedRuns(NamedTuple):
    """The runs behind each cell of the tables, under one interpretation of the paper."""

    outcomes: Outcomes
    reading: Interpretation

    def cell(self, table: str, row: str, column: str) -> Cell:
        cells = TABLES[table].cells
        return next(c for c in cells if (c.row, c.column) == (row, column)).under(self.reading)

    def values(self, table: str, row: str, column: str) -> Float[np.ndarray, "runs"]:
        return self.cell(table, row, column).values(self.outcomes)

    def outcome(self, table: str, row: str, column: str) -> Outcome:
        return self.outcomes[self.cell(table, row, column).experiment]

    def seconds(self, table: str, row: str, column: str) -> Float[np.ndarray, "batches"]:
        """Return one time for each batch, since its runs were timed together."""
        outcome = self.outcome(table, row, f"{column} seconds")
        _, first_of_each = np.unique(outcome["batch"], return_index=True)
        return outcome["seconds"][first_of_each]

    def fitness(self, table: str, row: str, column: str, share: float) -> Float[np.ndarray, "runs"]:
        """Return the fitness after that share of the iterations, on the scale of `as_error`."""
        experiment = self.cell(table, row, column).experiment
        history = self.outcomes[experiment]["history"].astype(float)
        best = history[:, round(share * (history.shape[1] - 1))]
        return experiment.as_error(best)


class Claim(NamedTuple):
    words: str
    source: str  # where the paper shows it
    tables: tuple[str, ...]
    evidence_in: Callable[[SavedRuns, str], Iterable[Comparison]]  # one of those tables
    whole_rows: bool = False  # a row is for it only if all the row's comparisons are
    equal_cost: bool = False

    @property
    def name(self) -> str:
        return (
            f"{self.words}, at equal cost" if self.equal_cost else f"{self.words} ({self.source})"
        )

    def evidence(self, runs: SavedRuns, tables: tuple[str, ...] = ()) -> list[Comparison]:
        """Collect the comparisons in these tables, or else in all of its own."""
        runs = runs._replace(reading=runs.reading._replace(equal_cost=self.equal_cost))
        return [each for table in tables or self.tables for each in self.evidence_in(runs, table)]

    def verdict(self, runs: SavedRuns, tables: tuple[str, ...] = ()) -> str:
        return verdict(self._marked(runs, tables))

    def verdict_and_tally(self, runs: SavedRuns, tables: tuple[str, ...] = ()) -> str:
        marked = self._marked(runs, tables)
        return f"{verdict(marked)}: {tally(marked)}"

    def _marked(self, runs: SavedRuns, tables: tuple[str, ...]) -> list[Marked]:
        evidence = self.evidence(runs, tables)
        return [*by_row(evidence)] if self.whole_rows else [*evidence]


def _tables(*numbers: int) -> tuple[str, ...]:
    return tuple(f"table-{number}" for number in numbers)


def _beats(pairs: Pairs, runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for (a, b), row in product(pairs, TABLES[table].rows):
        place = f"{title(table)}, {row}"
        yield Comparison(
            place, f"{a} / {b}", runs.values(table, row, a), runs.values(table, row, b)
        )


def _ahead(pairs: Pairs, share: float, runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for (a, b), row in product(pairs, TABLES[table].first_output_rows):
        place = f"{title(table)}, {row.removesuffix('y1')}fitness"
        first, second = (runs.fitness(table, row, column, share) for column in (a, b))
        yield Comparison(place, f"{a} / {b}", first, second)


def _worse_nll_predicts_better(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    wide, narrow = "Model 1, [0, 100]", "Model 2, [0, 1]"
    wide_error = runs.values(table, "MSE", wide)
    narrow_error = runs.values(table, "MSE", narrow)
    narrow_is_worse = runs.values(table, "NLL", narrow) > runs.values(table, "NLL", wide)
    of_worse = np.where(narrow_is_worse, narrow_error, wide_error)
    of_better = np.where(narrow_is_worse, wide_error, narrow_error)
    yield Comparison("Worse NLL / better", "MSE", of_worse, of_better)


def _fitnesses_alike(
    measure: Callable[[SavedRuns, str, str, str], np.ndarray], runs: SavedRuns, table: str
) -> Iterator[Comparison]:
    for row in TABLES[table].rows:
        by_mse, by_nll = (measure(runs, table, row, column) for column in ("PSO/2", "PSO/1"))
        yield Comparison(row, "PSO/2 / PSO/1", by_mse, by_nll, ALIKE)


def _mse_beats_nll(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for y, swarm in product(_OUTPUTS, SWARMS):
        yield Comparison(
            y, f"{swarm}, MSE / NLL", runs.values(table, y, swarm), runs.values("table-7", y, swarm)
        )


def _larger_is_better(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for (small, large), pso in product(pairwise(TABLES[table].rows), ("PSO/1", "PSO/2")):
        yield Comparison(
            f"{large} / {small}",
            pso,
            runs.values(table, large, pso),
            runs.values(table, small, pso),
        )


def _larger_is_slower(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for sizes, pso in product(pairwise(TABLES[table].rows), ("PSO/1", "PSO/2")):
        small, large = (runs.seconds(table, size, pso) for size in sizes)
        yield Comparison(" / ".join(sizes), pso, small, large)


def _in_range(
    place: int, pairs: Pairs, alike: float | None, runs: SavedRuns, table: str
) -> Iterator[Comparison]:
    row = TABLES[table].rows[place]
    for a, b in pairs:
        yield Comparison(
            row, f"{a} / {b}", runs.values(table, row, a), runs.values(table, row, b), alike
        )


def _sizes(table: str) -> tuple[list[str], list[str]]:
    """Return the labels of the training sizes of Step, and those of Curve."""
    sizes = [row.removesuffix(" y1") for row in TABLES[table].first_output_rows]
    step = [size for size in sizes if size.startswith("Step")]
    curve = [size for size in sizes if size.startswith("Curve")]
    return step, curve


def _less_error(pairs: Pairs, runs: SavedRuns, table: str) -> Iterator[Comparison]:
    for sizes, y in product(pairs, _OUTPUTS):
        first, second = (runs.values(table, f"{size} {y}", "Hybrid") for size in sizes)
        yield Comparison(" / ".join(sizes), y, first, second)


def _error_falls(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    growth = [(more, fewer) for sizes in _sizes(table) for fewer, more in pairwise(sizes)]
    return _less_error(growth, runs, table)


def _step_needs_fewer(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    step, curve = _sizes(table)
    return _less_error([(step[i], curve[j]) for i, j in [(0, 0), (1, 1), (2, 3)]], runs, table)


def _time_is_exponential(runs: SavedRuns, table: str) -> Iterator[Comparison]:
    column = "Seconds / an exponential through the first and third sizes"
    for sizes in _sizes(table):
        records = {size: int(size.split()[-1]) for size in sizes}
        seconds = {size: runs.seconds(table, f"{size} y1", "Hybrid") for size in sizes}
        first, _, third, last = sizes
        steps = (records[last] - records[third]) / (records[third] - records[first])
        expected = seconds[third] * (seconds[third] / seconds[first]) ** steps
        yield Comparison(last, column, seconds[last], expected, ALIKE)


_PSO_FIRST = [("PSO/2", name) for name in DESCENTS]
_HYBRID_FIRST = [("Hybrid", name) for name in SWARMS | DESCENTS if name != "Hybrid"]
_REFINING_FIRST = list(product(["Gradient-based", "Hybrid"], ["Standard", "Multi-start"]))
# Until they first stall after the switch, the hybrid and the multi-start swarm do the same.
_RESTARTING_FIRST = list(product(["Multi-start"], ["Standard", "Gradient-based"]))

# fmt: off
ENHANCEMENTS = [
    Claim("The hybrid is best", "Tables 7-10", _tables(7, 8, 9, 10),
        partial(_beats, _HYBRID_FIRST), whole_rows=True),
    Claim("Each enhancement beats the standard swarm", "Tables 7-10", _tables(7, 8, 9, 10),
        partial(_beats, list(product(_ENHANCED, ["Standard"])))),
    Claim("Each enhancement beats CG and BFGS", "Tables 7-8", _tables(7, 8),
        partial(_beats, list(product(_ENHANCED, DESCENTS)))),
]
# The first that rests on a table is that table's headline.
CLAIMS = [
    *ENHANCEMENTS,
    *(claim._replace(equal_cost=True) for claim in ENHANCEMENTS),
    Claim("On the NARX plant with two outputs, PSO beats CG and BFGS", "Tables 4 and 5",
        _tables(4, 5), partial(_beats, _PSO_FIRST)),
    Claim("On the NARX plant in a wide range, PSO beats CG and BFGS", "Table 6", _tables(6),
        partial(_in_range, 1, _PSO_FIRST, None)),
    Claim("In a narrow range all three do equally well", "Table 6", _tables(6),
        partial(_in_range, 0, [*_PSO_FIRST, ("CG", "BFGS")], EQUALLY_WELL)),
    Claim("The model with the worse NLL predicts better", "Table 1", _tables(1),
        _worse_nll_predicts_better),
    Claim("Larger swarms do better", "Table 3", _tables(3), _larger_is_better),
    Claim("Larger swarms take longer", "Table 3", _tables(3), _larger_is_slower),
    Claim("The two fitnesses do alike", "Table 3", _tables(3),
        partial(_fitnesses_alike, SavedRuns.values)),
    Claim("The two fitnesses take alike times", "Table 3", _tables(3),
        partial(_fitnesses_alike, SavedRuns.seconds)),
    Claim("Swarms do better with MSE fitness than with NLL", "Table 8 against 7", _tables(8),
        _mse_beats_nll),
    Claim("Restarting swarms are ahead early", "Figure 3", _tables(7, 8),
        partial(_ahead, _RESTARTING_FIRST, _EARLY)),
    Claim("Refining swarms reach a better fitness", "Figures 3, 5 and 6", _tables(7, 8, 9, 10),
        partial(_ahead, _REFINING_FIRST, 1)),
    Claim("Error falls with more data", "Table 11", _tables(11), _error_falls),
    Claim("Step needs fewer records than Curve", "Table 11", _tables(11), _step_needs_fewer),
    Claim("Time grows exponentially with the data", "Table 11", _tables(11), _time_is_exponential),
]
_OF_STUDIES = [
    ENHANCEMENTS[0]._replace(tables=("study-ahead",)),
    Claim("A falling inertia beats a rising one", "", ("study-inertia",),
        partial(_beats, [(f"{name}, falling", name) for name in SWARMS])),
    Claim("2000 short descents beat those that the swarm's cost pays for", "", ("study-restarts",),
        partial(_beats, [(f"{name}, 2000 restarts", name) for name in DESCENTS])),
]
# fmt: on


def headline_of(table: str) -> Claim:
    return next(claim for claim in [*CLAIMS, *_OF_STUDIES] if table in claim.tables)
