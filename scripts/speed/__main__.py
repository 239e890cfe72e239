"""Measure cgpjax against its peers, and write speed.md and speed.png."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from cgpjax.display import drawing, text
from cgpjax.runtime import machine
from cgpjax.runtime.devices import cores
from cgpjax.storage import atomic
from scripts.speed.problem import ITERATIONS
from scripts.speed.timing import Layout, Timing, call, measure

SIZES = list(ITERATIONS)
VALUES = {
    "ours.swarm": "cgpjax, in a swarm",
    "peers.mogptk_value": "MOGPTK CONV",
    "peers.gpy_value": "GPy ICM",
    "peers.pyswarms": "PySwarms over NumPy",
    "peers.evosax": "evosax over our likelihood",
    "peers.dpotrf": "LAPACK dpotrf alone",
}
GRADIENTS = {
    "ours.gradient": "cgpjax",
    "peers.mogptk_gradient": "MOGPTK CONV",
    "peers.gpy_gradient": "GPy ICM",
}
PACKAGES = ("mogptk", "torch", "GPy", "pyswarms", "evosax")
Timings = dict[tuple[str, int], Timing]


def time_all() -> Timings:
    """Each contender at each size, in the layout where it is fastest."""
    best: Timings = {}
    for library in ("ours", "mogptk", "gpy", "pyswarms", "evosax", "dpotrf"):
        jobs = [(name, size) for name in VALUES | GRADIENTS if library in name for size in SIZES]
        layouts = [Layout(processes=cores()), Layout(threads=cores())]
        for layout in [Layout(devices=cores())] if library == "ours" else layouts:
            print(f"Timing {library}: {layout}", file=sys.stderr)
            for job, timing in zip(jobs, measure(jobs, layout), strict=True):
                best[job] = min(timing, best.get(job, timing))
    return best


def targets(timings: Timings) -> list[list[Any]]:
    def ratios(what: str, over: str, under: str, sign: str, goals: dict[int, float]) -> list[Any]:
        return [
            (f"{what}, N = {n}", timings[over, n].seconds / timings[under, n].seconds, sign, goal)
            for n, goal in goals.items()
        ]

    print("Timing 50 hybrid runs, compiling and memory", file=sys.stderr)
    singly, vmapped = measure([("ours.hybrids_singly", 80), ("ours.hybrids_vmapped", 80)], Layout())
    (sharded,) = measure([("ours.hybrids_vmapped", 80)], Layout(devices=cores()))
    small, large = call("ours.compile_seconds", Layout())
    peak = call("ours.peak_gigabytes", Layout(devices=cores()))
    own, hybrids = "ours.swarm", "50 hybrid runs: singly / vmapped"
    # fmt: off
    rows = [
        *ratios("Likelihood: MOGPTK / ours", "peers.mogptk_value", own, ">=",
                {80: 30, 120: 20, 400: 10}),
        *ratios("Swarm run: PySwarms / ours", "peers.pyswarms", own, ">=", {80: 5, 120: 5, 400: 5}),
        *ratios("Likelihood: ours / dpotrf", own, "peers.dpotrf", "<=", {400: 1.6, 1000: 1.6}),
        *ratios("Gradient: MOGPTK / ours", "peers.mogptk_gradient", "ours.gradient", ">=",
                {400: 5, 1000: 5}),
        (f"{hybrids}, one device", singly.seconds / vmapped.seconds, ">=", 1),
        (f"{hybrids}, {cores()} devices", singly.seconds / sharded.seconds, ">=", 1.7),
        (f"Compiling the gradient: 13 outputs, 20 inputs / 2, 3 ({small:.1f} s)", large / small,
         "<=", 3),
        ("Peak GB, 50 runs of 100 particles, N = 400", peak, "<=", 2),
    ]
    # fmt: on
    return [
        [what, f"{value:.2f}", f"{sign} {goal}", "yes" if _met(value, sign, goal) else "**no**"]
        for what, value, sign, goal in rows
    ]


def _met(value: float, sign: str, goal: float) -> bool:
    return value >= goal if sign == ">=" else value <= goal


def report(timings: Timings, difference: float) -> str:
    def table(names: dict[str, str], show: Any) -> str:
        rows = [
            [label, *(show(timings[name, n], n) for n in SIZES)] for name, label in names.items()
        ]
        return text.table(["", *(f"N = {size}" for size in SIZES)], rows)

    def speed(timing: Timing, _: int) -> str:
        return f"{1e6 * timing.seconds:.0f} ({timing.layout})"

    compiled = {name: VALUES[name] for name in ("ours.swarm", "peers.evosax")}
    compiled["ours.gradient"] = "cgpjax, gradient"
    sections = [
        "# Speed",
        f"From one `make bench` on {machine.describe(*PACKAGES)}"
        " [Speed and many devices](../docs/speed.md) gives the method and the limits.",
        f"MOGPTK's NLL and the NumPy one differ from ours by a relative {difference:.0e} at most.",
        text.table(["Measure", "Measured", "Target", "Met"], targets(timings)),
        "A likelihood that cost no more than LAPACK's factorisation alone would beat the peers by:",
        table(
            {name: VALUES[name] for name in ("peers.mogptk_value", "peers.pyswarms")},
            lambda timing, n: f"{timing.seconds / timings['peers.dpotrf', n].seconds:.1f}",
        ),
        "![Time for one likelihood against the number of values](speed.png)",
        "## Microseconds for one likelihood",
        table(VALUES, speed),
        "## Microseconds for one value and gradient",
        table(GRADIENTS, speed),
        "## Seconds of compiling, once for each shape",
        table(compiled, lambda timing, _: f"{timing.setup:.1f}"),
    ]
    return "\n\n".join(sections) + "\n"


def plot(timings: Timings, path: Path) -> None:
    figure, (axes,) = drawing.panels(1, 2, height=4)
    for panel, names, title in zip(
        axes, (VALUES, GRADIENTS), ("Value", "Value and gradient"), strict=True
    ):
        for style, (name, label) in enumerate(names.items()):
            look = {"color": drawing.COLOURS[style], "linestyle": drawing.DASHES[style]}
            microseconds = [1e6 * timings[name, size].seconds for size in SIZES]
            panel.loglog(SIZES, microseconds, marker="o", label=label, **look)
        panel.set(title=title, xlabel="Values N", ylabel="Microseconds, using the whole machine")
        panel.set_xticks(SIZES, map(str, SIZES))
        panel.set_xticks([], minor=True)
        panel.legend(frameon=False)
    drawing.save(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.speed", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"))
    results = parser.parse_args().results
    os.environ["MPLBACKEND"] = "agg"
    difference = call("peers.parity", Layout())
    if not difference < 1e-9:
        sys.exit(f"error: the peers' likelihoods differ from ours by {difference:.1e}")
    timings = time_all()
    page = report(timings, difference)
    results.mkdir(parents=True, exist_ok=True)
    atomic.write(results / "speed.md", page)
    plot(timings, results / "speed.png")
    print(page)


if __name__ == "__main__":
    main()
