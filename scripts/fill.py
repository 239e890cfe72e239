"""Hide four days of a generated sensor, fill them, and draw the fill beside the truth."""

import argparse
from pathlib import Path

import numpy as np

import cgpjax
from cgpjax.display import drawing
from cgpjax.examples.frames import station
from cgpjax.filling.figure import draw_stretch
from cgpjax.scoring.scores import Z95

HIDDEN, SHOWN = slice(720, 816), slice(648, 888)  # rows


def main(results: Path) -> None:
    whole = station(gaps=False).set_index("time")
    record = whole.copy()
    record.iloc[HIDDEN, 0] = np.nan
    filled, std = cgpjax.fill(record, return_std=True)
    print(filled.attrs["summary"])

    truth, guesses = whole.air.iloc[HIDDEN], [filled.air, record.air.interpolate()]
    ours, line = (np.sqrt(np.mean((guess.iloc[HIDDEN] - truth) ** 2)) for guess in guesses)
    figure, ((panel,),) = drawing.panels(1, 1, height=3.2, width=9)
    curves = record.air, filled.air, filled.air - Z95 * std.air, filled.air + Z95 * std.air
    draw_stretch(panel, whole.index[SHOWN], *(curve.to_numpy()[SHOWN] for curve in curves))
    panel.plot(truth, ".", color=drawing.COLOURS[1], markersize=4, label="Hidden truth")
    panel.plot(guesses[1].iloc[HIDDEN], ":", color="grey", label="Linear interpolation")
    panel.set_ylabel("Air temperature, °C")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    results.mkdir(parents=True, exist_ok=True)
    drawing.save(figure, results / "fill.png")
    print(f"\nRMSE in the gap: {ours:.2f}, against {line:.2f} for linear interpolation.")
    print(f"Wrote {results / 'fill.png'}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m scripts.fill", description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("demo"))
    main(parser.parse_args().results)
