"""Download the public data of docs/benchmarks.md, each file by its commit and checksum."""

import argparse
import csv
from pathlib import Path
from urllib.parse import quote

import pooch

SOURCES = Path(__file__).with_name("sources.csv")
GITHUB = "https://raw.githubusercontent.com"


def fetch(folder: Path, sources: list[dict[str, str]], mirror: str) -> list[str]:
    """What went wrong with each file that is still absent. A sound file is not fetched again."""
    failures = []
    for source in sources:
        path = folder / source["file"]
        url = f"{mirror.rstrip('/')}/{source['github']}/{source['commit']}/{quote(source['path'])}"
        try:
            pooch.retrieve(url, f"sha256:{source['sha256']}", path.name, path.parent)
        except (OSError, ValueError) as error:
            failures.append(f"{source['file']}: {error}")
    return failures


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m scripts.data", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", help="one data set, such as jura")
    parser.add_argument("--mirror", default=GITHUB, help="serves owner/repository/commit/path")
    given = parser.parse_args(arguments)
    listed = list(csv.DictReader(SOURCES.read_text().splitlines()))
    sets = [Path(source["file"]).parts[0] for source in listed]
    if given.set not in (None, *sets):
        parser.error(f"there is no set {given.set}; choose from {', '.join(dict.fromkeys(sets))}")
    wanted = [each for each, name in zip(listed, sets, strict=True) if given.set in (None, name)]
    if failures := fetch(given.folder, wanted, given.mirror):
        head = f"error: {len(failures)} of {len(wanted)} files could not be fetched"
        parser.exit(2, "\n".join([f"{head}. The rest are kept.", *failures, ""]))
    print(f"{len(wanted)} files in {given.folder} match their checksums.")


if __name__ == "__main__":
    main()
