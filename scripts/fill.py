"""Fill hidden days of two generated records, and draw each fill beside the truth."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import cgpjax
from cgpjax.display import drawing
from cgpjax.examples.frames import shop, station
from cgpjax.filling.figure import draw_stretch
from cgpjax.scoring.scores import Z95

HIDDEN = slice(720, 816)  # rows of the station
_CONTEXT = 72  # rows on each side of a gap


def main(results: Path) -> None:
    results.mkdir(parents=True, exist_ok=True)
    whole = station(gaps=False).set_index("time")
    record = whole.copy()
    record.iloc[HIDDEN, 0] = np.nan
    filled, std = cgpjax.fill(record, return_std=True)
    print(filled.attrs["summary"])
    lines = filled.air, filled.air - Z95 * std.air, filled.air + Z95 * std.air
    rival = record.air.interpolate().rename("Linear interpolation")
    draw(record.air, whole.air, lines, rival, "Air temperature, °C", results / "fill.png")

    record, whole = (shop(gaps=gaps).set_index("time") for gaps in (True, False))
    filled, model = cgpjax.fill(record, return_model=True)
    lines = filled.visitors, model.quantile(0.025).visitors, model.quantile(0.975).visitors
    rival = cgpjax.fill(record, nonlinear=False).visitors.rename("The linear model alone")
    draw(record.visitors, whole.visitors, lines, rival, "Visitors an hour", results / "week.png")
    model.plot_drivers(results / "drivers.png")
    print(f"Wrote {results / 'drivers.png'}.")


def draw(
    readings: pd.Series,
    truth: pd.Series,
    lines: tuple[pd.Series, pd.Series, pd.Series],
    rival: pd.Series,
    label: str,
    path: Path,
) -> None:
    """Draw the one gap of the readings. The lines are the fill and the two ends of its band."""
    gap = np.flatnonzero(readings.isna())
    shown = slice(gap[0] - _CONTEXT, gap[-1] + 1 + _CONTEXT)
    figure, ((panel,),) = drawing.panels(1, 1, height=3.2, width=9)
    curves = (curve.to_numpy()[shown] for curve in (readings, *lines))
    draw_stretch(panel, readings.index[shown], *curves)
    panel.plot(truth.iloc[gap], ".", color=drawing.COLOURS[1], markersize=4, label="Hidden truth")
    panel.plot(rival.iloc[gap], ":", color="grey", label=rival.name)
    panel.set_ylabel(label)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    drawing.save(figure, path)
    ours, theirs = (np.sqrt(np.mean((own - truth).iloc[gap] ** 2)) for own in (lines[0], rival))
    print(f"\nRMSE in the gap: {ours:.2f}, against {theirs:.2f} for {rival.name.lower()}.")
    print(f"Wrote {path}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m scripts.fill", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("demo"))
    main(parser.parse_args().results)
