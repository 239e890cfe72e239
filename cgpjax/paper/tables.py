"""The paper's tables, and our studies of the same shape, as data."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cgpjax.paper.experiment import BASELINES, EQUAL_COST, FIT, Experiment
from cgpjax.paper.problems import PLANTS, PlantProblem
from cgpjax.paper.records import Records
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.standings import or_worst

PaperFigures = Sequence[float | None]  # what the paper prints for each method, if anything


class Interpretation(NamedTuple):
    """One way to settle what the paper leaves unclear. The default is the paper as printed."""

    falling: bool = False  # the inertia
    equal_cost: bool = False  # each search is stopped at the standard swarm's cost
    shared: bool = False  # all methods have the same open settings


PRINTED = Interpretation()
INERTIAS = {"rising": PRINTED, "falling": Interpretation(falling=True)}
BOTH = tuple(INERTIAS.values())
WITH_EQUAL_COST = *BOTH, *(each._replace(equal_cost=True) for each in BOTH)


class Cell(NamedTuple):
    """One figure of a table: what is measured, in which experiment, and what the paper gives."""

    row: str
    column: str
    experiment: Experiment
    measure: str  # "y1" or "y2" for that output's test MSE, "fitness" or "seconds"
    paper: float | None = None
    equal_cost: bool = False

    def under(self, reading: Interpretation) -> "Cell":
        experiment = self.experiment.falling if reading.falling else self.experiment
        experiment = experiment.shared if reading.shared else experiment
        return self._replace(experiment=experiment, equal_cost=reading.equal_cost)

    @property
    def data(self) -> str:
        """The plant, its training records and the output."""
        problem = self.experiment.problem
        return f"{problem.plant} {problem.training} {self.measure}"

    def values(self, outcomes: Outcomes) -> Float[np.ndarray, "runs"]:
        """Return the measure of each run, which is inf for one that failed."""
        outcome = outcomes[self.experiment]
        if self.measure in outcome:
            return or_worst(outcome[self.measure])
        errors = (
            outcome["test_mse_by_cost"][:, EQUAL_COST] if self.equal_cost else outcome["test_mse"]
        )
        return or_worst(errors[:, self.experiment.problem.names.index(self.measure)])


class PaperTable(NamedTuple):
    title: str
    cells: list[Cell]
    readings: tuple[Interpretation, ...] = BOTH
    remark: str = ""

    def under(self, reading: Interpretation) -> list[Cell]:
        """Return the cells. No interpretation changes a baseline, so only the printed has those."""
        if reading == PRINTED:
            return self.cells
        return [c.under(reading) for c in self.cells if c.experiment.method not in BASELINES]

    @property
    def rows(self) -> list[str]:
        return list(dict.fromkeys(cell.row for cell in self.cells))

    @property
    def first_output_rows(self) -> list[str]:
        """One row for each problem, in a table that has a row for each output."""
        return [row for row in self.rows if row.endswith("y1")]

    @property
    def experiments(self) -> list[Experiment]:
        return list(dict.fromkeys(c.experiment for each in self.readings for c in self.under(each)))


NARX, LTV = PlantProblem("narx", 200), PlantProblem("ltv", 60)
SWARMS = {
    "Standard": "standard",
    "Gradient-based": "gradient",
    "Multi-start": "multistart",
    "Hybrid": "hybrid",
}
DESCENTS = {"CG": "cg", "BFGS": "bfgs"}
SIX = SWARMS | DESCENTS
THREE = {"PSO/2": "standard"} | DESCENTS
BESIDE = {FIT: FIT, "Linear least squares": "linear", "Quadratic least squares": "quadratic"}


def title(name: str) -> str:
    return name.replace("-", " ").capitalize()


def _baselines(row: str, problem: PlantProblem | Records, output: str) -> list[Cell]:
    return [Cell(row, name, Experiment(problem, method), output) for name, method in BESIDE.items()]


def _compare(
    base: Experiment, methods: dict[str, str], rows: dict[str, PaperFigures]
) -> list[Cell]:
    """Make a row for each output, of each method with the paper's figure, then the baselines."""
    cells = []
    for output, (row, figures) in enumerate(rows.items(), start=1):
        for (column, method), paper in zip(methods.items(), figures, strict=True):
            cells.append(Cell(row, column, base._replace(method=method), f"y{output}", paper))
        cells += _baselines(row, base.problem, f"y{output}")
    return cells


def _beside(column: str, experiment: Experiment) -> list[Cell]:
    return [Cell(output, column, experiment, output) for output in ("y1", "y2")]


def _mse(problem: PlantProblem, method: str = "standard", upper: float | None = None) -> Experiment:
    _, usual_upper = PLANTS[problem.plant]
    return Experiment(problem, method, "mse", upper or usual_upper)


def _six(plant: str, fitness: str, y1: PaperFigures, y2: PaperFigures) -> list[Cell]:
    training, upper = PLANTS[plant]
    prefix = "" if plant.startswith("ltv") else f"{plant.title()} "
    base = Experiment(PlantProblem(plant, training), fitness=fitness, upper=upper)
    return _compare(base, SIX, {f"{prefix}y1": y1, f"{prefix}y2": y2})


def _population(
    size: int, nll_error: float, mse_error: float, nll_seconds: float, mse_seconds: float
) -> list[Cell]:
    row = f"N_p = {size}"
    by_nll = Experiment(NARX, "standard", "nll", overrides=(("particles", size),))
    by_mse = by_nll._replace(fitness="mse")
    return [
        Cell(row, "PSO/1", by_nll, "y1", nll_error),
        Cell(row, "PSO/2", by_mse, "y1", mse_error),
        *_baselines(row, NARX, "y1"),
        Cell(row, "PSO/1 seconds", by_nll, "seconds", nll_seconds),
        Cell(row, "PSO/2 seconds", by_mse, "seconds", mse_seconds),
    ]


def _size(plant: str, size: int, y1: float, y2: float, seconds: float) -> list[Cell]:
    row = f"{plant.title()} {size}"
    hybrid = _mse(PlantProblem(plant, size), "hybrid")
    errors = _compare(hybrid, {"Hybrid": "hybrid"}, {f"{row} y1": [y1], f"{row} y2": [y2]})
    return [*errors, Cell(f"{row} y1", "Hybrid seconds", hybrid, "seconds", seconds)]


def _variant(
    suffix: str,
    methods: dict[str, str],
    change: Callable[[Experiment], Experiment],
    most_runs: int | None = None,
) -> list[Cell]:
    """Put each of these methods of Table 8 beside itself under a changed protocol."""
    cells = []
    for column, method in methods.items():
        usual = _mse(LTV, method)._replace(most_runs=most_runs)
        cells += _beside(column, usual) + _beside(f"{column}, {suffix}", change(usual))
    return cells


def _literal(experiment: Experiment) -> Experiment:
    """Make 2000 descents, and short ones, since the tables' would take hours for each run."""
    return experiment._replace(overrides=(("restarts", 2000), ("descent_steps", 100)))


_WIDE, _NARROW = (Experiment(NARX, "standard", "nll", upper) for upper in (100, 1))
_NEGATED = _mse(PlantProblem("narx-negated", 200))
_QUADRATIC = "The NARX plant is exactly quadratic in its inputs, which least squares finds."
_LINEAR = (
    "These outputs are exactly linear in our inputs, so least squares has no error but rounding. "
    "`make study-ahead` sets a harder task on the same plant."
)

# fmt: off
TABLES = {
    "table-1": PaperTable("NLL and test MSE of standard PSO with NLL fitness, in two ranges", [
        Cell("NLL", "Model 1, [0, 100]", _WIDE, "fitness", 51),
        Cell("NLL", "Model 2, [0, 1]", _NARROW, "fitness", 242269),
        Cell("MSE", "Model 1, [0, 100]", _WIDE, "y1", 0.5313),
        Cell("MSE", "Model 2, [0, 1]", _NARROW, "y1", 0.0101),
        *_baselines("MSE", NARX, "y1"),
    ], remark=_QUADRATIC),
    "table-2": PaperTable("The settings in use", [], (PRINTED,)),
    "table-3": PaperTable(
        "Test MSE and time by population; PSO/1 has NLL fitness, PSO/2 MSE fitness", [
        *_population(10, 0.2297, 0.2355, 9.21, 9.95),
        *_population(20, 0.0054, 0.0047, 20.24, 21.18),
        *_population(50, 0.0022, 0.0021, 25.21, 27.69),
        *_population(100, 0.0011, 0.0012, 46.33, 47.67),
    ], remark=_QUADRATIC),
    "table-4": PaperTable("Test MSE with two outputs, y2 = -y1, and MSE fitness", [
        *_compare(_NEGATED._replace(signed=True), THREE, {
            "y1": [6.4587e-08, 8.2713e-04, 6.9378e-05],
            "y2": [2.3900e-08, 2.6176e-05, 1.8735e-04]}),
        *_beside("PSO/2, nu >= 0", _NEGATED),
    ], remark=_QUADRATIC),
    "table-5": PaperTable("Test MSE with two outputs, y2 = exp(y1), and MSE fitness", [
        *_compare(_mse(PlantProblem("narx-exp", 200)), THREE, {
            "y1": [2.3141e-08, 2.2108e-05, 1.9892e-04],
            "y2": [3.7233e-08, 5.7204e-05, 1.8949e-04]}),
    ], remark=_QUADRATIC),
    "table-6": PaperTable("Test MSE by search range, with one output and MSE fitness", [
        *_compare(_mse(NARX, upper=1), THREE, {
            "case 1, [0, 1]": [3.9951e-08, 1.4360e-07, 1.3666e-07]}),
        *_compare(_mse(NARX), THREE, {
            "case 2, [0, 100]": [3.9951e-08, 1.4135e-05, 2.7007e-05]}),
    ], remark=_QUADRATIC),
    "table-7": PaperTable("Test MSE on the LTV plant with NLL fitness", [
        *_six("ltv", "nll", [5.9673, 3.3801, 3.8991, 0.9717, 9.0515, 10.8738],
                            [6.6911, 2.9001, 4.2333, 1.1231, 8.6434, 9.8989]),
    ], WITH_EQUAL_COST, _LINEAR),
    "table-8": PaperTable("Test MSE on the LTV plant with MSE fitness", [
        *_six("ltv", "mse", [4.6271, 1.7861, 2.0847, 0.2703, 10.9735, 9.8711],
                            [3.7600, 2.9174, 3.2472, 0.5074, 9.0660, 9.9366]),
    ], WITH_EQUAL_COST, _LINEAR),
    "table-9": PaperTable("Test MSE on the NLTV plant with MSE fitness", [
        *_six("step", "mse", [0.0837, 0.0084, 0.0179, 6.1475e-04, 0.1221, 0.5896],
                             [0.0218, 0.0062, 0.0337, 7.6111e-04, 0.1273, 0.7785]),
        *_six("curve", "mse", [0.3083, 0.0417, 0.1594, 0.0031, 0.1541, 0.9657],
                              [0.1627, 0.0402, 0.1098, 0.0032, 0.2333, 0.8811]),
    ], WITH_EQUAL_COST),
    "table-10": PaperTable("Test MSE on the NLTV plant with NLL fitness", [
        *_six("step", "nll", [0.0131, 9.7544e-04, 0.0098, 5.6981e-04, 0.8763, 1.2001],
                             [0.0087, 9.5770e-04, 0.0012, 2.1458e-04, 0.8001, 0.9899]),
        *_six("curve", "nll", [0.4681, 0.1257, 0.3877, 0.0977, 0.3048, 0.3008],
                              [0.5002, 0.1366, 0.4102, 0.0854, 0.1130, 0.1339]),
    ], WITH_EQUAL_COST),
    "table-11": PaperTable(
        "Test MSE and time by training size on the NLTV plant, with MSE fitness", [
        *_size("step", 20, 0.0377, 0.0511, 12),
        *_size("step", 40, 6.1475e-04, 7.6111e-04, 17),
        *_size("step", 100, 1.1292e-04, 1.3543e-04, 31),
        *_size("step", 200, 1.3411e-05, 1.8854e-05, 110),
        *_size("curve", 25, 0.0562, 0.0665, 14),
        *_size("curve", 50, 0.0031, 0.0032, 18),
        *_size("curve", 75, 0.0012, 0.0011, 23),
        *_size("curve", 100, 1.1712e-04, 1.9201e-04, 29),
    ]),
    "study-ahead": PaperTable("Test MSE on the LTV plant one step ahead, with MSE fitness",
        _six("ltv-ahead", "mse", [None] * len(SIX), [None] * len(SIX)),
        remark="The inputs are the outputs and the plant's inputs at the last two steps."),
    "study-inertia": PaperTable("Table 8 with the inertia rising, as printed, and falling",
        _variant("falling", SWARMS, lambda each: each.falling), (PRINTED,)),
    "study-restarts": PaperTable("Table 8 at the swarm's cost, and with the literal 2000 restarts",
        _variant("2000 restarts", DESCENTS, _literal, most_runs=4), (PRINTED,)),
}
# fmt: on
