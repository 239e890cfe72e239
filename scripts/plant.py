"""Identify the paper's nonlinear plant from one generated record, and report on another."""

import argparse
from pathlib import Path

import cgpjax
from cgpjax.examples.frames import plant

INPUTS, OUTPUTS = ["u1", "u2"], ["y1", "y2"]


def main(results: Path) -> None:
    record, new = plant(seed=0), plant(seed=1)
    model = cgpjax.identify(record[INPUTS], record[OUTPUTS])
    report = model.report(new[INPUTS], new[OUTPUTS])
    results.mkdir(parents=True, exist_ok=True)
    report.plot(results / "plant.png")
    print(model, report, f"Wrote {results / 'plant.png'}.", sep="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m scripts.plant", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("demo"))
    main(parser.parse_args().results)
