"""Measure accuracy on public data, beside other models."""

import argparse
from pathlib import Path

from scripts.accuracy import (
    design,
    driven,
    filling,
    identification,
    lengths,
    regression,
    scale,
    stores,
    suited,
    swarms,
    wide,
)

PARTS = {
    "filling": filling,
    "driven": driven,
    "suited": suited,
    "lengths": lengths,
    "identification": identification,
    "design": design,
    "stores": stores,
    "regression": regression,
    "wide": wide,
    "swarms": swarms,
    "scale": scale,
}

parser = argparse.ArgumentParser(prog="python -m scripts.accuracy", description=__doc__)
parser.add_argument("data", type=Path, help="the folder that `make data` fills")
parser.add_argument("--results", type=Path, default=Path("results"))
parser.add_argument("--work", type=Path, default=Path(".work"), help="finished fits, for resuming")
parser.add_argument("--keys", type=int, default=3, help="for the defaults")
parser.add_argument("--side-keys", type=int, default=1, help="for the models beside them")
parser.add_argument("--only", choices=PARTS, help="one of the tables")
given = parser.parse_args()
if not 1 <= given.side_keys <= given.keys:
    parser.error("--side-keys must be from 1 to --keys")
try:
    given.results.mkdir(parents=True, exist_ok=True)
    for name in [given.only] if given.only else PARTS:
        PARTS[name].make(given.data, given.results, given.work, given.keys, given.side_keys)
except FileNotFoundError as error:
    parser.exit(2, f"error: {error}. `make data` downloads it.\n")
