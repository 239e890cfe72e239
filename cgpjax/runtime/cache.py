"""The folder of compiled programs: private, bounded, and never the cause of a failure."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

from cgpjax.storage import atomic

MOST_BYTES = 2**28  # some thousands of programs


def is_wanted() -> bool:
    """Not if JAX's own cache has been given a folder, or turned off."""
    import jax

    settings = jax.config.values
    return (
        settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"] is None
    )


def folder() -> Path | None:
    """Made if need be. None if it cannot be this user's alone, since it holds machine code."""
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME", ""))
        found = (home if home.is_absolute() else Path.home() / ".cache") / "cgpjax"
        found.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = found.stat()
        if not _is_ours(status):
            return None
        if status.st_mode & 0o077:
            found.chmod(status.st_mode & 0o700)
    except (OSError, RuntimeError):  # a read-only home, or none
        return None
    return found


def read(name: str) -> bytes | None:
    """None if the entry is absent or damaged."""
    if place := folder():
        with suppress(OSError, zlib.error), (place / name).open("rb") as file:
            if _is_ours(os.fstat(file.fileno())):
                content = zlib.decompress(file.read())  # which verifies a checksum
                with suppress(OSError):
                    os.utime(place / name)
                return content
    return None


def write(name: str, content: bytes) -> None:
    """In one step, so that another process sees the whole entry or none."""
    if place := folder():
        with suppress(OSError):
            (place / name).unlink(missing_ok=True)  # or a link left there would be followed
            atomic.write(place / name, zlib.compress(content, 1))
        trim(place)


def trim(place: Path) -> None:
    """Delete the entries used longest ago, beyond JAX's limit if one is set, or else ours."""
    import jax

    limit, entries = jax.config.values["jax_compilation_cache_max_size"], []
    with suppress(OSError):
        for path in place.iterdir():
            with suppress(OSError):  # another process may have deleted it
                status = path.lstat()
                entries.append((status.st_mtime, status.st_size, path))
    room = MOST_BYTES if limit < 0 else limit
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()
