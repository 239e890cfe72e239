"""The paper's six figures and ours of error against cost, drawn from saved runs."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cgpjax.display import drawing
from cgpjax.gp.inference import predict_mean
from cgpjax.paper import control
from cgpjax.paper.experiment import COSTS, Experiment, decode, draw_run, training_data
from cgpjax.paper.problems import reference
from cgpjax.paper.protocol import Protocol
from cgpjax.paper.saved import Outcomes
from cgpjax.paper.tables import SIX, TABLES, THREE

Methods = dict[str, Experiment]


class Drawing(NamedTuple):
    experiments: list[Experiment]
    draw: Callable[[Protocol, Outcomes], Figure]


class _Panel(NamedTuple):
    title: str
    methods: Methods
    output: int


def _panel(title: str, table: int, row: str, columns: dict[str, str]) -> _Panel:
    cells = [c for c in TABLES[f"table-{table}"].cells if c.row == row and c.column in columns]
    return _Panel(title, {c.column: c.experiment for c in cells}, int(cells[0].measure[1:]) - 1)


def _drawing(draw: Callable[..., Figure], *panels: _Panel) -> Drawing:
    experiments = dict.fromkeys(each for panel in panels for each in panel.methods.values())
    return Drawing(list(experiments), partial(draw, panels))


def _predictions(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    """The first run's fit, which hides every difference, beside all runs' errors, which show it."""
    figure, axes = drawing.panels(len(panels), 2, height=2.9)
    for (title, methods, output), (left, right) in zip(panels, axes, strict=True):
        for style, (label, experiment) in enumerate(methods.items()):
            desired, predicted = _test_records(experiment, protocol, outcomes)[..., output]
            record = 1 + np.arange(desired.shape[1])
            if not style:
                left.plot(record, desired[0], "o", color="black", fillstyle="none", label="Desired")
            colour, dash = drawing.COLOURS[style], drawing.DASHES[style]
            left.plot(record, predicted[0], color=colour, linestyle=dash, label=label)
            _quartiles(right, record, np.sort(np.abs(predicted - desired), axis=1), style, label)
        left.set(title=f"{title}: first run", xlabel="Test record", ylabel=f"$y_{output + 1}$")
        right.set(title="Median and quartiles of the runs", yscale="log", ylabel="Absolute error")
        right.set_xlabel("Test record, in order of error")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _test_records(experiment: Experiment, protocol: Protocol, outcomes: Outcomes) -> np.ndarray:
    """(2, runs, records, m) desired outputs, and those that each saved model predicts."""
    pairs = []
    for index, x in enumerate(outcomes[experiment]["x"]):
        _, split = draw_run(experiment.problem, protocol, index)
        params = decode(x, split.Y.shape[1], split.X.shape[1], protocol.latents)
        mean = predict_mean(params, training_data(split), split.X[split.test])
        pairs.append([split.Y[split.test], mean])
    return np.swapaxes(np.array(pairs), 0, 1)


def _convergence(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    figure, axes = drawing.panels(1, len(panels), height=4.2)
    for (title, methods, _), panel in zip(panels, axes[0], strict=True):
        for style, (label, experiment) in enumerate(methods.items()):
            outcome = outcomes[experiment]
            _quartiles(panel, outcome["iterations"], outcome["history"], style, label)
        panel.set(title=title, xlabel="Iteration (CG and BFGS: equal cost)")
        panel.set_ylabel(f"Best {experiment.fitness.upper()}: median and quartiles of the runs")
        if experiment.fitness == "mse":
            panel.set_yscale("log")
        else:
            _skip_the_start(panel, [outcomes[each]["history"] for each in methods.values()])
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _skip_the_start(axes: Axes, histories: list[np.ndarray]) -> None:
    """The first NLLs are so large that they would flatten the rest."""
    later = np.array([history[:, history.shape[1] // 10 :] for history in histories])
    marks = np.quantile(later, [0.25, 0.75], axis=1, method="inverted_cdf")
    low, high = marks[0].min(), marks[1].max()
    if np.isfinite(high) and low < high:
        axes.set_ylim(low - 0.05 * (high - low), high + 0.1 * (high - low))


def _quartiles(axes: Axes, x: np.ndarray, runs: np.ndarray, style: int, label: str) -> None:
    runs = np.where(np.isfinite(runs), runs, np.inf)
    low, middle, high = np.quantile(runs, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
    drawing.band(axes, x, low, middle, high, style, label)


def _by_cost(panels: tuple[_Panel, ...], protocol: Protocol, outcomes: Outcomes) -> Figure:
    """Each line ends where its median run does."""
    figure, axes = drawing.panels(4, len(panels) // 4, height=2.7, width=4)
    for (title, methods, _), panel in zip(panels, axes.flat, strict=True):
        for style, (label, experiment) in enumerate(methods.items()):
            outcome, extra = outcomes[experiment], protocol.gradient_cost(experiment.fitness) - 1
            spent = np.median(outcome["evaluations"] + extra * outcome["gradients"])
            last = np.searchsorted(COSTS, 0.99 * spent / (protocol.particles * protocol.iterations))
            errors = outcome["test_mse_by_cost"].mean(axis=-1)[:, : last + 1]
            _quartiles(panel, COSTS[: last + 1], errors, style, label)
        panel.axvline(1, color="black", linewidth=0.6)
        panel.set(title=title, xscale="log", yscale="log")
    figure.supylabel("Test MSE over both outputs: median and quartiles of the runs")
    for panel in axes[-1]:
        panel.set_xlabel("Cost over the standard swarm's")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6)
    return figure


def _cost_panels() -> Iterator[_Panel]:
    for (fitness, ltv, nltv), falling in product([("NLL", 7, 10), ("MSE", 8, 9)], (False, True)):
        for name, table in [("", ltv), ("Step", nltv), ("Curve", nltv)]:
            title = (
                f"{name or 'LTV'}, {fitness} fitness, {'falling' if falling else 'rising'} inertia"
            )
            panel = _panel(title, table, f"{name} y1".strip(), SIX)
            methods = {label: each.falling for label, each in panel.methods.items()}
            yield panel._replace(methods=methods) if falling else panel


def _controlled(protocol: Protocol, _: Outcomes) -> Figure:
    plants = {"step": "Step", "curve": "Curve, as printed", "slow-curve": "Curve, sampled slowly"}
    figure, axes = drawing.panels(len(plants), 2, height=2.8)
    keys = jax.random.split(jax.random.key(protocol.seed), protocol.runs)
    for (plant, title), (left, right) in zip(plants.items(), axes, strict=True):
        wanted = reference(plant, 1500 if plant == "step" else 200)
        u, y = map(np.asarray, jax.vmap(partial(control.track, wanted))(keys))
        k = 1 + np.arange(len(wanted))
        left.plot(k, wanted, color="black", linewidth=0.6, label=["Reference", None])
        for channel in range(2):
            _quartiles(left, k, y[..., channel], channel, f"Channel {channel + 1}")
            _quartiles(right, k, u[..., channel], channel, f"Channel {channel + 1}")
        left.set(title=f"{title}: outputs", xlabel="Step $k$", ylabel="$y(k)$")
        right.set(title=f"{title}: inputs", xlabel="Step $k$", ylabel="$u(k)$")
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


FIGURES = {
    "figure-1": _drawing(
        _predictions,
        *(_panel("$y_2 = -y_1$", 4, row, THREE) for row in ("y1", "y2")),
        *(_panel(r"$y_2 = \exp(y_1)$", 5, row, THREE) for row in ("y1", "y2")),
    ),
    "figure-2": _drawing(
        _predictions,
        _panel("Range [0, 1]", 6, "case 1, [0, 1]", THREE),
        _panel("Range [0, 100]", 6, "case 2, [0, 100]", THREE),
    ),
    "figure-3": _drawing(
        _convergence,
        _panel("LTV, NLL fitness", 7, "y1", SIX),
        _panel("LTV, MSE fitness", 8, "y1", SIX),
    ),
    "figure-4": Drawing([], _controlled),
    "figure-5": _drawing(
        _convergence, *(_panel(f"{t}, NLL fitness", 10, f"{t} y1", SIX) for t in ("Step", "Curve"))
    ),
    "figure-6": _drawing(
        _convergence, *(_panel(f"{t}, MSE fitness", 9, f"{t} y1", SIX) for t in ("Step", "Curve"))
    ),
    "figure-cost": _drawing(_by_cost, *_cost_panels()),
}
