"""Writing a file whole or not at all: a draft is written beside it, and then takes its name."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Lock

_PRIVATE_MODE = 0o600
_USUAL_MODE = 0o666  # less the umask

_drafts: set[Path] = set()
_making_draft = Lock()


def write(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves what was there untouched.

    A link is followed, a file keeps its mode and owner, and a pipe or a device is written to.
    """
    data = content.encode() if isinstance(content, str) else content
    try:
        if is_stream(path):
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:  # the message should name the user's path, and not the draft
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def write_private(path: Path, data: bytes) -> None:
    """Put a file for this user alone at `path` in one step, without following a link there."""
    with _draft(path, data, _PRIVATE_MODE) as draft:
        draft.replace(path)


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Return whether `path` is a pipe or a device."""
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def abandon_writes() -> None:
    """Delete the drafts of all threads and allow no more, in a process that is about to end."""
    _making_draft.acquire()
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


def _replace(target: Path, data: bytes) -> None:
    old = target.stat() if target.exists() else None
    mode = _PRIVATE_MODE if old else _USUAL_MODE  # so that a private file is never readable
    with _draft(target, data, mode) as draft:
        if old:
            _copy_owner_and_mode(old, draft)
        draft.replace(target)


@contextmanager
def _draft(target: Path, data: bytes, mode: int) -> Iterator[Path]:
    """Write `data` to a new file beside `target`, and delete it if it is there after the block."""
    draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")

    def create(name: str, flags: int) -> int:
        with _making_draft:
            _drafts.add(draft)
            return os.open(name, flags, mode)

    try:
        with open(draft, "xb", opener=create) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def _copy_owner_and_mode(old: os.stat_result, draft: Path) -> None:
    """Copy as much as this user and this file system allow."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, uid=-1, gid=old.st_gid)
        with suppress(OSError):
            os.chown(draft, uid=old.st_uid, gid=-1)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))
