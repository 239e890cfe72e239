"""Another commit's source, for measurements beside this checkout."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]


def export(commit: str, folder: Path) -> Path:
    """Write the commit's files into a new folder within `folder`, and return that."""
    command = ["git", "archive", "--prefix=other/", commit]
    archive = subprocess.check_output(command, cwd=ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)
    return folder / "other"
