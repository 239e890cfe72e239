"""Draw the pictures of the guides."""

import argparse
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
import numpy as np
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

import cgpjax
from cgpjax.display import drawing
from cgpjax.files import read_table
from scripts import fill, plant
from scripts.accuracy.functions import FUNCTIONS, SIZE

LOG = """Boiler house, logger 3

Date;Time;Flow;Pump
;;m3/h;
31.01.2024;23:20;1,5;OFF
31.01.2024;23:30;6,2;ON
31.01.2024;23:40;7,4;ON
31.01.2024;23:50;N/A;ON
01.02.2024;00:00;7,9;ON
01.02.2024;00:10;3,1;OFF
01.02.2024;00:20;1,8;OFF
"""


def command_line(folder: Path, picture: Path) -> None:
    def run(*words: str) -> bytes:
        command = [sys.executable, "-m", "cgpjax", *words]
        return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout

    (folder / "station.csv").write_bytes(run("example", "station"))
    run("fill", "station.csv", "--ahead", "2d", "--plot", str(picture.resolve()))


def reading(path: Path) -> Figure:
    path.write_text(LOG)
    seconds, flow, pump = read_table(path).numbers(["Date Time", "Flow", "Pump"]).T
    figure, ((left, right),) = drawing.panels(1, 2, height=2.7, width=4.2)
    left.text(0.1, 1, LOG, family="monospace", va="top")
    left.set_axis_off()
    left.set_title("The file")
    for style, (name, values) in enumerate({"Flow": flow, "Pump": pump}.items()):
        look = {"color": drawing.COLOURS[style], "linestyle": drawing.DASHES[style]}
        right.plot(seconds.astype("datetime64[s]"), values, marker="o", label=name, **look)
    right.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    right.set_title("What is read, with no options")
    right.legend(frameon=False)
    return figure


def searches() -> Figure:
    figure, (axes,) = drawing.panels(1, 2, height=3.2, width=4.5)
    labels = {"memetic": "The default", "bfgs": "Restarted BFGS", "standard": "The standard swarm"}
    for panel, name in zip(axes, ("Rosenbrock", "Ackley"), strict=True):
        f, seeds = FUNCTIONS[name], range(20)
        for style, (method, label) in enumerate(labels.items()):
            box = -f.reach, np.full(SIZE, f.reach)
            search = partial(cgpjax.minimize, f.__call__, *box, method=method)
            runs = [search(seed, args=f.placed(seed)).history for seed in seeds]
            least = np.clip(jax.device_get(runs), 1e-8, None)
            low, middle, high = np.quantile(least, [0.25, 0.5, 0.75], axis=0)
            drawing.band(panel, 20 * np.arange(1, len(middle) + 1), low, middle, high, style, label)
        panel.set(title=f"{name}, {SIZE} dimensions", yscale="log", xlabel="Cost, in evaluations")
    axes[0].set_ylabel("Least value: median and quartiles")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m scripts.pictures", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results"))
    results = parser.parse_args().results
    results.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory() as folder:
        command_line(Path(folder), results / "command-line.png")
        drawing.save(reading(Path(folder, "log.csv")), results / "files.png")
    drawing.save(searches(), results / "searches.png")
    fill.main(results)
    plant.main(results)
