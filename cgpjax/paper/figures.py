"""The paper's six figures and ours of error against cost, drawn from saved runs."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cgpjax.display import drawing
from cgpjax.gp.inference import predict_mean
from cgpjax.paper import control
from cgpjax.paper.convergence import histories, quartiles
from cgpjax.paper.experiment import COSTS, Experiment, draw_run
from cgpjax.paper.problems import TRAJECTORY_STEPS, reference
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.run import training_data
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.space import decode
from cgpjax.paper.tables import INERTIAS, SIX, TABLES, THREE

Methods = dict[str, Experiment]
_NEARLY = 0.99  # a search that passes one of the costs by a little still ends there


class Drawing(NamedTuple):
    title: str
    experiments: list[Experiment]
    draw: Callable[[Protocol, Outcomes], Figure]


class _Panel(NamedTuple):
    title: str
    methods: Methods
    output: int


def _panel(title: str, table: int, row: str, columns: dict[str, str]) -> _Panel:
    cells = [c for c in TABLES[f"table-{table}"].cells if c.row == row and c.column in columns]
    first = cells[0]
    output = first.experiment.problem.names.index(first.measure)
    return _Panel(title, {cell.column: cell.experiment for cell in cells}, output)


def _drawing(title: str, draw: Callable[..., Figure], *panels: _Panel) -> Drawing:
    experiments = dict.fromkeys(each for panel in panels for each in panel.methods.values())
    return Drawing(title, list(experiments), partial(draw, panels))


def _predictions(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    """Draw the first run's fit, which hides any difference, and all runs' errors, which show it."""
    figure, axes = drawing.panels(len(panels), 2, height=2.9)
    for (title, methods, output), (left, right) in zip(panels, axes, strict=True):
        for style, (label, experiment) in enumerate(methods.items()):
            desired, predicted = _test_records(experiment, protocol, outcomes)[..., output]
            record = 1 + np.arange(desired.shape[1])
            if not style:
                left.plot(record, desired[0], "o", color="black", fillstyle="none", label="Desired")
            colour, dash = drawing.COLOURS[style], drawing.DASHES[style]
            left.plot(record, predicted[0], color=colour, linestyle=dash, label=label)
            quartiles(right, record, np.sort(np.abs(predicted - desired), axis=1), style, label)
        left.set(title=f"{title}: first run", xlabel="Test record", ylabel=f"$y_{output + 1}$")
        right.set(title="Median and quartiles of the runs", yscale="log", ylabel="Absolute error")
        right.set_xlabel("Test record, in order of error")
    _legend(figure, axes[0, 0])
    return figure


def _test_records(
    experiment: Experiment, protocol: Protocol, outcomes: Outcomes
) -> Float[np.ndarray, "2 runs records m"]:
    """Return the desired outputs, and those that each saved model predicts."""
    pairs = []
    for index, x in enumerate(outcomes[experiment]["x"]):
        split = draw_run(experiment.problem, protocol, index).split
        params = decode(x, split.outputs, split.inputs, protocol.latents)
        mean = predict_mean(params, training_data(split), split.X[split.test])
        pairs.append([split.Y[split.test], mean])
    return np.swapaxes(np.array(pairs), 0, 1)


def _convergence(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    """Draw how the fitness falls, with a row of panels for each inertia."""
    figure, axes = drawing.panels(len(INERTIAS), len(panels) // len(INERTIAS), height=3.4)
    for (title, methods, _), panel in zip(panels, axes.flat, strict=True):
        fitness = methods["Standard"].fitness
        histories(panel, fitness, {label: outcomes[each] for label, each in methods.items()})
        panel.set(title=title, xlabel="Iteration (CG and BFGS: equal cost)")
    _legend(figure, panel)
    return figure


def _legend(figure: Figure, axes: Axes) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def _by_cost(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    """Draw the test error against the cost. Each line ends where its median run does."""
    figure, axes = drawing.panels(4, len(panels) // 4, height=2.7, width=4)
    for (title, methods, _), panel in zip(panels, axes.flat, strict=True):
        for style, (label, experiment) in enumerate(methods.items()):
            outcome = outcomes[experiment]
            extra = protocol.gradient_cost(experiment.fitness) - 1  # a gradient's value is counted
            spent = np.median(outcome["evaluations"] + extra * outcome["gradients"])
            budget = protocol.particles * protocol.iterations
            last = np.searchsorted(COSTS, _NEARLY * spent / budget)
            errors = outcome["test_mse_by_cost"].mean(axis=-1)[:, : last + 1]
            quartiles(panel, COSTS[: last + 1], errors, style, label)
        panel.axvline(1, color="black", linewidth=0.6)
        panel.set(title=title, xscale="log", yscale="log")
    figure.supylabel("Test MSE over both outputs: median and quartiles of the runs")
    for panel in axes[-1]:
        panel.set_xlabel("Cost over the standard swarm's")
    _legend(figure, panel)
    return figure


def _under_each_inertia(*panels: _Panel) -> Iterator[_Panel]:
    for (inertia, reading), (title, methods, output) in product(INERTIAS.items(), panels):
        under = {name: each.falling if reading.falling else each for name, each in methods.items()}
        yield _Panel(f"{title}, {inertia} inertia", under, output)


def _with_both_inertias(title: str, table: int, row: str) -> _Panel:
    _, methods, output = _panel(title, table, row, THREE)
    swarm = methods.pop("PSO/2")
    both = {"PSO/2, rising inertia": swarm, "PSO/2, falling inertia": swarm.falling}
    return _Panel(title, both | methods, output)


def _six(plant: str, fitness: str) -> _Panel:
    table = {"NLL": 7, "MSE": 8} if plant == "LTV" else {"MSE": 9, "NLL": 10}
    row = "y1" if plant == "LTV" else f"{plant} y1"
    return _panel(f"{plant}, {fitness} fitness", table[fitness], row, SIX)


def _cost_panels() -> Iterator[_Panel]:
    for fitness in ("NLL", "MSE"):
        yield from _under_each_inertia(*(_six(name, fitness) for name in ("LTV", "Step", "Curve")))


def _controlled(protocol: Protocol, _: Outcomes) -> Figure:
    plants = {"step": "Step", "curve": "Curve, as printed", "slow-curve": "Curve, sampled slowly"}
    figure, axes = drawing.panels(len(plants), 2, height=2.8)
    keys = jax.random.split(jax.random.key(protocol.seed), protocol.runs)
    for (plant, title), (left, right) in zip(plants.items(), axes, strict=True):
        wanted = reference(plant, TRAJECTORY_STEPS[plant])
        u, y = map(np.asarray, jax.vmap(partial(control.track, wanted))(keys))
        k = 1 + np.arange(len(wanted))
        left.plot(k, wanted, color="black", linewidth=0.6, label=["Reference", None])
        for channel in range(2):
            quartiles(left, k, y[..., channel], channel, f"Channel {channel + 1}")
            quartiles(right, k, u[..., channel], channel, f"Channel {channel + 1}")
        left.set(title=f"{title}: outputs", xlabel="Step $k$", ylabel="$y(k)$")
        right.set(title=f"{title}: inputs", xlabel="Step $k$", ylabel="$u(k)$")
    _legend(figure, left)
    return figure


FIGURES = {
    "figure-1": _drawing(
        "Predictions of the NARX plant with two outputs",
        _predictions,
        *(_with_both_inertias("$y_2 = -y_1$", 4, row) for row in ("y1", "y2")),
        *(_with_both_inertias(r"$y_2 = \exp(y_1)$", 5, row) for row in ("y1", "y2")),
    ),
    "figure-2": _drawing(
        "Predictions of the NARX plant, by search range",
        _predictions,
        _with_both_inertias("Range [0, 1]", 6, "case 1, [0, 1]"),
        _with_both_inertias("Range [0, 100]", 6, "case 2, [0, 100]"),
    ),
    "figure-3": _drawing(
        "Convergence on the LTV plant",
        _convergence,
        *_under_each_inertia(_six("LTV", "NLL"), _six("LTV", "MSE")),
    ),
    "figure-4": Drawing("The NLTV plant under control; no swarm is involved", [], _controlled),
    "figure-5": _drawing(
        "Convergence on the NLTV plant with NLL fitness",
        _convergence,
        *_under_each_inertia(_six("Step", "NLL"), _six("Curve", "NLL")),
    ),
    "figure-6": _drawing(
        "Convergence on the NLTV plant with MSE fitness",
        _convergence,
        *_under_each_inertia(_six("Step", "MSE"), _six("Curve", "MSE")),
    ),
    "figure-cost": _drawing("Test error against cost", _by_cost, *_cost_panels()),
}
