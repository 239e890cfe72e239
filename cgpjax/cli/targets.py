"""Checking the files that a command will write, before a long fit and not after it."""

import os
from pathlib import Path

from cgpjax.storage.atomic import is_stream

_PLOTS = (".png", ".pdf", ".svg")


def check_targets(source: str, model: str | None, *plots: str | None) -> None:
    for plot in filter(None, plots):
        if Path(plot).suffix.lower() not in _PLOTS:
            raise ValueError(f"--plot must end in {', '.join(_PLOTS)}, got {plot}")
    taken = [Path(source).resolve()]
    for name in filter(None, (model, *plots)):
        if is_stream(name) and os.access(name, os.W_OK):
            continue
        path = Path(name).resolve()
        if path in taken:
            raise ValueError(f"cannot write {name}: this command already uses that file")
        if path.is_dir() or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise ValueError(f"cannot write {name}: it must be a file in a writable folder")
        taken.append(path)
