"""Show how far the models of this checkout are from those of another commit."""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cgpjax.display import text
from scripts.checkout import ROOT, export
from scripts.pinned import cases


def run(case: str, source: Path, result: Path) -> None:
    """Run one case in a process that imports cgpjax from `source`."""
    variables = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run([sys.executable, cases.__file__, case, result], env=variables, check=True)


def changes(before: Path, after: Path) -> list[float | str]:
    """Return the largest change of a mean and of a standard deviation, and that of the summary."""
    old, new = np.load(before), np.load(after)
    if old["mean"].shape != new["mean"].shape:
        return ["other rows or columns", "", ""]
    predicted = old["std"] > 0
    std = old["std"][predicted]
    of_mean = np.abs(new["mean"] - old["mean"])[predicted] / std
    of_std = np.abs(new["std"][predicted] / std - 1)
    return [of_mean.max(), of_std.max(), "same" if old["summary"] == new["summary"] else "differs"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.pinned", description=__doc__)
    parser.add_argument("--against", default="HEAD", help="the commit to compare with")
    parser.add_argument("--only", default="", help="the start of the names of the cases to run")
    parser.add_argument(
        "--work", type=Path, default=Path(".work"), help="keeps the other's results"
    )
    given = parser.parse_args()
    commit = subprocess.check_output(["git", "rev-parse", given.against], text=True).strip()
    kept = given.work / "pinned" / commit
    kept.mkdir(parents=True, exist_ok=True)
    rows = []
    with TemporaryDirectory() as folder:
        other = export(commit, Path(folder))
        for case in cases.CASES:
            if not case.startswith(given.only):
                continue
            before, after = kept / f"{case}.npz", Path(folder, f"{case}.npz")
            if not before.exists():
                run(case, other, before)
            run(case, ROOT, after)
            rows.append([case, *changes(before, after)])
    print(text.table(["case", "change of mean / std", "change of std / std", "summary"], rows))


if __name__ == "__main__":
    main()
