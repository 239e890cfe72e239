"""The folder of compiled programs: private, bounded, and never the cause of a failure.

The folder may be one that the user made, with files of their own in it. So only plain files that
bear the names of entries are ever read, replaced or deleted, and no folder's mode is changed.
"""

import os
import re
import stat
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cgpjax.storage import atomic

MOST_BYTES = 2**28  # some thousands of programs
SUFFIX = ".cgpjax-program"
_JAX_FOLDER = "jax-programs"
_JAX_ENTRY = re.compile(r"(jit|pmap)_.*-[0-9a-f]{64}-(cache|atime)")
_EARLIER_ENTRY = re.compile(r"[0-9a-f]{64}")  # as earlier versions named theirs
_DRAFT = re.compile(r"\.[0-9a-f]{50}\.[0-9a-f]{8}\.tmp")  # of a process that was killed
_LEFTOVER_SECONDS = 30 * 86_400  # until then, an earlier version may still be using them

_limit_taken_from_jax = -1


class _CacheFile(NamedTuple):
    last_used: float
    size: int
    path: Path


def is_wanted() -> bool:
    """Return False if JAX's own cache has been given a folder, or has been turned off."""
    import jax

    settings = jax.config.values
    has_own_folder = settings["jax_compilation_cache_dir"] is not None
    return settings["jax_enable_compilation_cache"] and not has_own_folder


def folder() -> Path | None:
    """Return the folder, made if need be, or None if another user could put machine code there."""
    try:
        place = _location()
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        return place if _only_we_can_write(place.stat()) else None
    except (OSError, RuntimeError):  # the home folder is read-only, or there is none
        return None


def read(name: str) -> bytes | None:
    """Return an entry's content, or None if it is absent, damaged or not to be trusted."""
    place = folder()
    if place is None:
        return None
    path = place / (name + SUFFIX)
    try:
        content = zlib.decompress(_read_own_file(path))  # which verifies a checksum
    except (OSError, zlib.error):
        return None
    if not content.startswith(_heading(name)):
        return None
    with suppress(OSError):
        os.utime(path)
    return content.removeprefix(_heading(name))


def write(name: str, content: bytes) -> None:
    """Write an entry in one step, so that another process sees all of it or none."""
    place = folder()
    if place is None:
        return
    path = place / (name + SUFFIX)
    with suppress(OSError):
        if not os.path.lexists(path) or _is_own_file(path.lstat()):
            atomic.write_private(path, zlib.compress(_heading(name) + content, level=1))
    trim(place)


def trim(place: Path) -> None:
    """Delete old leftovers, and beyond the limit on size the entries used longest ago."""
    entries = [file for file in _own_files(place / _JAX_FOLDER) if _is_jax_entry(file.path)]
    for file in _own_files(place):
        if file.path.name.endswith(SUFFIX):
            entries.append(file)
        elif time.time() - file.last_used > _LEFTOVER_SECONDS and _is_leftover(file.path):
            _delete(file.path)
    room = _limit()
    for entry in sorted(entries, reverse=True):
        room -= entry.size
        if room < 0:
            _delete(entry.path)


def turn_on_for_jax() -> None:
    """Give JAX's own cache a subfolder, unless the user has set that cache up or turned it off."""
    global _limit_taken_from_jax
    import jax

    place = folder() if is_wanted() else None
    if place is None or not _make_jax_folder(place):
        return
    # We keep to the limit ourselves. JAX would delete any file there whose name ends in "-cache",
    # and fails on the entries of a process that had no limit.
    _limit_taken_from_jax = jax.config.values["jax_compilation_cache_max_size"]
    jax.config.update("jax_compilation_cache_max_size", -1)
    jax.config.update("jax_compilation_cache_dir", str(place / _JAX_FOLDER))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

    def trim_after_writing(event: str, duration_secs: float, **_: str | int) -> None:
        least_kept = jax.config.values["jax_persistent_cache_min_compile_time_secs"]
        if event.endswith("backend_compile_duration") and duration_secs >= least_kept:
            trim(place)

    jax.monitoring.register_event_duration_secs_listener(trim_after_writing)
    trim(place)


def _location() -> Path:
    """XDG_CACHE_HOME counts on every platform, though platformdirs heeds it only on some."""
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if chosen.is_absolute():
        return chosen / "cgpjax"
    import platformdirs

    usual = platformdirs.user_cache_path("cgpjax", appauthor=False)
    return usual if usual.is_absolute() else Path.home() / ".cache" / "cgpjax"


def _limit() -> int:
    import jax

    for limit in (jax.config.values["jax_compilation_cache_max_size"], _limit_taken_from_jax):
        if limit >= 0:
            return limit
    return MOST_BYTES


def _heading(name: str) -> bytes:
    """An entry begins with its own name, so that it is never taken for another."""
    return f"{name}\n".encode()


def _make_jax_folder(place: Path) -> bool:
    """Return whether it is safe. JAX loads whatever is there, without asking whose it is."""
    try:
        (place / _JAX_FOLDER).mkdir(mode=0o700, exist_ok=True)
        status = (place / _JAX_FOLDER).lstat()
        if not (stat.S_ISDIR(status.st_mode) and _is_ours(status)):
            return False
        if not hasattr(os, "geteuid"):
            return True
        is_private = not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
        above = [*place.parents, *place.resolve().parents]
        return is_private and not any(_anyone_can_rename_in(parent) for parent in above)
    except OSError:
        return False


def _anyone_can_rename_in(parent: Path) -> bool:
    mode = parent.stat().st_mode
    return bool(mode & stat.S_IWOTH) and not mode & stat.S_ISVTX


def _read_own_file(path: Path) -> bytes:
    """The open file is checked, since its name could pass to another in the meantime."""

    def open_without_following(name: str, flags: int) -> int:
        return os.open(name, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))

    with open(path, "rb", opener=open_without_following) as file:
        status = os.fstat(file.fileno())
        if not (_is_own_file(status) and _only_we_can_write(status)):
            raise PermissionError(path)
        return file.read()


def _own_files(place: Path) -> Iterator[_CacheFile]:
    """Yield this user's plain files in a folder, and none of its links or subfolders."""
    if place.name == _JAX_FOLDER and os.path.islink(place):
        return
    with suppress(OSError):
        for path in place.iterdir():
            with suppress(OSError):  # another process may have deleted it
                status = path.lstat()
                if _is_own_file(status):
                    yield _CacheFile(status.st_mtime, status.st_size, path)


def _is_jax_entry(path: Path) -> bool:
    return bool(_JAX_ENTRY.fullmatch(path.name))


def _is_leftover(path: Path) -> bool:
    """Return whether the file is an abandoned draft, or an entry of an earlier version."""
    if _DRAFT.fullmatch(path.name) or _is_jax_entry(path):
        return True
    if not _EARLIER_ENTRY.fullmatch(path.name):
        return False
    # Other programs also name files by a hash. Ours were compressed, and began with that name.
    try:
        with path.open("rb") as file:
            beginning = zlib.decompressobj().decompress(file.read(4096), 128)
    except (OSError, zlib.error):
        return False
    return path.name.encode() in beginning


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _is_own_file(status: os.stat_result) -> bool:
    return stat.S_ISREG(status.st_mode) and _is_ours(status)


def _only_we_can_write(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # on Windows a mode says nothing about other users
        return True
    return _is_ours(status) and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _is_ours(status: os.stat_result) -> bool:
    return not hasattr(os, "geteuid") or status.st_uid == os.geteuid()
