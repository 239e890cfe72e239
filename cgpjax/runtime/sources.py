"""The package's source files, as they were when `import cgpjax` loaded this module.

The other modules are imported on first use. So their files are the code that runs only as long as
none has changed since then.
"""

import os
from collections.abc import Iterator
from functools import cache

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def are_unchanged() -> bool:
    """Return whether the files can be listed, and none has been touched since the import."""
    return bool(_stamps_at_import) and _stamps() == _stamps_at_import


def digest() -> str | None:
    """Return a hash of all the source files, or None if they may not be the ones imported."""
    try:
        found = _digest_of_contents()
    except OSError:
        return None
    return found if are_unchanged() else None


@cache
def _digest_of_contents() -> str:
    import hashlib  # not at the top, which every `import cgpjax` pays for

    total = hashlib.sha256()
    for path in sorted(_stamps_at_import):
        with open(path, "rb") as file:
            total.update(hashlib.sha256(file.read()).digest())
    return total.hexdigest()


def _stamps() -> dict[str, tuple[int, ...]]:
    """Return each file's marks of change. No tool can set back ctime, as it can mtime."""
    stamps: dict[str, tuple[int, ...]] = {}
    try:
        for file in _source_files(_PACKAGE):
            status = file.stat()
            stamps[file.path] = (
                status.st_ino,
                status.st_size,
                status.st_mtime_ns,
                status.st_ctime_ns,
            )
    except OSError:  # the package is in a zip file, or is being replaced
        return {}
    return stamps


def _source_files(folder: str) -> Iterator[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith((".", "__pycache__")):  # editors keep their locks beside them
                continue
            if entry.is_dir():
                yield from _source_files(entry.path)
            elif entry.name.endswith(".py"):
                yield entry


_stamps_at_import = _stamps()
